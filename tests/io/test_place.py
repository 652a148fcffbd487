"""Places that one affine map on the Earth does not give. GDAL's transformers are the oracles."""

import json

import numpy as np
import pytest
import rasterio
import tifffile
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC
from rasterio.transform import RPCTransformer

from napari_proximal.io import (
    Georeference,
    Profile,
    as_raster,
    common_ground,
    open_raster,
    write_raster,
)
from tests.io.rasters import GRID, UTM, geotiff

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
ONES = np.ones((96, 96), np.uint8)
MARS = "+proj=eqc +a=3396190 +b=3396190 +units=m"


def swath(rows, columns, west):
    """The longitudes and latitudes of a scene that bends, from its corner."""
    longitude = west + 0.02 * columns + 0.004 * rows + 0.05 * np.sin(rows / 60)
    return (longitude + 180) % 360 - 180, 60 - 0.01 * rows - 1e-5 * (columns - 48) ** 2


def tied(path, west, values=ONES):
    steps = range(0, 97, 12)
    points = [GroundControlPoint(r, c, *swath(r, c, west)) for r in steps for c in steps]
    return open_raster(geotiff(path, values, crs="EPSG:4326", transform=None, gcps=points))


@pytest.fixture
def rpcs(rng):
    bends = rng.normal(0, 0.01, (4, 20))
    lines, samples, one = -np.eye(20)[2], np.eye(20)[1], np.eye(20)[0]
    return RPC(
        **{"height_off": 300, "height_scale": 500, "lat_off": 45, "lat_scale": 0.01},
        **{"long_off": 179.995, "long_scale": 0.014},
        **{"line_off": 48, "line_scale": 48, "samp_off": 48, "samp_scale": 48},
        line_num_coeff=list(lines + bends[0]),
        line_den_coeff=list(one + bends[1]),
        samp_num_coeff=list(samples + bends[2]),
        samp_den_coeff=list(one + bends[3]),
    )


@pytest.mark.parametrize("west", [10, 179])
def test_control_points_place_every_pixel(tmp_path, rng, west):
    place, pixels = tied(tmp_path / "a.tif", west).georeference, rng.uniform(0, 95, (2, 50))
    np.testing.assert_allclose(place.to_lonlat(*pixels), swath(*pixels + 0.5, west), atol=1e-4)
    np.testing.assert_allclose(place.to_pixel(*place.to_map(*pixels)), pixels, atol=1e-4)
    part = place.window(10, 20).zoomed(3)
    assert part.to_map(1, 4) == pytest.approx(place.to_map(10, 21), abs=1e-9)


def test_a_camera_model_places_every_pixel_and_is_written_alone(tmp_path, rng, rpcs):
    source = open_raster(geotiff(tmp_path / "a.tif", ONES, crs=None, transform=None, rpcs=rpcs))
    place, pixels = source.georeference, rng.uniform(0, 95, (2, 50))
    with RPCTransformer(rpcs) as oracle:
        back = oracle.rowcol(*place.to_lonlat(*pixels), zs=np.full(50, 300.0), op=lambda x: x)
    np.testing.assert_allclose(np.subtract(back, 0.5), pixels, atol=1e-3)
    assert Georeference.from_json(json.loads(json.dumps(place.to_json()))) == place
    part = place.window(10, 20).zoomed(3)
    assert write_raster(tmp_path / "b.tif", ONES, Profile(part)) == []
    with rasterio.open(tmp_path / "b.tif") as dataset:
        assert dataset.transform.is_identity
        assert dataset.crs is None
    found = open_raster(tmp_path / "b.tif").georeference
    assert found.to_map(1, 4) == pytest.approx(place.to_map(10, 21), abs=1e-8)


@pytest.mark.parametrize("west", [10, 179])
def test_a_swath_is_resampled_by_its_control_points(tmp_path, west):
    latitudes = swath(*np.indices((96, 96)) + 0.5, west)[1]
    grid = Georeference("EPSG:4326", (0.01, 0, west + 0.6, 0, -0.005, 59.8))
    target = as_raster(grid.to_map(*np.indices((80, 100)))[1], grid)
    before, after = common_ground(target, tied(tmp_path / "a.tif", west, latitudes))
    assert before.size == (80, 100)
    np.testing.assert_allclose(after[...], before[...], atol=3e-4)  # The best plane is 1e-2 off.


@pytest.mark.parametrize(("west", "other"), [(200, -160), (-160, 200), (179.9, -180.1)])
@pytest.mark.parametrize("size", [0.01, 0.013])
def test_longitudes_come_round(west, other, size):
    def waves(place, shape):
        return as_raster(np.sin(np.radians(90 * place.to_map(*np.indices(shape))[0])), place)

    first = waves(Georeference("EPSG:4326", (0.01, 0, west, 0, -0.01, 20)), (30, 30))
    second = waves(Georeference("EPSG:4326", (size, 0, other - 0.05, 0, -size, 20.05)), (50, 50))
    before, after = common_ground(first, second)
    np.testing.assert_allclose(after[...], before[...], atol=1e-3)
    assert abs(first.georeference.to_lonlat(0, 29)[0]) <= 180


def test_a_map_from_0_to_360_covers_a_scene_on_either_side_of_greenwich():
    world = Georeference("EPSG:4326", (1, 0, 0, 0, -1, 90))
    sines = as_raster(np.sin(np.radians(world.to_map(*np.indices((180, 360)))[0])), world)
    europe = Georeference("EPSG:4326", (1, 0, -20, 0, -1, 60))
    _, after = common_ground(as_raster(np.ones((9, 40)), europe), sines)
    np.testing.assert_allclose(after[0, 4], np.sin(np.radians(np.arange(-19.5, 20))), atol=1e-6)


def test_another_planet_has_its_own_degrees_and_areas(tmp_path):
    place = Georeference(MARS, (100, 0, np.pi / 2 * 3396190 - 50, 0, -100, 50))
    assert place.on_globe
    assert not place.on_earth
    assert place.to_lonlat(0, 0) == pytest.approx((90, 0), abs=1e-6)
    assert place.pixel_area(0, 0) == pytest.approx(1e4, rel=1e-6)
    before, _ = common_ground(as_raster(ONES, place), as_raster(ONES, place.window(6, 0)))
    assert before.size == (90, 96)
    with pytest.raises(ValueError, match="different bodies"):
        common_ground(as_raster(ONES, place), as_raster(ONES, Georeference(UTM, GRID)))


@pytest.mark.parametrize("suffix", [".tif", ".img", ".jp2", ".png", ".jpg", ".bmp", ".ome.tif"])
@pytest.mark.parametrize("kind", ["turned", "sheared", "south up", "points", "camera", "mars"])
def test_every_format_gives_back_the_place_that_it_was_given(tmp_path, rpcs, suffix, kind):
    options = {
        "turned": {"transform": GRID * Affine.rotation(20) * Affine.scale(1, 2)},
        "sheared": {"transform": GRID * Affine.shear(10, 0)},
        "south up": {"transform": GRID * Affine.scale(1, -1)},
        "camera": {"crs": None, "transform": None, "rpcs": rpcs},
        "mars": {"crs": MARS, "transform": Affine(100, 0, 5e5, 0, -100, 9e5)},
    }
    path = tmp_path / "a.tif"
    raster = (
        tied(path, 10) if kind == "points" else open_raster(geotiff(path, ONES, **options[kind]))
    )
    notes = write_raster(tmp_path / f"b{suffix}", raster)
    found = open_raster(tmp_path / f"b{suffix}").georeference
    assert found.to_lonlat(90, 80) == pytest.approx(raster.georeference.to_lonlat(90, 80), abs=1e-8)
    with rasterio.open(tmp_path / f"b{suffix}") as dataset:  # Others find it too, or find none.
        if any("no place" in note for note in notes) or not found.is_affine:
            assert dataset.transform.is_identity
        else:
            assert dataset.transform.almost_equals(raster.georeference.affine)


@pytest.mark.parametrize("bands", [1, 2])
def test_pages_keep_their_place_and_nodata(tmp_path, rng, bands):
    values = rng.integers(0, 5, (3, bands, 8, 9), np.uint16)
    for k, page in enumerate(values):
        geotiff(tmp_path / "a.tif", page, nodata=0, append_subdataset=k > 0)
    raster = open_raster(tmp_path / "a.tif")
    assert write_raster(tmp_path / "b.tif", raster) == []
    for found in raster, open_raster(tmp_path / "b.tif"):
        np.testing.assert_array_equal(found[...], np.where(values, values, np.nan))
        assert found.georeference.affine == GRID
    with rasterio.open(f"GTIFF_DIR:3:{tmp_path / 'b.tif'}") as page:
        assert (page.crs, page.transform, page.nodata) == (UTM, GRID, 0)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "b.tif"), values.squeeze())


def test_pages_in_different_places_are_given_none(tmp_path):
    for shift in 0, 500:
        moved = GRID * Affine.translation(shift, 0)
        geotiff(tmp_path / "a.tif", ONES, transform=moved, append_subdataset=shift > 0)
    raster = open_raster(tmp_path / "a.tif")
    assert raster.georeference is None
    assert "different places" in raster.notes[0]


def test_a_grid_of_points_does_not_move_by_half_a_pixel(tmp_path):
    with rasterio.open(geotiff(tmp_path / "a.tif", ONES), "r+") as dataset:
        dataset.update_tags(AREA_OR_POINT="Point")
    source = open_raster(tmp_path / "a.tif")
    for name in "b.tif", "b.jp2", "b.img":
        assert write_raster(tmp_path / name, source) == []
        assert open_raster(tmp_path / name).georeference.transform == source.georeference.transform


def test_two_control_points_give_a_north_up_grid(tmp_path):
    points = [GroundControlPoint(0, 0, 1, 2), GroundControlPoint(10, 10, 2, 1)]
    path = geotiff(tmp_path / "a.tif", ONES, crs="EPSG:4326", transform=None, gcps=points)
    assert open_raster(path).georeference.to_map(-0.5, 9.5) == pytest.approx((2, 2))

import json

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pyogrio import raw
from rasterio.warp import transform_geom
from scipy.ndimage import gaussian_filter
from skimage.draw import disk

import napari_proximal as px
from napari_proximal.change import Patch
from napari_proximal.io import Georeference, burn, patch_of, read_polygons
from napari_proximal.io.vectors import simplified, staircases

SHAPE = (60, 80)
UTM = Georeference("EPSG:32631", (10, 0, 500_000, 0, -10, 4_800_000))
# Rows 10 to 30 and columns 20 to 50.
PLOT = shapely.box(500_200, 4_799_700, 500_500, 4_799_900)
pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")


def carried(shape, crs):
    return shapely.geometry.shape(transform_geom(UTM.crs, crs, shape.__geo_interface__))


def written(path, shapes, crs=UTM.crs, layer=None, **fields):
    columns = [
        np.array(values, object if isinstance(values[0], str) else None)
        for values in fields.values()
    ]
    wkb = shapely.to_wkb(np.array(shapes, object))
    raw.write(path, wkb, columns, list(fields), layer=layer, crs=crs, geometry_type="Unknown")
    return path


def pixels(path, grid=UTM):
    placed = read_polygons(path).on_grid(grid, SHAPE)
    return burn([(shape, 1) for shape in placed.shapes], SHAPE), " ".join(placed.notes)


def is_plot(mask):
    return mask.sum() == mask[10:30, 20:50].sum() == 600


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson"])
@pytest.mark.parametrize("crs", ["EPSG:32631", "EPSG:4326", "EPSG:3857", "EPSG:2154"])
def test_any_format_and_projection_lands_on_the_same_pixels(tmp_path, suffix, crs):
    mask, notes = pixels(written(tmp_path / f"plot{suffix}", [carried(PLOT, crs)], crs))
    assert is_plot(mask)
    assert not notes


@pytest.mark.parametrize(("crs", "said"), [(UTM.crs, "the scene's"), ("EPSG:4326", "in degrees")])
@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
def test_a_missing_projection_is_told_from_where_it_falls(tmp_path, crs, said, suffix):
    mask, notes = pixels(written(tmp_path / f"plot{suffix}", [carried(PLOT, crs)], None))
    assert is_plot(mask)
    assert said in notes


def test_geojson_in_metres_that_does_not_say_so(tmp_path):
    (path := tmp_path / "plot.geojson").write_text(
        "\ufeff" + json.dumps(PLOT.__geo_interface__), "utf-8"
    )
    assert is_plot(pixels(path)[0])


def test_what_cannot_be_placed_says_why(tmp_path):
    far = shapely.box(0, 0, 1e3, 1e3)
    for path, grid, message in (
        (written(tmp_path / "far.gpkg", [far]), UTM, "misses the scene.*EPSG:32631"),
        (written(tmp_path / "bare.shp", [carried(PLOT, "EPSG:2154")], None), UTM, r"\.prj"),
        (written(tmp_path / "map.gpkg", [far]), None, "image has no projection"),
        (
            written(tmp_path / "deg.geojson", [carried(PLOT, "EPSG:4326")], "EPSG:4326"),
            None,
            "image has no",
        ),
        (written(tmp_path / "dot.gpkg", [PLOT.centroid]), UTM, "no polygon"),
        (tmp_path / "none.gpkg", UTM, "no file"),
    ):
        with pytest.raises(ValueError, match=message):
            pixels(path, grid)
    (tmp_path / "cut.gpkg").write_bytes((tmp_path / "far.gpkg").read_bytes()[:3000])
    with pytest.raises(ValueError, match="Cannot read cut"):
        read_polygons(tmp_path / "cut.gpkg")


def test_invalid_polygons_are_repaired(tmp_path):
    bow_tie = shapely.Polygon(np.array(PLOT.exterior.coords)[[0, 1, 3, 2]])
    mask, notes = pixels(written(tmp_path / "a.gpkg", [bow_tie, None, PLOT.centroid]))
    assert mask.sum() == pytest.approx(300, abs=10)
    assert "repaired 1 invalid polygon" in notes
    assert "skipped 2 features" in notes
    twice = shapely.MultiPolygon([PLOT, PLOT.buffer(-50)])
    assert is_plot(pixels(written(tmp_path / "b.gpkg", [twice]))[0])


@pytest.mark.parametrize(("polygons", "vertices"), [(1, 300), (1, 20_000), (50, 100)])
def test_tangled_polygons_are_refused(tmp_path, rng, polygons, vertices):
    tangles = shapely.polygons(rng.random((polygons, vertices, 2)))
    with pytest.raises(ValueError, match=r"a\.gpkg: Polygon \d+ is too tangled"):
        read_polygons(written(tmp_path / "a.gpkg", tangles))


def test_a_long_border_with_thousands_of_kinks_is_repaired(tmp_path):
    x = np.arange(6000)[:, None] * 10 + [0, 6, 6, 4]
    top = np.c_[x.ravel(), np.tile([0, 0.5, 1, 1], 6000)]
    top[4::4, 1] = -1
    strip = shapely.Polygon([*top, (60_000, -100), (0, -100)])
    assert not strip.is_valid
    (mended,) = read_polygons(written(tmp_path / "a.gpkg", [strip])).shapes
    assert mended.is_valid
    assert mended.area == pytest.approx(6e6, rel=0.01)


def test_one_of_several_layers_must_be_named(tmp_path):
    for layer, shape in (("plot", PLOT), ("other", PLOT.buffer(50))):
        path = written(tmp_path / "two.gpkg", [shape], layer=layer)
    with pytest.raises(ValueError, match="layers plot, other"):
        read_polygons(path)
    assert is_plot(pixels(f"{path}|layername=plot")[0])


def test_the_whole_world_and_longitudes_past_180(tmp_path):
    assert pixels(written(tmp_path / "all.gpkg", [shapely.box(-180, -90, 180, 90)], "EPSG:4326"))[
        0
    ].all()
    east = Georeference("EPSG:4326", (0.01, 0, 200, 0, -0.01, 20))
    plot = shapely.box(-159.8, 19.7, -159.5, 19.9)
    assert is_plot(pixels(written(tmp_path / "west.gpkg", [plot], "EPSG:4326"), east)[0])


@given(seed=st.integers(0, 999), blur=st.sampled_from([0.5, 1.5, 4]))
def test_outlines_are_valid_and_stay_close(seed, blur):
    mask = gaussian_filter(np.random.default_rng(seed).normal(size=(30, 40)), blur)
    patch = Patch.of(mask > np.quantile(mask, 0.6))
    (exact,) = staircases([patch])
    smooth = simplified(exact)
    assert exact.is_valid
    assert smooth.is_valid
    assert exact.area == patch.area == pytest.approx(smooth.area, rel=0.055)
    assert exact.buffer(1.5).contains(smooth)
    assert smooth.buffer(1.5).contains(exact)
    np.testing.assert_array_equal(
        patch_of(exact, mask.shape).mask(mask.shape), patch.mask(mask.shape)
    )


def test_steps_go_and_corners_stay():
    mask = np.zeros((60, 60), bool)
    mask[disk((30, 30), 25)] = True
    (exact,) = staircases([Patch.of(mask)])
    smooth = simplified(exact)
    assert shapely.get_num_coordinates(smooth) < shapely.get_num_coordinates(exact) / 3
    assert smooth.length == pytest.approx(2 * np.pi * 25, rel=0.03)
    mask[:] = False
    mask[5:40, 5:20] = mask[30:40, 5:50] = True
    (exact,) = staircases([Patch.of(mask)])
    assert simplified(exact).equals(exact)


def test_patches_traced_together_keep_their_own_pixels(rng):
    sizes = [*rng.integers(1, 20, (30, 2)), (3, 300), (2, 400)]
    patches = [
        Patch.of(rng.random(size) < rng.choice([0.6, 2]), 0, tuple(rng.integers(0, 50, 2)))
        for size in sizes
    ]
    patches = [patch for patch in patches if patch is not None]
    for patch, outline in zip(patches, staircases(patches), strict=True):
        rows, columns = np.nonzero(patch.mask((80, 460)))
        assert outline.equals(shapely.union_all(shapely.box(columns, rows, columns + 1, rows + 1)))


def test_a_layer_of_any_geometry_is_offered_too(tmp_path):
    wkb = shapely.to_wkb([PLOT])
    raw.write(tmp_path / "a.gpkg", wkb, [], [], layer="tiles", geometry_type="Polygon", crs=UTM.crs)
    with pytest.raises(ValueError, match="the layers tiles, site"):
        read_polygons(written(tmp_path / "a.gpkg", [PLOT], layer="site"))


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".fgb"])
def test_a_path_may_hold_what_urls_reserve(tmp_path, suffix):
    (tmp_path / "plain").mkdir()
    written(tmp_path / "plain" / f"a{suffix}", [PLOT])
    folder = (tmp_path / "plain").rename(tmp_path / "!work; #2")
    assert is_plot(pixels(folder / f"a{suffix}")[0])


def test_the_fields_of_footprints_come_through_as_they_are(tmp_path, rng):
    rows = [
        {"cell": 617700169958293503, "lit": True, "fixme": "a", "FIXME": None},
        {"cell": None, "lit": None, "fixme": None, "FIXME": "b"},
    ]
    boxes = shapely.box(5, 5, 15, 15), shapely.box(25, 5, 35, 15)
    features = [
        {"type": "Feature", "properties": row, "geometry": box.__geo_interface__}
        for row, box in zip(rows, boxes, strict=True)
    ]
    path = tmp_path / "a.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    review = px.review_changes(*rng.random((2, *SHAPE)), align=False)
    with pytest.warns(UserWarning, match="its own coordinates"):
        review.with_footprints(path).export(tmp_path / "!out")
    for name, last in ("regions.geojson", "FIXME"), ("regions.gpkg", "FIXME_2"):
        found = read_polygons(tmp_path / "!out" / name).fields
        kept = [[repr(one[key]) for key in ("cell", "lit", "fixme", last)] for one in found]
        assert sorted(kept) == sorted([list(map(repr, row.values())) for row in rows])

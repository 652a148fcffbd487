import json

import numpy as np
import pytest
from rasterio import Affine
from rasterio.transform import xy

from napari_proximal.io import Georeference, as_raster, common_ground, open_raster
from tests.io.rasters import GRID, UTM

PLACE = Georeference(UTM, GRID)


def eastings(place, size):
    """A raster whose values tell where each pixel is."""
    x, y = place.to_system(UTM, *np.indices(size))
    return as_raster((x - GRID.c) + 2 * (y - GRID.f), place)


def test_pixels_and_map_coordinates_agree_with_affine():
    turned = Georeference(UTM, Affine(0.4, 0.3, GRID.c, 0.3, -0.4, GRID.f))
    x, y = turned.to_map(7, 11)
    assert (x, y) == pytest.approx(xy(turned.affine, 7, 11), abs=1e-8)
    assert turned.to_pixel(x, y) == pytest.approx((7, 11))
    assert turned.window(5, 10).to_map(2, 1) == pytest.approx((x, y), abs=1e-8)
    assert turned.zoomed(3).to_map(22, 34) == pytest.approx((x, y), abs=1e-8)
    assert Georeference.from_json(json.loads(json.dumps(turned.to_json()))) == turned


def test_longitude_comes_first():
    assert PLACE.to_lonlat(0, 0) == pytest.approx((2.2945, 48.8584), abs=1e-3)


@pytest.mark.parametrize(
    ("place", "area"),
    [
        (PLACE, 0.25 / 0.9996**2),
        # At 60° north Mercator doubles every length.
        (Georeference("EPSG:3857", (10, 0, 0, 0, -10, 8_399_738)), 25 * 1.00338),
        (Georeference("EPSG:4326", (1e-4, 0, 0, 0, -1e-4, 0)), 11.1319 * 11.0574),
        (Georeference("EPSG:2263", (1, 0, 984_250, 0, -1, 200_000)), 0.3048**2),
    ],
)
def test_areas_are_square_metres_on_the_ground(place, area):
    assert place.pixel_area(0, 0) == pytest.approx(area, rel=2e-4)


def test_dates_on_one_lattice_are_cut_and_not_resampled(rng):
    whole = rng.integers(0, 255, (60, 80), np.uint8)
    before = as_raster(whole[:50, :70], PLACE)
    after = as_raster(whole[10:, 25:], PLACE.window(10, 25))
    for date in common_ground(before, after):
        np.testing.assert_array_equal(date[0], whole[10:50, 25:70], strict=True)
        assert date.georeference == PLACE.window(10, 25)


@pytest.mark.parametrize("metres", [0.2, 0.5, 1.7])
@pytest.mark.parametrize("crs", [UTM, "EPSG:2154", "EPSG:4326"])
def test_other_projections_and_resolutions_land_on_the_first_grid(crs, metres):
    x, y = PLACE.to_system(crs, 20.3, 30.1)
    size = metres / 9e4 if crs == "EPSG:4326" else metres
    other = Georeference(crs, (size, 0, x, 0, -size, y))
    side = int(90 / metres)
    before, after = common_ground(eastings(PLACE, (100, 120)), eastings(other, (side, side)))
    assert after.georeference == before.georeference
    assert before.size == after.size == pytest.approx((80, 90), abs=6)
    # The values rise by about 1 a pixel.
    np.testing.assert_allclose(after[0, 10:-5, 10:-5], before[0, 10:-5, 10:-5], atol=0.1)
    np.testing.assert_allclose(after[0, 30:40, 33:50], after[0][30:40, 33:50], atol=0.05)


@pytest.mark.parametrize(
    "far", [PLACE.window(0, 20), Georeference("EPSG:4326", (1e-5, 0, -177, 0, -1e-5, -48))]
)
def test_no_overlap_is_a_clear_error(far):
    with pytest.raises(ValueError, match="do not overlap"):
        common_ground(as_raster(np.ones((20, 20)), PLACE), as_raster(np.ones((20, 20)), far))


def test_a_small_scene_inside_a_map_of_the_world():
    world = as_raster(np.ones((180, 360)), Georeference("EPSG:4326", (1, 0, -180, 0, -1, 90)))
    before, after = common_ground(as_raster(np.ones((20, 20)), PLACE), world)
    assert before.size == (20, 20)
    np.testing.assert_allclose(after[...], 1)


def test_two_real_projections_of_one_place_line_up(data):
    names = "rgb1.tif", "rgb1_fake_nir_epsg3857.tif"
    before, after = common_ground(*(open_raster(data / "rasters" / name) for name in names))
    first, second = np.ma.masked_invalid(before[...].mean(axis=0)), np.ma.masked_invalid(after[0])

    def likeness(shift):
        return abs(np.ma.corrcoef(first.ravel(), np.roll(second, shift, (0, 1)).ravel())[0, 1])

    assert likeness((0, 0)) > max(map(likeness, [(0, 1), (1, 0), (0, -1), (-1, 0)]))

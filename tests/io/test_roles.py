import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_proximal as px
from napari_proximal.io import Profile, on_grid_of, open_raster
from tests.io.products import CLOUD, D_NDVI, FELLED, OLI, TM, geotiff, stack

SQUARE = [(20, 26), (20, 45), (39, 45), (39, 26)]
RGBN = {role: role for role in ("red", "green", "blue", "nir")}


def d_ndvi(before, after, index="ndvi", **options):
    review = px.review_changes(before, after, align=False, **options).add(SQUARE)
    regions = review.with_view(index=index).regions
    return next(one for one in regions if one.status == "accepted").measures["d_ndvi"]


@pytest.mark.parametrize(
    ("names", "red", "nir"),
    [
        ("B4 B3 B2 B8", 0, 3),
        ("B02 B03 B04 B8A B11", 2, 3),
        ("B1 B2 B3 B4 B5 B7", 2, 3),
        ("B2 B3 B4 B5 B6 B7", 2, 3),
        ("SR_B1 SR_B2 SR_B3 SR_B4 SR_B5 SR_B6 SR_B7", 3, 4),
        ("SR_B3 SR_B4 ST_B6", 0, 1),
        ("HLS.L30.T31UDQ.B04 HLS.L30.T31UDQ.B05", 0, 1),
        ("sur_refl_b01 sur_refl_b02", 0, 1),
        ("Red_Edge Red Near-Infrared", 1, 2),
        ("red_river_nir red_river_red", 1, 0),
        ("red_river_B4 red_river_B8", 0, 1),
        ("B1 B2 B3 B4", None, None),
        ("b1 b2 b3 b4 b5 b6 b7 b8", None, None),
        ("B3 B4 B5", None, None),
        ("2020_red 2020_nir 2021_red 2021_nir", None, None),
    ],
)
def test_names_give_roles_only_where_they_leave_no_doubt(names, red, nir):
    roles = Profile(band_names=tuple(names.split())).roles
    assert [roles.index(one) if one in roles else None for one in ("red", "nir")] == [red, nir]


def test_wavelengths_give_roles():
    tags = tuple({"WAVELENGTH": str(nm)} for nm in (783, 865, 842, 705, 665, 2190))
    assert Profile(band_tags=tags).roles == ("rededge3", "nir08", "nir", "rededge1", "red", "swir2")


@pytest.mark.parametrize("tile", [None, 64])
def test_dates_are_matched_by_role_in_detection_too(tmp_path, tile):
    first = stack(tmp_path / "a.tif", {role: role for role in TM.values()}, False)
    orders = list(TM.values()), list(OLI.values())[::-1]
    same, other = (stack(tmp_path / f"{len(o)}.tif", {r: r for r in o}, True) for o in orders)
    scores = [
        px.review_changes(first, b, align=False, tile=tile).changes.score for b in (same, other)
    ]
    np.testing.assert_allclose(*scores, rtol=0.02, atol=0.02)
    assert d_ndvi(first, other) == pytest.approx(D_NDVI, abs=0.01)
    assert d_ndvi(first, other, "ndvi:3,4") == pytest.approx(D_NDVI, abs=0.01)
    with pytest.raises(ValueError, match="no band 7 among those compared"):
        d_ndvi(first, other, "ndvi:7,4")


def test_bands_that_nothing_names_are_asked_for(tmp_path):
    unnamed = {" " * k: role for k, role in enumerate(RGBN)}
    first, second = stack(tmp_path / "a.tif", RGBN, False), stack(tmp_path / "b.tif", unnamed, True)
    with pytest.raises(ValueError, match="Nothing says which bands"):
        d_ndvi(first, second)
    assert d_ndvi(first, second, "ndvi:4,1") == pytest.approx(D_NDVI, abs=0.01)
    assert d_ndvi(first, second, roles=(None, "red,-,-,nir")) == pytest.approx(D_NDVI, abs=0.01)
    with pytest.raises(ValueError, match="4 bands, and 2 roles"):
        d_ndvi(first, second, roles="red,nir")


def test_an_offset_in_a_tag_is_applied_once(tmp_path):
    first = stack(tmp_path / "a.tif", RGBN, False)
    second = stack(tmp_path / "b.tif", RGBN, True, 1000, tags={"BOA_ADD_OFFSET": "-1000"})
    assert d_ndvi(first, second) == pytest.approx(D_NDVI, abs=0.01)
    values = (open_raster(second)[...] - 1000.0) / 1e4
    converted = geotiff(tmp_path / "c.tif", values, list(RGBN), tags={"BOA_ADD_OFFSET": "-1000"})
    assert d_ndvi(first, converted) == pytest.approx(D_NDVI, abs=0.01)


def test_codes_are_not_interpolated_or_coloured(tmp_path, rng):
    codes = rng.choice(np.uint8([4, 9]), (32, 32))
    source = open_raster(geotiff(tmp_path / "a.tif", codes, palette={4: (0, 99, 0), 9: (9, 9, 9)}))
    assert_array_equal(source[0], codes)
    grid = open_raster(geotiff(tmp_path / "b.tif", np.ones((96, 96), np.uint8), metres=10))
    assert_array_equal(on_grid_of(grid, source)[0], codes.repeat(3, 0).repeat(3, 1))


@pytest.mark.parametrize(
    ("name", "clear", "cloud", "right", "wrong"),
    [
        ("q", 4, 9, "scl", "qa_pixel"),
        ("q", 21824, 22280, "qa_pixel", "scl"),
        ("a_SCL", 4, 8, None, "fmask"),
    ],
)
def test_a_preset_that_does_not_fit_its_band_is_an_error(
    tmp_path, name, clear, cloud, right, wrong
):
    dates = stack(tmp_path / "a.tif", RGBN, False), stack(tmp_path / "b.tif", RGBN, True)
    band = geotiff(tmp_path / f"{name}.tif", np.where(CLOUD, cloud, clear).astype(np.uint16))
    review = px.review_changes(*dates, quality=(None, band), quality_flags=right, align=False)
    assert_array_equal(np.isnan(review.changes.score), CLOUD)
    assert review.changes.mask[FELLED].mean() > 0.9
    with pytest.raises(ValueError, match=r"does not fit|which no"):
        px.review_changes(*dates, quality=(None, band), quality_flags=wrong)


def test_a_microscopes_channel_is_no_quality_band():
    assert Profile(band_names=("DAPI", "Scl"), dialect="ome").roles == ("", "")


def test_a_stored_index_on_the_wrong_bands_is_put_right(tmp_path):
    dates = stack(tmp_path / "a.tif", RGBN, False), stack(tmp_path / "b.tif", RGBN, True)
    px.review_changes(*dates, align=False).with_view(index="ndvi:4,3").save(tmp_path / "a.review")
    assert px.open_review(tmp_path / "a.review").view.index_bands == (3, 0)

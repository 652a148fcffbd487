import numpy as np
import pytest
from scipy import ndimage

import napari_proximal as px
from napari_proximal.change.evidence import LookFor
from napari_proximal.io import Profile, open_raster, write_raster
from napari_proximal.tiling import process_scene
from tests.change.scenes import box, f1

LANDSAT = ("blue", "green", "red", "nir", "swir1", "swir2")
UNKNOWN = (None,) * 6


@pytest.mark.parametrize(
    ("text", "roles", "meant"),
    [
        ("any", UNKNOWN, "any"),
        (" NDVI−", LANDSAT, "ndvi:4,3-"),
        ("ndvi-", LANDSAT[::-1], "ndvi:3,4-"),
        ("ndvi-", ("ndvi",), "ndvi:1-"),
        ("nd:5, 2+", UNKNOWN, "nd:5,2+"),
        ("flood", LANDSAT, "mndwi:2,5+"),
        ("flood", LANDSAT[:4], "ndwi:2,4+"),
        ("flood", UNKNOWN, "darker"),
        ("burn-scar", LANDSAT, "nbr:4,6-"),
        ("clearing", LANDSAT[:3], "brighter"),
        ("darker:4", UNKNOWN, "darker:4"),
        ("height-", (None,), "height-"),
    ],
)
def test_words_are_resolved_by_the_roles_of_the_bands(text, roles, meant):
    found = LookFor.parse(text, roles)
    assert str(found) == meant
    assert LookFor.parse(meant, UNKNOWN) == found


def test_a_clearing_is_darker_to_radar():
    assert LookFor.parse("clearing", ("vv", "vh"), radar=True).sign == -1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("floods", "Did you mean 'flood'"),
        ("ndvi", "fell"),
        ("ndvi-", "nir and red"),
        ("nd:2,2-", "two different"),
        ("ndvi:7,3-", "band 7"),
        *((text, "Unknown") for text in ("", "darker+", "any:1", "darker:0", "darker:1,2")),
    ],
)
def test_bad_words_are_named(text, message):
    with pytest.raises(ValueError, match=message):
        LookFor.parse(text, UNKNOWN)


def test_an_index_is_missing_where_there_is_no_light():
    values = LookFor.parse("ndvi:2,1-", UNKNOWN).quantity(np.array([[1.0, 0], [3, 0]]))
    np.testing.assert_array_equal(values, [0.5, np.nan])


def ground(rng, level=1200.0, shape=(128, 128)):
    fine, broad = (ndimage.gaussian_filter(rng.normal(size=shape), s) for s in (1.5, 8))
    return level * (1 + 0.07 * fine / fine.std() + 0.2 * broad / broad.std())


PIT, HEAP = box((128, 128), 20, 60, 30), box((128, 128), 90, 20, 12)


@pytest.mark.parametrize(
    ("look_for", "truth"),
    [("darker", PIT), ("brighter", HEAP), ("height-", PIT), ("height", PIT | HEAP)],
)
def test_only_the_direction_asked_for_is_mapped(rng, look_for, truth):
    before = ground(rng)
    after = before - 400 * PIT + 300 * HEAP + rng.normal(0, 10, before.shape)
    changes = px.detect_changes(before, after, look_for=look_for)
    assert f1(changes.mask, truth) > 0.97
    np.testing.assert_allclose(changes.difference, after - before)
    again = px.detect_changes(before, after, **changes.settings)
    np.testing.assert_array_equal(again.score, changes.score)


@pytest.mark.parametrize("look_for", ["darker", "brighter", "height"])
def test_noise_and_an_offset_are_not_what_is_looked_for(rng, look_for):
    before = ground(rng)
    after = before + rng.normal(30, 10, before.shape)
    assert not px.detect_changes(before, after, look_for=look_for).mask.any()


def test_water_that_was_always_there_is_no_flood(rng):
    dates = [np.where(HEAP, 100, ground(rng)) for _ in range(2)]
    dates[1][PIT] = 100
    mask = px.detect_changes(*dates, look_for="flood", align=False).mask
    assert mask[PIT].mean() > 0.9
    assert mask[HEAP].mean() < 0.1


def test_the_difference_is_cut_in_its_own_units_whole_or_in_tiles(rng):
    before = ground(rng, shape=(600, 90))
    after = before + np.linspace(-5, 5, 600)[:, None]
    after[:9] = np.nan
    options = {"look_for": "height-", "min_difference": 2, "align": False}
    whole = px.detect_changes(before, after, **options)
    np.testing.assert_array_equal(whole.mask, after - before < -2)
    tiled = process_scene(px.detect_changes, before, after, tile=256, **options)
    np.testing.assert_array_equal(tiled.mask, whole.mask)
    np.testing.assert_array_equal(tiled.difference, whole.difference)


@pytest.mark.parametrize("units", [lambda x: x, lambda x: 10 * np.log10(x)])
def test_the_difference_of_radar_is_in_decibels(rng, units):
    dates = [ground(np.random.default_rng(1), 0.1) * gain for gain in (1, np.where(PIT, 0.1, 1))]
    dates = [units(date * rng.gamma(4, 1 / 4, date.shape)) for date in dates]
    changes = px.detect_changes(*dates, look_for="clearing", min_difference=5)
    assert np.median(changes.difference[26:44, 66:84]) == pytest.approx(-10, abs=0.5)
    assert f1(changes.mask, PIT) > 0.85


@pytest.mark.parametrize("look_for", ["clearing", "ndvi-", "ndvi:3,1-"])
def test_files_give_the_bands_and_the_offset_of_an_index(rng, tmp_path, look_for):
    light = ground(rng, 1.0)
    bands = {"red": (0.03, 0.2), "green": (0.05, 0.14), "nir": (0.35, 0.26)}
    for name, order, felled in (("a", bands, False), ("b", ["nir", "red"], PIT)):
        values = np.array([np.where(felled, *bands[role][::-1]) * light for role in order])
        count = len(values)
        profile = Profile(band_names=tuple(order), scales=(1e-4,) * count, offsets=(-0.1,) * count)
        stored = np.rint(values * 1e4 + 1000).astype("u2")
        write_raster(tmp_path / f"{name}.tif", stored, profile, channel_axis=0)
    review = px.review_changes(tmp_path / "a.tif", tmp_path / "b.tif", look_for=look_for)
    assert f1(review.class_map > 0, PIT) > 0.97
    review.export(tmp_path / "out")
    exported = open_raster(tmp_path / "out" / "difference.tif")[0]
    assert np.median(exported[PIT]) == pytest.approx(0.06 / 0.46 - 0.32 / 0.38, abs=0.01)
    review.save(tmp_path / "one.review")
    np.testing.assert_array_equal(
        px.open_review(tmp_path / "one.review").class_map, review.class_map
    )


def test_options_that_contradict_each_other_are_refused(rng):
    dates = rng.random((2, 32, 32))
    with pytest.raises(ValueError, match="Leave method"):
        px.detect_changes(*dates, look_for="darker", method="irmad")
    with pytest.raises(ValueError, match="Radar does not measure"):
        px.detect_changes(*dates, look_for="height", sensor="sar")


def test_the_methods_follow_the_map(rng):
    before = ground(rng)
    after = before - 400 * PIT
    found = px.detect_changes(before, after, exclude=HEAP)
    assert "robust regression" in found.methods()
    assert f"threshold {found.threshold:g} (estimated)" in found.methods()
    later = found.refine(2 * PIT).with_threshold(0.8).methods()
    assert "threshold 0.8," in later
    assert "Geurts, Ernst and Wehenkel 2006. Extremely" in later
    assert "the fall in height" in px.detect_changes(before, after, look_for="height-").methods()

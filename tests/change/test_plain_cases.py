"""Pairs whose answer anyone can see, and ground that was not seen or only leans."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data as pictures

import napari_proximal as px
from benchmarks._pairs import pairs
from napari_proximal.change import UNSEEN
from napari_proximal.change.alignment import _dates
from napari_proximal.io import open_raster
from napari_proximal.tiling import process_scene
from tests.change.scenes import box, dab, f1, village_dates

SHAPE = (160, 160)
SQUARE = box(SHAPE, 45, 75, 30)
ROWS, COLUMNS = np.indices(SHAPE) / 160


def field(width, shape=SHAPE, seed=0):
    values = ndimage.gaussian_filter(
        np.random.default_rng([seed, *shape]).normal(size=shape), width
    )
    return values / values.std()


GROUND = 1200 + 80 * field(1.5) + 250 * field(8, seed=1)
COLOUR = np.dstack([GROUND * gain + 60 * field(3, seed=k) for k, gain in enumerate((0.6, 1, 0.8))])


def detect(*dates, noise=8, **options):
    rng = np.random.default_rng(0)
    dates = [date + rng.normal(0, noise, date.shape) for date in dates]
    axis = -1 if max(map(np.ndim, dates)) == 3 else None
    return px.detect_changes(*dates, channel_axis=axis, **options)


@pytest.mark.parametrize("share", [0.15, 0.6, 0.75])
@pytest.mark.parametrize("water", [200, 0.55 * GROUND], ids=["flat", "with relief"])
def test_a_large_change_is_mapped_whole_and_the_right_way_out(share, water):
    flooded = share > COLUMNS
    assert f1(detect(GROUND, np.where(flooded, water, GROUND)).mask, flooded) > 0.93


@pytest.mark.parametrize("share", [0.3, 0.5, 0.7])
def test_a_flood_over_real_ground_is_not_erased(data, share):
    _, before, after, truth, _ = next(pairs("landsat"))
    before, after, truth = (one[100:260, 50:210] for one in (before, after, truth))
    flooded = field(20) < np.quantile(field(20), share)
    after = np.where(flooded[..., None], [70, 55, 45, 18, 10, 8], after)
    assert f1(detect(before, after, noise=1).mask & (flooded | ~truth), flooded) > 0.9


@pytest.mark.parametrize("method", ["auto", "difference"])
def test_a_change_is_weighed_against_the_noise_and_not_the_relief(method):
    hills = 500 + 80 * field(15) + 2.5 * field(2)
    assert f1(detect(hills, hills - 4 * SQUARE, noise=0.1, method=method).mask, SQUARE) > 0.95
    assert not detect(hills, hills + 1, noise=0.1, method=method).mask.any()


def test_the_errors_of_two_height_models_are_no_change():
    first, second = (500 + 80 * field(15) + 2.5 * field(2) + 0.2 * field(2, seed=k) for k in (1, 2))
    assert detect(first, second, noise=0, look_for="height").mask.mean() < 0.003


@pytest.mark.parametrize(("bands", "fill"), [(1, -32768), (3, -9999), (6, 0)])
def test_gaps_that_nothing_declares_are_no_change(bands, fill):
    before = np.dstack([COLOUR, 2 * COLOUR])[..., :bands]
    gaps = (np.indices(SHAPE)[0] + 10) % 50 < 4
    after = np.where(gaps[..., None], fill, before + 700 * SQUARE[..., None])
    changes = detect(before, after, noise=0)
    np.testing.assert_array_equal(changes.valid, ~gaps)
    assert f1(changes.mask, SQUARE) > 0.95
    assert f"Gaps of {fill} cover 8% of the second date" in changes.warnings[0]


def test_a_black_square_in_a_photograph_is_a_change():
    assert f1(detect(COLOUR, COLOUR * ~SQUARE[..., None], noise=0).mask, SQUARE) > 0.95


def test_a_small_change_has_its_own_area_in_many_noisy_bands():
    before, truth = np.dstack([COLOUR, COLOUR[..., ::-1]]), box(SHAPE, 60, 60, 5)
    assert f1(detect(before, before + 1500 * truth[..., None], noise=120).mask, truth) > 0.9


@pytest.mark.parametrize("side", [3, 6, 20])
def test_a_sharp_change_has_its_own_area(side):
    truth = box(SHAPE, 60, 60, side)
    np.testing.assert_array_equal(detect(GROUND, GROUND + 1400 * truth).mask, truth)


@pytest.mark.parametrize("side", [4, 10])
def test_a_small_dark_change_is_no_shadow_where_nothing_else_casts_one(side):
    truth = box(SHAPE, 60, 60, side)
    assert f1(detect(GROUND, np.where(truth, 0.3 * GROUND, GROUND)).mask, truth) > 0.9


@pytest.mark.parametrize(
    ("light", "haze"),
    [
        (0.9 + 0.2 * COLUMNS, 0),
        (1 - 0.6 * ((ROWS - 0.5) ** 2 + (COLUMNS - 0.5) ** 2), 0),
        (1 + 0.15 * np.sin(5 * COLUMNS + 2 * ROWS), 0),
        (1, 500 * ROWS),
    ],
    ids=["ramp", "vignette", "wave", "haze"],
)
def test_uneven_light_is_no_change_and_hides_none(light, haze):
    assert not detect(GROUND, GROUND * light + haze).mask.any()
    assert f1(detect(GROUND, (GROUND + 700 * SQUARE) * light + haze + 40).mask, SQUARE) > 0.95


def test_a_broad_heap_is_not_taken_for_light():
    hills = 500 + 150 * field(15) + 3 * field(2)
    heap = 6 * np.exp(-((ROWS - 0.5) ** 2 + (COLUMNS - 0.4) ** 2) / 0.04)
    assert "gradient of light" not in detect(hills, hills + heap, noise=0.15).methods()
    assert "gradient of light" in detect(hills, hills * (1 + ROWS / 5), noise=0.15).methods()


def test_each_band_has_its_own_light():
    assert not detect(COLOUR, COLOUR * (1 + COLUMNS[..., None] * [0.4, 0.1, -0.2])).mask.any()


@pytest.mark.parametrize("other", [COLOUR.mean(2), COLOUR[..., 1], np.dstack([COLOUR, GROUND])])
def test_matching_unequal_bands_erases_nothing(other):
    assert f1(detect(other, np.where(SQUARE[..., None], 2500, COLOUR)).mask, SQUARE) > 0.95
    assert not detect(other, COLOUR).mask.any()


def speckled(values, seed):
    return values / 1e4 * np.random.default_rng(seed).gamma(4, 1 / 4, SHAPE)


@pytest.mark.parametrize("units", [lambda x: x, lambda x: 10 * np.log10(x)])
@pytest.mark.parametrize("bands", [[0, 1, 3], [3, 0, 1], [0, 1, 2]])
def test_radar_is_known_with_an_angle_band_or_a_third_and_gaps_of_zeros(units, bands):
    dates = [
        np.dstack([*(units(speckled(date / n, [k, n])) for n in (1, 5, 2)), 38 + COLUMNS])
        for k, date in enumerate((GROUND, np.where(SQUARE, GROUND / 5, GROUND)))
    ]
    dates = [date[..., bands] for date in dates]
    dates[1][100:130] = dates[1][20:22] = 0
    changes = detect(*dates, noise=0, align=False)
    assert changes.settings["sensor"] == "sar"
    np.testing.assert_array_equal(changes.valid, dates[1].any(2))
    assert f1(changes.mask, SQUARE) > 0.9


def test_radar_against_optical(data):
    _, before, after, truth, _ = next(pairs("mixed"))
    assert f1(px.detect_changes(before, after, channel_axis=-1).mask, truth) > 0.7


@pytest.mark.filterwarnings("ignore:Nothing in the two dates matches")
@pytest.mark.parametrize("name", ["radar-yellow-a", "season-00035", "season-00119"])
def test_dates_that_barely_match_are_not_refused(data, name):
    pair = next(one for one in pairs(name.split("-")[0]) if one.name == name)
    assert px.detect_changes(pair.before, pair.after, channel_axis=-1).alignment.is_identity


def cloudy():
    """A white roof appears, and a soft cloud with its shadow 90 rows below."""
    before = 0.3 * pictures.grass()[:400, :200, None] + np.array([30, 50, 25])
    rows, columns = np.indices(before.shape[:2])
    cloud, shade = (np.exp(-((np.hypot(rows - k, columns - 70) / 32) ** 4)) for k in (70, 160))
    roof = box(before.shape, 300, 120, 30)
    after = before * (1 - 0.7 * shade[..., None])
    after += (230 - after) * np.maximum(cloud, roof)[..., None]
    return before, after, roof, (cloud > 0.3) | (shade > 0.5)


def test_a_cloud_and_its_shadow_are_unseen_and_a_white_roof_is_a_change():
    *dates, roof, hidden = cloudy()
    changes = detect(*dates, noise=1)
    assert not changes.valid[hidden].any()
    assert changes.valid.mean() > 0.8
    assert f1(changes.mask, roof) > 0.9
    assert "clouds=False" in changes.warnings[0]
    assert detect(*dates, noise=1, clouds=False).valid.all()


@pytest.mark.parametrize("mode", ["RGB", "L"])
def test_a_real_cloud_is_left_out(data, mode):
    files = (data / "cloudy" / f"{k}.png" for k in ("before", "after"))
    dates = (np.atleast_3d(Image.open(file).convert(mode).reduce(2)) for file in files)
    changes = px.detect_changes(*dates, channel_axis=-1)
    assert not changes.valid[:125, 110:180].any()
    assert changes.valid[300:].all()


def test_a_soft_spot_that_lights_up_in_a_grey_image_is_no_cloud():
    spot = np.exp(-((np.hypot(ROWS - 0.5, COLUMNS - 0.5) / 0.15) ** 2))
    assert detect(GROUND, GROUND + 4000 * spot).mask[spot > 0.5].all()


@pytest.mark.parametrize("tile", [None, 128])
def test_the_unseen_brush_takes_ground_off_the_map_and_teaches_nothing(tmp_path, tile):
    *dates, roofs, pools = village_dates(0)
    review = px.review_changes(*dates, channel_axis=-1, align=False, tile=tile)
    review = review.paint(dab(roofs, 2) + dab(pools, 1))
    cloud = box(SHAPE, 80, 0, 80)
    covered = review.paint(UNSEEN * cloud).with_classes(["a", "b"]).with_classes(["changed"])
    expected = np.where(cloud, np.nan, review.changes.score)
    np.testing.assert_array_equal(covered.changes.score, expected)
    assert review.class_map[cloud].any()
    assert not covered.class_map[cloud].any()
    covered.save(tmp_path / "one.review")
    np.testing.assert_array_equal(px.open_review(tmp_path / "one.review").changes.valid, ~cloud)


def towers():
    """Textured roofs lean by 4 to 9 rows, and one tower has gone."""
    shape = (420, 300)
    before = 100 + 15 * field(1.5, shape)
    after, roofs = before.copy(), 170 + 40 * field(1.5, shape, seed=1)
    for k, (top, left) in enumerate(np.argwhere(np.ones((5, 3))) * (80, 100) + 25):
        roof = box(shape, top, left, 36)
        before[roof] = roofs[roof]
        if k != 7:
            after[np.roll(roof, 4 + k % 6, 0)] = roofs[roof]
    return before, after, box(shape, 185, 125, 36)


def test_lean_is_measured_and_discounted():
    *dates, gone = towers()
    changes = detect(*dates, noise=1)
    assert changes.alignment.residual < 0.2
    assert 4 <= np.percentile(changes.alignment.residuals[:, 1, 0], 95) <= 9.5
    assert "The residual is 0.0 px" in str(changes.alignment)
    assert f1(changes.mask, gone) > 0.7 > 0.3 > f1(detect(*dates, noise=1, lean=False).mask, gone)


def test_collapsed_blocks_are_found_and_a_leaning_tower_is_not(data):
    dates = (open_raster(data / "rasters" / f"{k}_event_img1.tif")[0] for k in ("pre", "post"))
    mask = px.detect_changes(*dates).mask
    assert mask[[470, 480, 625, 635], [40, 460, 378, 692]].all()
    assert mask[790:862, 228:278].mean() < 0.05


def lamplit():
    ground, (rows, columns) = 1000 + 200 * field(2, (600, 500)), np.indices((600, 500))
    return ground, ground * (0.8 + columns / 1500 + (rows / 1000) ** 2)


@pytest.mark.parametrize("scene", [cloudy, towers, lamplit])
def test_tiles_correct_the_dates_as_a_whole_run_does(monkeypatch, scene):
    before, after = scene()[:2]
    monkeypatch.setattr(_dates, "_SAMPLE_PIXELS", 60_000)
    options = {"channel_axis": -1 if before.ndim == 3 else None}
    whole = px.detect_changes(before, after, **options)
    tiled = process_scene(px.detect_changes, before, after, tile=128, **options)
    np.testing.assert_allclose(np.asarray(tiled.score), whole.score, atol=1e-3)

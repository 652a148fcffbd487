import json
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data as pictures

import napari_proximal as px
from benchmarks._pairs import pairs
from napari_proximal._core import CancelledError
from napari_proximal._core import _compiled as compiled
from napari_proximal.change import METHODS, _comparison, evaluate
from napari_proximal.change.alignment import _dates
from napari_proximal.simulation import spot_pair, town_pair
from napari_proximal.simulation._town import DOME
from napari_proximal.tiling import process_scene
from tests.change.scenes import box, f1, photo, with_square


def detect(before, after, **options):
    colour = max(np.ndim(before), np.ndim(after)) == 3
    options = {"align": False, "channel_axis": -1 if colour else None} | options
    return px.detect_changes(before, after, **options)


@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_finds_a_new_square(method, colour):
    before, after, truth = with_square(colour=colour)
    changes = detect(before, after, method=method)
    assert f1(changes.mask, truth) > 0.8
    assert [region.direction for region in changes.regions] == ["appeared"]


def test_swapping_the_dates_swaps_the_direction():
    before, after, _ = with_square()
    changes = detect(after, before)
    np.testing.assert_array_equal(changes.direction, 2 * changes.mask)
    assert changes.regions[0].direction == "disappeared"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("gain", "gamma", "noise"), [(1, 1, 0), (0.7, 0.5, 3), (1.5, 2, 10)])
def test_gain_gamma_and_noise_are_no_change(rng, method, gain, gamma, noise):
    before = photo(96, colour=gamma > 1)
    after = (255 * gain * (before / 255) ** gamma + rng.normal(0, noise, before.shape)).clip(0, 255)
    changes = detect(before, after, method=method)
    assert not changes.mask.any()
    assert changes.regions == []


def test_a_shadow_is_set_aside_and_a_dark_object_is_not():
    before = pictures.grass()[:128, :128] + 40.0
    shadow, roof = box(before.shape, 15, 15, 30), box(before.shape, 80, 80, 30)
    after = np.where(shadow, 0.15 * before, np.where(roof, 20, before))
    assert f1(detect(before, after).mask, roof) > 0.85
    assert f1(detect(before, after, shadows=False).mask, roof | shadow) > 0.85


def test_level_lines_see_through_two_suns_except_on_the_dome():
    before, after, truth = town_pair()
    dome = np.hypot(*(np.indices(truth.shape) - np.reshape(DOME[:2], (2, 1, 1)))) < DOME[2] + 3
    lines, monotone = (detect(before, after, method=m).mask for m in ("level-lines", "monotone"))
    assert f1(lines & ~dome, truth) > 0.85 > 0.5 > f1(monotone & ~dome, truth)
    assert lines[dome].mean() > 0.2
    assert not truth[dome].any()


def test_all_six_differences_are_spotted():
    before, after, truth = spot_pair()
    mask, (edits, count) = detect(before, after).mask, ndimage.label(truth)
    assert count == 6
    assert len(np.unique(edits[mask & truth])) == 6
    assert not (mask & ~ndimage.binary_dilation(truth, iterations=5)).any()


def test_real_pairs(data):
    pair = next(pairs("airchange"))
    assert evaluate(detect(pair.before, pair.after), pair.truth).true_rate_at_5 > 0.8
    _, before, after, truth, labelled = next(pairs("landsat"))
    auto, irmad = (
        evaluate(detect(before, after, method=m), truth, labelled).auc for m in ("auto", "irmad")
    )
    assert auto >= irmad > 0.97


@pytest.mark.parametrize("method", ["auto", "irmad"])
def test_left_out_pixels_have_no_say_and_stay_missing(method):
    before, after, truth = with_square()
    cloud, hole = box(truth.shape, 70, 10, 40), box(truth.shape, 90, 90, 9)
    results = [
        detect(
            np.ma.array(np.where(hole, junk, before), mask=hole),
            np.where(cloud, junk, after),
            exclude=cloud,
            method=method,
        )
        for junk in (0, 1e9)
    ]
    np.testing.assert_array_equal(results[0].score, results[1].score)
    np.testing.assert_array_equal(np.isnan(results[0].score), cloud | hole)
    assert f1(results[0].mask, truth) > 0.8


@pytest.mark.parametrize("bands", [[1], [0, 1, 2, 0], [0, 1, 2] * 7])
def test_dates_may_differ_in_bands_and_depth(bands):
    before, after, truth = with_square(colour=True)
    after[truth] = 10
    after = (200 * after[..., bands].clip(0)).astype(np.uint16).squeeze()
    changes = detect(before.clip(0, 255).astype(np.uint8), after)
    assert f1(changes.mask, truth) > 0.8
    np.testing.assert_array_equal(changes.aligned, after)


@settings(max_examples=8)
@given(
    exponent=st.sampled_from([-12, 0, 12]),
    dtype=st.sampled_from(["<f4", ">f4", "<f8", ">f8"]),
    axis=st.integers(0, 2),
)
def test_units_types_and_layout_do_not_matter(exponent, dtype, axis):
    *dates, _ = with_square(64, colour=True)
    reference = detect(*dates)
    dates = [np.moveaxis((date * 10.0**exponent).astype(dtype), -1, axis) for date in dates]
    for date in dates:
        date.flags.writeable = False
    changes = detect(*dates, channel_axis=axis)
    assert changes.score.dtype == np.dtype(dtype[1:])
    np.testing.assert_allclose(changes.score, reference.score, atol=0.01)
    assert changes.settings["step"] == pytest.approx(reference.settings["step"] * 10.0**exponent)


@given(
    shape=st.tuples(st.integers(1, 33), st.integers(1, 33)),
    method=st.sampled_from(METHODS),
    levels=st.sampled_from([1, 2, 60000]),
)
def test_tiny_and_constant_images_simply_work(shape, method, levels):
    image = np.random.default_rng(shape).integers(0, levels, shape).astype(np.uint16)
    changes = px.detect_changes(image, image, method=method)
    assert changes.score.shape == shape
    assert np.isfinite(changes.score).all()
    assert not changes.mask.any()
    assert changes.refine(np.full(shape, 2)).mask.all()


@pytest.mark.parametrize("mark", [1, 2])
def test_a_mark_of_one_pixel_keeps_the_map(mark):
    before, after, truth = with_square()
    marks = np.zeros(truth.shape, np.uint8)
    marks[(3, 3) if mark == 1 else tuple(np.median(np.nonzero(truth), axis=1).astype(int))] = mark
    taught = detect(before, after).refine(marks)
    assert np.isfinite(taught.score).all()
    assert f1(taught.mask, truth) > 0.8
    assert taught.lesson.marks.tolist() == [mark]


def test_threads_do_not_matter(monkeypatch):
    before, after, _ = with_square()
    monkeypatch.setattr(compiled, "_WORK_PER_THREAD", 100)
    scores = []
    for threads in (1, 3):
        monkeypatch.setattr(compiled, "thread_count", lambda threads=threads: threads)
        scores.append(detect(before, after).score)
    np.testing.assert_allclose(*scores, atol=1e-4)


def test_a_large_pair_is_compared_in_parts_without_seams(monkeypatch):
    before, after = (date[:, :96] for date in town_pair()[:2])
    before, after = np.vstack([before] * 2), np.vstack([after] * 2)
    monkeypatch.setattr(_dates, "_SAMPLE_PIXELS", 40_000)
    whole = detect(before, after)
    monkeypatch.setattr(_comparison, "_TILE", 300)
    np.testing.assert_allclose(detect(before, after).score, whole.score, atol=1e-3)


def test_settings_survive_json_and_repeat_the_run():
    before, after, _ = with_square()
    after = ndimage.shift(after, (2.4, -3.3), mode="nearest")
    changes = px.detect_changes(before, after)
    assert None not in [changes.settings[name] for name in ("step", "scale", "threshold")]
    again = px.detect_changes(before, after, **json.loads(json.dumps(changes.settings)))
    np.testing.assert_array_equal(again.score, changes.score)
    assert again.regions == changes.regions


@pytest.mark.parametrize("stage", ["Aligning", "Weighing the evidence"])
def test_each_stage_can_be_cancelled(stage):
    with pytest.raises(CancelledError):
        px.detect_changes(*with_square()[:2], on_step=lambda progress: progress.stage == stage)


@pytest.mark.parametrize(
    ("after", "options", "message"),
    [
        (np.ones((20, 30)), {}, r"different sizes \(32×32 and 20×30\)"),
        (np.ones((20, 30)), {"align": True}, "different sizes"),
        (np.ones(32), {}, "two axes"),
        (np.ones((32, 32, 3)), {"channel_axis": None}, "channel_axis"),
        (np.full((32, 32), np.inf), {}, "second date has 1,024 infinite"),
        (np.ones((32, 32)), {"exclude": np.ones((32, 32))}, "No pixel"),
        (np.ones((32, 32)), {"exclude": np.ones((3, 3))}, "size of the first date"),
        (np.ones((32, 32)), {"step": 0}, "positive"),
        (np.ones((32, 32)), {"step": 1e-12}, "too fine"),
        (np.ones((32, 32)), {"method": "mad"}, "irmad"),
        (np.ones((32, 32)), {"align": True, "tie_points": [[1, 2, 3]]}, "four finite"),
        (np.ones((32, 32)), {"align": True, "transform": (0,) * 6}, "flattens"),
        (np.ones((32, 32)), {"align": True, "transform": (1, 0, 99, 0, 1, 0)}, "overlap"),
    ],
)
def test_bad_input_is_named(after, options, message):
    with pytest.raises(ValueError, match=message):
        detect(photo(32), after, **options)


def test_only_the_area_of_interest_is_compared():
    before, after, truth = with_square()
    inside = np.indices(truth.shape)[0] < 70
    changes = detect(before, after, aoi=inside)
    np.testing.assert_array_equal(changes.score, detect(before, after, exclude=~inside).score)
    np.testing.assert_array_equal(changes.valid, inside)
    with pytest.raises(ValueError, match=r"area of interest \(3×3\)"):
        detect(before, after, aoi=np.ones((3, 3)))
    with pytest.raises(ValueError, match=r"No pixel.*area of interest"):
        detect(before, after, aoi=0 * inside)


@pytest.mark.parametrize("fill", [0, -9999])
@pytest.mark.parametrize("run", [px.detect_changes, partial(process_scene, px.detect_changes)])
def test_an_undeclared_collar_is_left_out(fill, run):
    *dates, truth = with_square()
    rows, columns = np.indices(truth.shape)
    collars = [columns < start + rows / 5 for start in (10, 30)]
    dates = [
        np.where(collar, fill, date + 300) for collar, date in zip(collars, dates, strict=True)
    ]
    changes = run(*dates)
    np.testing.assert_array_equal(changes.valid, ~collars[1])
    assert f1(np.asarray(changes.mask), truth) > 0.8
    assert ["nodata" in text for text in changes.warnings] == [True, True]
    assert np.all(run(*dates, collar=False, align=False).valid)


@pytest.mark.parametrize("share", [0.3, 0.45])
def test_much_of_the_ground_may_have_changed(rng, share):
    before = photo(192, colour=True)
    truth = np.indices(before.shape[:2])[1] < share * 192
    after = np.where(truth[..., None], pictures.coffee()[100:292, 200:392], 0.8 * before)
    assert f1(detect(before, after + rng.normal(0, 3, after.shape)).mask, truth) > 0.8


def test_an_empty_or_full_map_says_why_and_offers_a_threshold():
    before, after, truth = with_square()
    changes = detect(before, after)
    assert (changes.advice, changes.warnings) == (None, ())
    np.testing.assert_array_equal(changes.histogram, np.histogram(changes.score, 100, (0, 1))[0])
    empty = detect(before, after, threshold=0.999)
    assert empty.warnings == (empty.advice.text,)
    offered = empty.with_threshold(empty.advice.threshold)
    assert truth[offered.regions[0].point]
    assert offered.warnings == ()
    assert not empty.with_threshold(empty.advice.threshold + 0.001).regions
    assert "least area" in changes.with_threshold(min_area=5000).advice.text
    assert "within their noise" in detect(before, before).advice.text
    full = changes.with_threshold(0)
    assert "100% of the ground" in full.advice.text
    assert truth.mean() < full.with_threshold(full.advice.threshold).mask.mean() <= 0.2


def test_a_mask_one_pixel_wider_hardly_moves_the_estimates(data):
    _, before, after, *_ = next(pairs("landsat"))
    cloud = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(400, 400)), 12) > 0.02
    after = np.where(cloud[..., None], 250, after)
    one, other = (
        detect(before, after, exclude=ndimage.binary_dilation(cloud, iterations=k)) for k in (1, 2)
    )
    assert one.settings["scale"] == other.settings["scale"] == 1
    assert one.threshold == pytest.approx(other.threshold, abs=0.005)
    assert len(one.regions) == pytest.approx(len(other.regions), rel=0.05)


def test_giving_every_estimate_does_not_change_the_method():
    before, after, _ = with_square()
    found = detect(before, after)
    given = {k: found.settings[k] for k in ("step", "geometry_weight", "scale", "threshold")}
    np.testing.assert_array_equal(detect(before, after, **given).score, found.score)

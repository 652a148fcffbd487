"""Classes, questions, and what a lesson carries to another pair."""

from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import napari_proximal as px
from benchmarks._operator import plain_dabs, scattered_dabs
from benchmarks._pairs import pairs
from napari_proximal.change import Lesson, evaluate
from napari_proximal.change._filters import spread
from napari_proximal.change.learning import _features, _nearness
from napari_proximal.tiling import process_scene
from tests.change.scenes import box, dab, f1, photo, village, village_dates


@pytest.fixture(scope="module")
def found():
    return village(0)


@pytest.mark.parametrize("tile", [None, 128])
def test_marks_teach_classes(found, tile):
    changes, roofs, pools = found
    if tile:
        dates = village_dates(0)[:2]
        changes = process_scene(px.detect_changes, *dates, channel_axis=-1, align=False, tile=tile)
    np.testing.assert_array_equal(changes.classes, 2 * np.asarray(changes.mask))
    marks = dab(roofs, 2) + dab(pools, 7)
    marks[tuple(np.argwhere(roofs)[-1] - 9)] = 7
    refined = changes.refine(marks)
    classes = np.asarray(refined.classes)
    assert min(f1(classes == 2, roofs), f1(classes == 7, pools)) > 0.85
    np.testing.assert_array_equal(classes > 0, refined.mask)
    np.testing.assert_array_equal(classes[marks > 0], marks[marks > 0])
    assert all(region.mark == (2 if roofs[region.point] else 7) for region in refined.regions)


def test_a_region_that_no_mark_speaks_for_is_unclassified(tmp_path):
    *dates, roofs, pools = village_dates(0)
    review = px.review_changes(*dates, channel_axis=-1, align=False).with_classes(["roof", "pool"])
    totals = {row.name: row.regions for row in review.areas() if row.status == "total"}
    assert totals == {"roof": 0, "pool": 0, "unclassified": 16, "all classes": 16}
    review = review.accept(next(one for one in review.regions if roofs[one.region.point]), "roof")
    assert f1(review.class_map == 2, roofs) > 0.75
    assert f1(review.class_map == 254, pools) > 0.75
    accuracy = review.accuracy(2 * roofs + 3 * pools)
    assert accuracy.names == ("unchanged", "roof", "pool", "unclassified")
    assert accuracy.matrix[3, 2] == np.count_nonzero(pools & (review.class_map == 254))
    review.export(tmp_path)
    assert (tmp_path / "regions.csv").read_text().count("unclassified") == 8


def test_ids_stay_with_their_ground_across_verdicts():
    review = px.review_changes(*village_dates(0)[:2], channel_axis=-1, align=False)
    centres = {one.id: one.region.centroid for one in review.regions}
    review = review.accept(3).accept(7).add([(0, 0), (0, 3), (3, 0)]).accept(1)
    kept = [one for one in review.regions if one.id in centres]
    assert len(kept) == len(centres)
    assert all(np.allclose(one.region.centroid, centres[one.id], atol=3) for one in kept)


def test_one_class_is_the_same_map_under_any_number(found):
    changes, roofs, pools = found
    two, five = (changes.refine(dab(roofs, mark) + dab(pools, 1)) for mark in (2, 5))
    np.testing.assert_array_equal(two.score, five.score)
    np.testing.assert_array_equal(five.classes, 5 * two.mask)
    assert {region.mark for region in five.regions} == {5}


def test_classes_are_saved_and_applied(found):
    changes, roofs, pools = found
    lesson = Lesson.from_arrays(changes.refine(dab(roofs, 3) + dab(pools, 4)).lesson.to_arrays())
    other, roofs, pools = village(1)
    applied = other.apply(lesson)
    assert min(f1(applied.classes == 3, roofs), f1(applied.classes == 4, pools)) > 0.85
    assert applied.warnings == ()


def test_a_new_group_of_features_leaves_a_lesson_valid(found, monkeypatch):
    changes, roofs, pools = found
    lesson = changes.refine(dab(roofs, 2) + dab(pools, 1)).lesson
    expected = village(1)[0].apply(lesson).score
    extra = {"extra": lambda view: [(0, np.zeros(view.colours[0].shape[1:], np.uint8))]}
    monkeypatch.setattr(_features, "GROUPS", extra | _features.GROUPS)
    other, roofs, _ = village(1)
    np.testing.assert_array_equal(other.apply(lesson).score, expected)
    assert f1(other.apply(lesson).refine(dab(roofs, 2)).mask, roofs) > 0.85


def test_a_lesson_of_format_1_still_applies():
    """Release 0.1 saved it, from a dab on a roof and one on a pool of `village(0)`."""
    with np.load(Path(__file__).with_name("lesson-1.npz")) as arrays:
        lesson = Lesson.from_arrays(arrays)
    *dates, roofs, _ = village_dates(1)
    other = px.detect_changes(*dates, channel_axis=-1, align=False)
    assert f1(other.apply(lesson).mask, roofs) > 0.85 > 0.7 > f1(other.mask, roofs)


def test_a_lesson_carries_its_normalisation_only_where_that_holds(found):
    changes, roofs, pools = found
    lesson = changes.refine(dab(roofs, 2) + dab(pools, 1)).lesson
    before, after, roofs, _ = village_dates(1)
    dim = px.detect_changes(before / 3, after / 2, channel_axis=-1, align=False).apply(lesson)
    assert f1(dim.mask, roofs) > 0.85
    # Without the roofs, the second date has other statistics. Its pools must still read as pools.
    after[roofs] = before[roofs]
    bare = px.detect_changes(before, after, channel_axis=-1, align=False)
    assert bare.apply(lesson).mask.sum() < 0.1 * bare.mask.sum()


def test_a_pair_unlike_anything_taught_is_named(found):
    changes, roofs, _ = found
    other = px.detect_changes(
        photo(160, True), photo(160, True)[::-1], channel_axis=-1, align=False
    )
    assert "unlike" in " ".join(other.apply(changes.refine(dab(roofs, 2)).lesson).warnings)


def test_questions_are_unmarked_finds_and_near_misses(found):
    changes, roofs, pools = found
    stronger = max(np.median(changes.score[kind]) for kind in (roofs, pools))
    asked = changes.with_threshold(stronger + 0.05).questions(3)
    assert [region.label for region, _ in asked] == [0, 0, 0]
    assert all((roofs | pools)[region.point] for region, _ in asked)
    refined = changes.refine(2 * (changes.labels == 1))
    for region, pixels in refined.questions(40):
        top, left, bottom, right = region.bbox
        assert not refined.marks[top:bottom, left:right][pixels].any()
        assert (pixels.sum(), refined.labels[region.point]) == (region.area, region.label)
    assert changes.refine(np.ones(roofs.shape)).questions() == []


def test_nearness_is_euclidean_on_even_ground_and_stops_at_an_edge_or_a_wall():
    marked, flat = np.zeros((90, 150), np.float32), np.zeros((2, 90, 150), np.float32)
    marked[35:46, 65:76], walls = 1, np.zeros(marked.shape, bool)

    def near():
        return _nearness.nearness(marked, walls, _nearness.costs(flat, flat[0]))

    straight = ndimage.distance_transform_edt(marked == 0).clip(0, _nearness.REACH)
    np.testing.assert_allclose((1 - near()) * _nearness.REACH, straight, rtol=0.083, atol=1e-3)
    flat[1, :, 80], walls[19:21] = 99, True
    assert not near()[:, 81:].any()
    assert not near()[:19].any()


@pytest.mark.filterwarnings("ignore:Nothing in the two dates matches")
def test_plain_dabs_map_new_houses_here_and_on_the_next_crop(data):
    there, here, *_ = pairs("levir")
    taught, other = (
        px.detect_changes(*p[1:3], channel_axis=-1, align=False) for p in (here, there)
    )
    refined = taught.refine(plain_dabs(here.truth))
    assert evaluate(refined, here.truth).f1 > 0.8
    assert "disappeared" not in {r.direction for r in refined.regions if here.truth[r.point]}
    assert evaluate(other.apply(refined.lesson), there.truth).f1 > 0.7


def test_questions_do_not_overlap(found):
    changes = found[0].with_threshold(float(np.median(found[0].score[found[1]])) + 0.01)
    asked = np.zeros(changes.score.shape, int)
    for region, pixels in changes.questions(60):
        top, left, bottom, right = region.bbox
        asked[top:bottom, left:right] += pixels
    assert asked.max() == 1
    assert asked[~changes.mask].any()


def test_votes_stop_at_the_edges_of_either_date_unless_one_leads():
    features, votes = np.zeros((4, 40, 40), np.uint8), np.zeros((40, 40), np.float32)
    features[1, :, 19], votes[:, :20] = 255, 1  # A wall in the first date alone.
    for lead, is_kept in ((None, True), (0, True), (1, False)):
        smoothed = spread(votes, _features.edge_links(features, {"contrast": 4}, lead))
        assert (np.abs(smoothed - votes).max() < 0.05) == is_kept


def test_accepting_regions_that_are_right_keeps_the_map(data):
    pair = next(pairs("sar"))
    review = px.review_changes(pair.before[..., 0], pair.after[..., 0])
    start = f1(review.class_map > 0, pair.truth)
    for region in review.regions[:6]:
        review = review.accept(region)
    assert f1(review.class_map > 0, pair.truth) > start - 0.005


def test_marks_overrule_a_map_that_is_inside_out_though_one_is_wrong():
    """Two thirds of the ground turn dark, and the map is told to look for what got brighter."""
    before, truth = photo(160) + 100, np.zeros((160, 160), bool)
    truth[:, 55:] = True
    after = np.where(truth, 40, 1.3 * before) + np.random.default_rng(0).normal(0, 4, truth.shape)
    automatic = px.detect_changes(before, after, align=False, look_for="brighter")
    marks = scattered_dabs(truth)
    marks[75:82, 20:27] = 2
    assert f1(automatic.mask, truth) < 0.2
    assert f1(automatic.refine(marks).mask, truth) > 0.95


def test_a_drawn_outline_grows_no_ring():
    """The change fades out beyond the object, so the automatic region is the larger."""
    rng, truth = np.random.default_rng(0), box((160, 160), 60, 60, 40)
    before = photo(160) / 4 + rng.normal(0, 1, truth.shape)
    after = before + 80 * ndimage.gaussian_filter(1.0 * truth, 4) + rng.normal(0, 1, truth.shape)
    review = px.review_changes(before, after, align=False)
    assert sum(one.region.area for one in review.regions) > 1.4 * 36**2
    review = review.add([(61.5, 61.5), (61.5, 97.5), (97.5, 97.5), (97.5, 61.5)])
    assert [(one.status, one.region.area) for one in review.regions] == [("accepted", 36**2)]

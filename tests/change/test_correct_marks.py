"""Correct marks, however they fall, must not spoil a map."""

import numpy as np

import napari_proximal as px
from benchmarks import _pairs
from benchmarks._operator import add_dabs, answer_question, judge_surest, plain_dabs
from benchmarks._pairs import Pair, detect, pairs
from napari_proximal.simulation import town_pair
from tests.change.scenes import f1, photo


def named(family, ending):
    return next(pair for pair in pairs(family) if pair.name.endswith(ending))


def session(pair, mark, count):
    """The F1 at first, and after each time that `mark` paints on the latest map."""
    changes, marks = detect(pair), np.zeros(pair.truth.shape, np.uint8)
    figures = [_pairs.f1(changes.mask, pair)]
    for _ in range(count):
        mark(marks, changes, pair.truth)
        changes = changes.refine(marks)
        figures.append(_pairs.f1(changes.mask, pair))
    return np.array(figures)


def dabs(count, where=True):
    return lambda marks, changes, truth: add_dabs(
        marks, changes.mask, truth, changes.valid & where, count
    )


def test_a_dab_on_an_odd_change_does_not_void_a_good_map(data):
    figures = session(named("flood-s1", "0208"), dabs(1), 4)
    assert figures.min() > 0.8


def test_a_lesson_finds_the_houses_of_another_crop_of_its_scene(data):
    first, second = named("levir", "2-0000-0000"), named("levir", "2-0000-0512")
    for taught, other in ((first, second), (second, first)):
        lesson = detect(taught).refine(plain_dabs(taught.truth, 1)).lesson
        assert _pairs.f1(detect(other).apply(lesson).mask, other) > 0.8


def test_specks_on_missed_rims_lower_the_threshold(data):
    pair = next(pairs("landsat"))
    figures = session(pair, dabs(5, pair.labelled), 6)
    assert 1 - figures[-1] < 0.6 * (1 - figures[0])


def test_rejections_leave_the_changes_that_look_like_them_to_be_judged(data):
    figures = session(named("airchange", "tiszadob-2"), judge_surest, 12)
    assert figures[-1] > figures[0] + 0.1


def test_the_first_accept_does_not_grow_a_map_that_rejections_have_cleaned():
    before, after, truth = town_pair()
    figures = session(Pair("town", before, after, truth, truth | True), answer_question, 4)
    assert figures[2] > 0.95
    assert figures[3:].min() > 0.92


def test_judging_the_town_keeps_the_buildings_that_disappeared():
    before, after, truth = town_pair()
    changes = px.detect_changes(before, after, channel_axis=-1, align=False)
    marks, figures = np.zeros(truth.shape, np.uint8), [f1(changes.mask, truth)]
    for _ in range(12):
        judge_surest(marks, changes, truth)
        changes = changes.refine(marks)
        figures.append(f1(changes.mask, truth))
    assert min(figures) > figures[0] - 0.03
    assert figures[-1] > 0.9


def test_dabs_on_missed_changes_do_not_lose_those_that_were_found(data):
    pair = next(pairs("airchange"))
    automatic = px.detect_changes(*pair[1:3], channel_axis=-1, align=False)
    marks = np.zeros(pair.truth.shape, np.uint8)
    for _ in range(3):
        add_dabs(marks, automatic.mask, pair.truth, automatic.valid)
    assert automatic.refine(marks).mask[automatic.mask & pair.truth].mean() > 0.7


def test_one_wrong_outline_does_not_flag_the_ground_that_it_lies_on():
    rng, truth = np.random.default_rng(0), np.zeros((160, 160), bool)
    truth[:, :70] = True
    before = photo(160) / 2 + 100 + rng.normal(0, 2, truth.shape)
    after = np.where(truth, 30, before) + rng.normal(0, 2, truth.shape)
    review = px.review_changes(before, after, align=False, look_for="darker")
    review = review.accept(max(review.regions, key=lambda one: one.region.area))
    review = review.add([(100, 110), (100, 135), (125, 135), (125, 110)])
    assert f1(review.class_map > 0, truth) > 0.95


def test_five_dabs_find_the_houses_that_the_automatic_map_is_blind_to(data):
    pair = next(pairs("levir"))
    automatic, marks = detect(pair), np.zeros(pair.truth.shape, np.uint8)
    add_dabs(marks, automatic.mask, pair.truth, automatic.valid)
    assert f1(automatic.mask, pair.truth) < 0.4
    assert f1(automatic.refine(marks).mask, pair.truth) > 0.8

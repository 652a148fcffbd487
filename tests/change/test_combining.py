"""Two people save to one review file."""

import numpy as np
import pytest

import napari_proximal as px
from napari_proximal.change import Patch, Review, Sample, combine
from napari_proximal.io import load_review
from tests.gui.review.dates import SPOTS, make_dates


@pytest.fixture(scope="module")
def fresh():
    return px.review_changes(*make_dates(), align=False)


@pytest.fixture
def path(fresh, tmp_path):
    fresh.save(tmp_path / "site.review")
    return tmp_path / "site.review"


def at(review, spot):
    return next(one for one in review.regions if one.footprint().holds(SPOTS[spot]))


def verdicts(path):
    review = load_review(path).review
    return [review.name_of(mark) if mark else None for mark in map(review.marks().item, SPOTS)]


def merge(review, path, match="work of both"):
    with pytest.warns(UserWarning, match=match):
        review.save(path, overwrite=True)


def square(top):
    return [(top, 5), (top, 15), (top + 10, 15), (top + 10, 5)]


def test_both_keep_their_verdicts_notes_classes_and_settings_through_later_saves(path):
    one, two = px.open_review(path), px.open_review(path)
    one = one.with_classes(["barn"]).accept(at(one, 0)).annotate(at(one, 1), "a roof?")
    one = one.with_threshold(0.6)
    two = two.with_classes(["pond"]).accept(at(two, 1)).annotate(at(two, 1), "water")
    one.save(path, overwrite=True)
    merge(two, path)
    saved = load_review(path)
    assert verdicts(path) == ["barn", "pond", None]
    assert list(saved.review.notes.values()) == ["a roof?; water"]
    assert saved.settings["threshold"] == 0.6

    merge(two := two.reject(at(two, 2)), path)
    assert verdicts(path) == ["barn", "pond", "unchanged"]
    merge(one.withdraw(at(one, 0)), path)
    assert verdicts(path) == [None, "pond", "unchanged"]
    merge(two.withdraw(at(two, 1)), path)
    assert verdicts(path) == [None, None, "unchanged"]
    assert list(path.parent.glob("*.review")) == [path]


def test_regions_that_were_given_one_id_both_stay(path):
    one, two = px.open_review(path).add(square(70)), px.open_review(path).add(square(140))
    one.save(path, overwrite=True)
    merge(two, path)
    tops = {id: o.patch.box[0] // 70 for id, o in load_review(path).review.outlines.items()}
    assert tops == {4: 1, 5: 2}
    merge(two.undo(), path)
    assert list(load_review(path).review.outlines) == [4]


def test_a_clash_leaves_the_first_verdict_and_keeps_the_second_in_a_copy(path):
    one, two = px.open_review(path), px.open_review(path)
    one.accept(at(one, 0)).save(path, overwrite=True)
    merge(two.reject(at(two, 0)).accept(at(two, 1)), path, rf"region {at(one, 0).id}.*conflict 1")
    assert verdicts(path) == ["changed", "changed", None]
    assert verdicts(path.with_stem("site (conflict 1)")) == ["unchanged", "changed", None]


def test_an_older_copy_put_over_the_file_takes_no_verdict_back(path):
    old, one = path.read_bytes(), px.open_review(path)
    (one := one.accept(at(one, 0))).save(path, overwrite=True)
    path.write_bytes(old)
    merge(one.reject(at(one, 1)), path)
    assert verdicts(path) == ["changed", "unchanged", None]


def test_a_file_that_became_another_review_is_left_alone(path):
    one = px.open_review(path)
    px.review_changes(*make_dates(1), align=False).save(path, overwrite=True)
    other = path.read_bytes()
    with pytest.raises(ValueError, match="other dates"):
        one.save(path, overwrite=True)
    assert path.read_bytes() == other


def test_verdicts_are_saved_though_the_map_cannot_learn(fresh, path, monkeypatch):
    def unreadable(*_, **__):
        raise ValueError("b.tif was replaced.")

    one = fresh.reject(at(fresh, 0))
    monkeypatch.setattr(px.Changes, "refine", unreadable)
    with pytest.warns(UserWarning, match="was replaced"):
        one.save(path, overwrite=True)
    assert verdicts(path) == ["unchanged", None, None]


def test_strokes_merge_pixel_by_pixel():
    rng = np.random.default_rng(0)
    layers = rng.integers(0, 3, (3, 20, 20)) * (rng.random((3, 20, 20)) < 0.4)
    base = Review((20, 20)).paint(Patch.of(layers[0] > 0, layers[0]))
    mine, theirs = (base.paint(Patch.of(layer > 0, layer)) for layer in layers[1:])
    both, clashes = combine(base, mine, theirs)
    expected = np.where(theirs.marks() != base.marks(), theirs.marks(), mine.marks())
    np.testing.assert_array_equal(both.marks(), expected)
    assert clashes == ["some strokes"]


def test_footprints_and_sample_points_may_be_shared_out():
    plots = [(Patch.of(np.ones((4, 4), bool), 0, (0, 2 * k)), None, {}) for k in range(3)]
    sample = Sample(np.array([(1, 1), (2, 2), (3, 3)]), np.ones(3, int), {1: 400})
    base = Review((20, 20)).with_footprints(plots).with_sample(sample)
    mine, theirs = (
        px.change.judge(base, px.change.entry_of(base, base.outlines[k]), k).answer(k, k)
        for k in (1, 2)
    )
    both, clashes = combine(base, mine, theirs)
    assert {id: one.mark for id, one in both.outlines.items()} == {1: 1, 2: 2, 3: 0}
    assert (both.answers, clashes) == ({1: 1, 2: 2}, [])
    assert combine(base, base.answer(2, 1), theirs) == (theirs, ["some points of the sample"])

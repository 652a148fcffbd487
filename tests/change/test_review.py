import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_proximal import change
from napari_proximal.change import Patch, Review, ReviewedMap, judge
from tests.change.drawn_changes import SHAPE, drawn_changes, mapped

EMPTY = Review(SHAPE)
RING, BAR, SQUARES = mapped().entries


def patch(window, mark=0):
    where = np.zeros(SHAPE, bool)
    where[window] = True
    return Patch.of(where, mark)


def listed(review, **how):
    return [(one.id, one.status, one.region.area) for one in mapped(review, **how).entries]


def entry(review, id):
    return next(one for one in mapped(review).entries if one.id == id)


@given(seed=st.integers(0, 999))
def test_marks_are_the_strokes_in_order_and_undo_retraces_them(seed):
    rng = np.random.default_rng(seed)
    review, history = EMPTY, [np.zeros(SHAPE, np.uint8)]
    for _ in range(5):
        top, left = rng.integers(0, 40, 2)
        where, values = rng.random((20, 30)) < 0.4, rng.integers(0, 5, (20, 30))
        review = review.paint(Patch.of(where, values, (top, left)))
        history.append(history[-1].copy())
        history[-1][top : top + 20, left : left + 30][where] = values[where]
    window = np.s_[13:41, 22:57]
    np.testing.assert_array_equal(review.painted(window), history[-1][window])
    for expected in reversed(history):
        np.testing.assert_array_equal(review.marks(), expected)
        review = review.undo()
    np.testing.assert_array_equal(review.redo().redo().marks(), history[2])
    assert not review.redo().paint(patch(np.s_[:2], 1)).undone


def test_a_verdict_marks_exactly_its_region():
    labels = drawn_changes().labels
    marks = judge(judge(EMPTY, RING, 3), BAR, 1).marks()
    np.testing.assert_array_equal(marks, 3 * (labels == 1) + (labels == 2))


def test_an_accepted_region_keeps_its_outline_and_id_whatever_the_map_does():
    review = judge(EMPTY, BAR, 2)
    # The bar swells by a pixel all round and far to the south, and now outranks the ring.
    assert listed(review, grow=True) == [
        (1, "pending", 11 * 32),
        (2, "accepted", 120),
        (3, "pending", 375),
        (4, "pending", 50),
    ]
    review = review.paint(patch(np.s_[38:46, :20], 1)).paint(patch(np.s_[38:46, 30:], 0))
    classes = np.asarray(mapped(review).only_judged().classes())
    np.testing.assert_array_equal(classes, drawn_changes().classes * (drawn_changes().labels == 2))


def test_pending_regions_keep_their_ids_while_the_ranking_changes():
    def places(reviewed):
        return {one.id: one.region.bbox[:2] for one in reviewed.entries}

    first = mapped()
    grown = ReviewedMap.of(drawn_changes(grow=True), EMPTY, first.numbering)
    assert places(grown) == {1: (5, 5), 2: (39, 9), 3: (30, 50)}
    # The ring goes, and its ID is kept for its return.
    review = EMPTY.paint(patch(np.s_[:30, :30], 1)).paint(patch(np.s_[50:55, 60:70], 2))
    without = ReviewedMap.of(drawn_changes(), review, grown.numbering)
    assert places(without) == {2: (40, 10), 3: (30, 50), 4: (50, 60)}
    assert places(ReviewedMap.of(drawn_changes(), EMPTY, without.numbering)) == places(first)


def test_the_ground_around_an_accepted_outline_is_unchanged_unless_it_is_marked():
    review = judge(EMPTY, BAR, 2).paint(patch(np.s_[44:50, 20:22], 2))
    expected = np.zeros(SHAPE, np.uint8)
    expected[37:47, 7:43] = 1
    expected[40:44, 10:40] = expected[44:50, 20:22] = 2
    np.testing.assert_array_equal(review.marks_with_edges(), expected)
    plots = EMPTY.with_footprints([(patch(np.s_[40:44, 10:50]), None, {})])
    plots = judge(plots, entry(plots, 1), 2)
    np.testing.assert_array_equal(plots.marks_with_edges(), plots.marks())


def test_an_id_is_never_given_twice():
    review = change.withdraw(review := judge(EMPTY, RING, 2), entry(review, 1))
    assert [id for id, _, _ in listed(review)] == [2, 3, 4]
    assert list(judge(judge(EMPTY, BAR, 2), mapped(grow=True).entries[1], 2).outlines) == [2, 3]


def test_notes_stay_with_their_ground_and_a_rejection_can_be_reversed():
    review = change.annotate(EMPTY, RING, "shadow")
    review = judge(review, entry(review, 1), 1)
    assert (entry(review, 1).status, entry(review, 1).note) == ("rejected", "shadow")
    assert not np.asarray(mapped(review).classes())[5, 5]
    review = judge(review, entry(review, 1), 2)
    review = change.redraw(review, entry(review, 1), patch(np.s_[50:55, 60:70]))
    assert (entry(review, 1).region.area, entry(review, 1).note) == (50, "shadow")
    assert change.annotate(review, entry(review, 1), " ").notes == {}
    assert (2, "pending", 375) in listed(review), "what it gave up is the map's again"


def test_a_stroke_overrules_a_rejection_only_where_it_says_otherwise():
    review = judge(EMPTY, BAR, 1)
    assert (2, "rejected", 120) in listed(review.paint(patch(np.s_[38:46], 1)))
    halved = listed(review.paint(patch(np.s_[40:44, 10:25], 2)))
    assert {(2, "rejected", 60), (3, "pending", 60)} < set(halved)
    assert not review.paint(patch(np.s_[38:46], 0)).outlines


def test_split_and_join_lose_no_pixel():
    review = change.split(EMPTY, BAR, np.array([(38, 28), (46, 31.0)]))
    parts = [one for one in mapped(review).entries if one.outline]
    assert [one.id for one in parts] == [1, 2]
    assert parts[1].region.area > parts[0].region.area == 120 - parts[1].region.area
    np.testing.assert_array_equal(review.marks() == 2, drawn_changes().labels == 2)
    review = change.join(review, [parts[1], parts[0], entry(review, 4)])
    assert listed(review) == [(2, "accepted", 170), (3, "pending", 375)]
    with pytest.raises(ValueError, match="does not divide"):
        change.split(EMPTY, RING, np.array([(0, 12), (12, 12)]))
    with pytest.raises(ValueError, match="edited since"):
        judge(review, parts[0], 1)


def test_an_addition_takes_rejected_ground_but_not_accepted():
    changes, review = drawn_changes(), judge(judge(EMPTY, RING, 2), BAR, 1)
    review = change.add(review, changes, patch(np.s_[20:44, 10:20]), 2)
    assert listed(review)[:3] == [(1, "accepted", 375), (2, "rejected", 80), (3, "accepted", 190)]
    review = change.turn(review, entry(review, 3), "disappeared")
    assert entry(review, 3).region.direction == "disappeared"
    with pytest.raises(ValueError, match="accepted region already"):
        change.add(review, changes, patch(np.s_[5:8, 5:8]), 2)


def test_the_entries_follow_a_step_at_once_as_they_will_when_the_map_has_caught_up():
    def facts(reviewed):
        return sorted(
            (e.region.bbox, e.status, e.note, e.outline and e.id) for e in reviewed.entries
        )

    reviewed = mapped()
    for step in (
        lambda review, _: change.annotate(review, SQUARES, "two"),
        lambda review, _: change.add(review, drawn_changes(), patch(np.s_[50:55, 60:70]), 2),
        lambda review, map: judge(review, map.at((41, 20)), 1),
        lambda review, map: judge(review, map.at((31, 51)), 2),
        lambda review, map: change.split(review, map.at((5, 5)), np.array([(0, 20), (30, 20)])),
        lambda review, map: change.join(review, [map.at((5, 5)), map.at((31, 51))]),
        lambda review, _: review.undo(),
    ):
        reviewed = reviewed.following(review := step(reviewed.review, reviewed))
        assert facts(reviewed) == facts(mapped(review))
        ids = [one.id for one in reviewed.entries]
        assert ids == sorted(set(ids))
    assert reviewed.at((31, 51)).note == "two"


def test_classes_are_checked_and_one_in_use_stays():
    review = judge(EMPTY.with_classes(["built", ("cleared", "#AA0000")]), BAR, 3)
    assert (review.mark_of("Cleared"), review.classes[1].colour) == (3, "#aa0000")
    for classes, message in (
        (["built"], "“cleared” is in use"),
        (["a", " A "], "taken"),
        (["a", "unchanged"], "taken"),
        (["a", ""], "needs a name"),
        (["a", ("b", "red;}")], "colour"),
        (list("abcdefghij"), "1 to 9"),
    ):
        with pytest.raises(ValueError, match=message):
            review.with_classes(classes)


def test_footprints_are_scored_instead_of_regions():
    plots = np.s_[40:44, 10:50], np.s_[50:55, 5:15], np.s_[0:3, 0:4]
    review = EMPTY.with_footprints([(patch(plot), None, {}) for plot in plots])
    on_bar, bare, edge = mapped(review).entries
    assert (on_bar.mark, on_bar.measures) == (2, {"changed_share": 0.75})
    assert on_bar.region.score == pytest.approx(0.75 * 0.8 + 0.25 * 0.1)
    assert (bare.mark, edge.region.score) == (1, pytest.approx(0.1))
    assert np.asarray(mapped(review).classes()).sum() == 2 * 160
    assert not review.has_marks
    review = judge(review, bare, 2)
    assert [one.status for one in mapped(review).entries] == ["pending", "accepted", "pending"]


def test_a_lazy_map_in_small_blocks_gives_the_same(monkeypatch):
    review = change.annotate(judge(EMPTY, BAR, 2), RING, "ring")
    plane = np.arange(4800.0).reshape(SHAPE)
    whole = mapped(review)
    means = [plane[one.footprint().mask(SHAPE)].mean() for one in whole.entries]
    monkeypatch.setattr("napari_proximal.change.review._patch._BLOCK", 16)
    lazy = ReviewedMap.of(drawn_changes(wrap=lambda image: da.from_array(image, 32)), review)
    assert lazy.entries == whole.entries
    found = lazy.measuring("mean", plane.__getitem__).entries
    assert [one.measures["mean"] for one in found] == pytest.approx(means)
    np.testing.assert_array_equal(
        lazy.classes()[7:51, 3:40], np.asarray(whole.classes())[7:51, 3:40]
    )
    coarse = np.asarray(lazy.classes().reduced(4))
    assert (coarse >= np.asarray(whole.classes())[::4, ::4]).all()
    assert all(coarse[tuple(np.array(one.region.point) // 4)] for one in whole.entries)


def test_a_click_grows_to_the_edges_of_its_object():
    rng = np.random.default_rng(0)
    before = rng.normal(100, 6, (3, 200, 200))
    after, roof = before + rng.normal(0, 3, before.shape), np.zeros((200, 200), bool)
    roof[80:110, 60:100] = roof[110:125, 60:75] = True
    after[:, roof] += np.array([[50], [10], [-20]])

    def dates(window):
        return before[:, *window], after[:, *window]

    grown = change.grow(dates, roof.shape, (90, 90)).mask(roof.shape)
    assert (grown & roof).sum() / (grown | roof).sum() > 0.9
    with pytest.raises(ValueError, match="No edge"):
        change.grow(lambda window: (before[:, *window] * 0,) * 2, roof.shape, (20, 20))

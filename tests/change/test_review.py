import dask.array as da
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from napari_proximal.change import Patch, Review, Stroke
from tests.change.drawn_changes import SHAPE, drawn_changes, entries_of


def stroke(window, mark):
    where = np.zeros(SHAPE, bool)
    where[window] = True
    return Stroke(Patch.of(where, mark))


def statuses(review, changes):
    return [(entry.region.area, entry.status) for entry in entries_of(review, changes)]


@given(seed=st.integers(0, 999))
def test_marks_are_the_strokes_in_order_and_undo_retraces_them(seed):
    rng = np.random.default_rng(seed)
    review, history = Review(SHAPE), [np.zeros(SHAPE, np.uint8)]
    for _ in range(5):
        top, left = rng.integers(0, 40, 2)
        where, values = rng.random((20, 30)) < 0.4, rng.integers(0, 3, (20, 30))
        review = review.then(Stroke(Patch.of(where, values, (top, left))))
        history.append(history[-1].copy())
        history[-1][top : top + 20, left : left + 30][where] = values[where]
    window = np.s_[13:41, 22:57]
    np.testing.assert_array_equal(review.marks(window), history[-1][window])
    for expected in reversed(history):
        np.testing.assert_array_equal(review.marks(), expected)
        review = review.undo()
    np.testing.assert_array_equal(review.redo().redo().marks(), history[2])
    assert not review.redo().then(stroke(np.s_[:2], 1)).undone


def test_a_decision_marks_exactly_its_region():
    changes = drawn_changes()
    ring, bar, _ = entries_of(Review(SHAPE), changes)
    marks = Review(SHAPE).decide(ring, True).decide(bar, False).marks()
    np.testing.assert_array_equal(marks, 2 * (changes.labels == 1) + (changes.labels == 2))


def test_decisions_and_notes_follow_regions_that_are_numbered_anew():
    ring, _, squares = entries_of(Review(SHAPE), drawn_changes())
    review = Review(SHAPE).annotate(ring, "shadow").decide(ring, False).decide(squares, True)
    assert statuses(review, drawn_changes()) == [
        (375, "rejected"),
        (120, "pending"),
        (50, "accepted"),
    ]
    refined = drawn_changes(review.marks())
    assert statuses(review, refined) == [(120, "pending"), (50, "accepted"), (375, "rejected")]
    gone = entries_of(review, refined)[-1]
    assert (gone.region.label, gone.note) == (0, "shadow")
    assert review.entries(refined.regions, da.from_array(refined.labels, 32))[-1] == gone

    review = review.decide(gone, True).annotate(gone, "a roof after all")
    ring = entries_of(review, drawn_changes(review.marks()))[0]
    assert (ring.region.area, ring.status, ring.note) == (375, "accepted", "a roof after all")
    assert len(review.decisions) == 2
    assert review.annotate(ring, " ").notes == {}


def test_a_region_that_outgrows_its_verdict_is_judged_again_on_the_rest():
    review = Review(SHAPE).decide(entries_of(Review(SHAPE), drawn_changes())[1], True)
    grown = entries_of(review, drawn_changes(review.marks(), grow=True))[1]
    assert (grown.region.area, grown.status) == (540, "partly accepted")
    review = review.decide(grown, False)
    assert {(120, "accepted"), (420, "rejected")} < set(
        statuses(review, drawn_changes(review.marks(), grow=True))
    )


def test_only_a_stroke_that_disagrees_withdraws_a_decision():
    review = Review(SHAPE).decide(entries_of(Review(SHAPE), drawn_changes())[1], True)
    assert review.then(stroke(np.s_[38:46], 2)).decisions
    assert review.then(stroke(np.s_[:20], 1)).decisions
    assert not review.then(stroke(np.s_[38:46], 0)).decisions

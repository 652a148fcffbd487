"""One review in progress: its steps, and the map that follows them in the background."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_proximal._core import CancelledError
from napari_proximal._running import Detection, learn, pyramid
from napari_proximal.change import CHANGED, DIRECTIONS, Entry, Picture, Review, ReviewedMap
from napari_proximal.gui._parts import Owned, Worker
from napari_proximal.io import SavedReview, SeenDates

# The values of the mask. Below ACCEPTED they are a direction or, with several classes, a class.
FIRST_CLASS, UNCHANGED_FOOTPRINT, ACCEPTED, SHADES = 4, 30, 32, 3
# napari traces outlines on the GUI thread, so beyond this many pixels it gets a pyramid.
_MOST_OUTLINED = 1_100_000
_COARSEST, _MOST_HELD = 128, 2**20
_HEAD_START = 0.15  # Seconds.


def _shade(has_classes: bool, entry: Entry) -> int:
    if entry.mark < CHANGED:
        return UNCHANGED_FOOTPRINT * (entry.status == "pending")
    if entry.status == "accepted":  # Neighbours differ, so that a line is drawn between them.
        return FIRST_CLASS + entry.mark - CHANGED + ACCEPTED * (1 + entry.id % SHADES)
    if has_classes:
        return FIRST_CLASS + entry.mark - CHANGED
    return 1 + DIRECTIONS.index(entry.region.direction)


@dataclass(frozen=True, eq=False)
class Map:
    """A reviewed map with its mask: one array, or a pyramid of pictures."""

    reviewed: ReviewedMap
    mask: list[Picture] | Any
    histogram: Any
    advice: Any

    @classmethod
    def of(cls, reviewed: ReviewedMap) -> "Map":
        shade = partial(_shade, len(reviewed.review.classes) > 1)
        whole, labels = reviewed.picture(shade), reviewed.labels
        facts = reviewed.changes.histogram, reviewed.changes.advice
        if np.prod(whole.shape) <= _MOST_OUTLINED and not hasattr(labels, "compute"):
            return cls(reviewed, np.asarray(whole, np.uint8), *facts)
        levels = pyramid(labels) if hasattr(labels, "compute") else []
        count = 1 + max(int(np.log2(max(whole.shape) / _COARSEST)), 1)
        mask = [whole.reduced(2**k, levels) for k in range(count)]
        mask = [one.held() if np.prod(one.shape) <= _MOST_HELD else one for one in mask]
        return cls(reviewed, mask, *facts)


def _later(work: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """For a worker: leave the processor to the canvas first, which has the next region to show."""

    def wait_then_work(job: Any) -> Any:
        time.sleep(_HEAD_START)
        if job.cancelled:
            raise CancelledError
        return work(job)

    return wait_then_work


class Session(Owned):
    """`reviewed` fires at once on each step; `mapped` whenever the map has caught up a stage.

    `current` has the entries of every step so far, and `map` may be behind it.
    """

    began = Signal()
    reviewed = Signal()
    mapped = Signal()
    viewed = Signal()
    failed = Signal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.detection: Any = None
        self.first: Any = None
        self.ground: Any = None
        self.seen: Any = None
        self.map: Any = None
        self.current: Any = None
        self.pixel_area: Any = None
        self.review = Review((0, 0))
        self.threshold, self.min_area = 0.5, 0
        self.learning, self._cutting = Worker(self), Worker(self)
        self._learnt: Any = None
        self._is_stale = False
        for worker in (self.learning, self._cutting):
            worker.failed.connect(self.failed)

    @property
    def busy(self) -> bool:
        return self.learning.busy or self._cutting.busy

    def begin(self, detection: Detection, source: Any, seen: SeenDates, first: Map) -> None:
        """`source` is the first date. Every result lies on the part of it that is `ground`."""
        self.learning.drop()
        self._cutting.drop()
        self.detection, self.first, self.seen = detection, source, seen
        self.ground = source.crop(detection.pair.window)
        self.map, self.current, self.review = first, first.reviewed, detection.saved.review
        self._learnt, self._is_stale = detection.learnt, False
        self.threshold, self.min_area = self._learnt.threshold, self._learnt.min_area
        self.pixel_area = detection.pixel_area
        self.began.emit()
        self.mapped.emit()

    def end(self) -> None:
        """Let go of the images."""
        self.detection = self.first = self.ground = self.seen = None
        self.map = self.current = self._learnt = None

    def revise(self, review: Review) -> None:
        """Take a step, or take one back."""
        must_learn = review.last_marking is not self.review.last_marking
        must_draw = must_learn or review.classes != self.review.classes
        self.review, self.current = review, self.current.following(review)
        self.reviewed.emit()
        if must_learn:
            self.learning.start(
                _later(partial(learn, self.detection.unmarked, review)), self._take_learnt
            )
        if must_draw:
            self._cut()

    def cut_at(self, threshold: float, min_area: int) -> None:
        self.threshold, self.min_area = threshold, min_area
        self._cut()

    def see(self, seen: SeenDates) -> None:
        """Show the dates otherwise, and measure another index if that is part of it."""
        measured = [
            one.view and (one.view.index, one.view.index_bands) for one in (seen, self.seen)
        ]
        self.seen = seen
        if measured[0] != measured[1]:
            self._cut()
        self.viewed.emit()

    def snapshot(self) -> SavedReview:
        changes = self._learnt.with_threshold(self.threshold, self.min_area)
        return self.detection.snapshot(self.review, changes, self.seen.view)

    def final(self) -> Callable[[Any], ReviewedMap]:
        """A function of `on_step`, for a worker, that gives the map of all the steps so far."""
        current, unmarked, review = self.current, self.detection.unmarked, self.review
        if not self.busy:
            return lambda _: current
        learnt, cut = None if self.learning.busy else self._learnt, self._cutter()
        return lambda job: cut(learnt or learn(unmarked, review, job))

    def _cutter(self) -> Callable[[Any], ReviewedMap]:
        review, seen, cut = self.review, self.seen, (self.threshold, self.min_area)
        return lambda learnt: seen.measured(ReviewedMap.of(learnt.with_threshold(*cut), review))

    def _take_learnt(self, changes: Any) -> None:
        self._learnt = changes
        self._cut()

    def _cut(self) -> None:
        # A cut under way is left to finish, or a moving slider would never show one.
        self._is_stale = self._cutting.busy
        if not self._is_stale:
            learnt, cut, current = self._learnt, self._cutter(), self.current
            # A map that is about to be replaced is only redrawn, unless a slider has moved.
            cut_as = current.changes.threshold, current.changes.min_area
            is_as_cut = cut_as == (self.threshold, self.min_area)
            waits = self.learning.busy and (is_as_cut or self.detection.pair.is_scene)
            redraw = _later(lambda _: Map.of(current))
            self._cutting.start(redraw if waits else lambda _: Map.of(cut(learnt)), self._take_map)

    def _take_map(self, new: Map) -> None:
        if self._is_stale:
            self._cut()
        reviewed = new.reviewed
        if reviewed.review.last_marking is self.review.last_marking:
            is_latest = reviewed.review is self.review
            self.map, self.current = new, reviewed if is_latest else reviewed.following(self.review)
            self.mapped.emit()

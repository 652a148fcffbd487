"""The review in the window. Its steps are taken at once, and its map follows in the background."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from qtpy.QtCore import QObject, Signal

from napari_proximal._core import CancelledError
from napari_proximal._running import ChangeReview, LearntMap
from napari_proximal.change import Review
from napari_proximal.gui._layers import Source
from napari_proximal.gui._parts import Owned, Worker
from napari_proximal.gui._review._map_layers import DrawnMap

_HEAD_START = 0.15  # Seconds.


def _later(work: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """For a worker: leave the processor to the canvas first, which has the next region to show."""

    def wait_then_work(job: Any) -> Any:
        time.sleep(_HEAD_START)
        if job.cancelled:
            raise CancelledError
        return work(job)

    return wait_then_work


class Session(Owned):
    """Holds the `state`, a `ChangeReview` that leaves all learning to the workers.

    `reviewed` fires at once on each step; `mapped` whenever the map has caught up a stage.
    `current` has the entries of every step so far, and `map` may be behind it.
    """

    began = Signal()
    reviewed = Signal()
    mapped = Signal()
    viewed = Signal()
    failed = Signal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.state: Any = None
        self.first: Any = None
        self.ground: Any = None
        self.map: Any = None
        self.current: Any = None
        self.learning, self._cutting = Worker(self), Worker(self)
        self._is_stale = False
        for worker in (self.learning, self._cutting):
            worker.failed.connect(self.failed)

    @property
    def busy(self) -> bool:
        return self.learning.busy or self._cutting.busy

    @property
    def is_series(self) -> bool:
        return self.state is not None and self.state.detection.pair.dates[0].day is not None

    @property
    def review(self) -> Review:
        return Review((0, 0)) if self.state is None else self.state.review

    def begin(self, state: ChangeReview, source: Source, drawn: DrawnMap) -> None:
        """`source` is the first date. Every result lies on the part of it that is `ground`."""
        self.learning.drop()
        self._cutting.drop()
        self.state = state.without_learning()
        self.first, self.ground = source, source.crop(state.detection.pair.window)
        self.map, self.current, self._is_stale = drawn, drawn.reviewed, False
        self.began.emit()
        self.mapped.emit()

    def end(self) -> None:
        """Let go of the images."""
        self.state = self.first = self.ground = self.map = self.current = None

    def take(self, state: ChangeReview) -> None:
        """Go on with `state`, which is what some step has made of the last one."""
        was, self.state = self.state, state
        if state.review is not was.review:
            self.current = self.current.following(state.review)
            self.reviewed.emit()
        if state.review.last_marking is not was.review.last_marking:
            self.learning.start(
                _later(lambda job: state.for_worker(job).learn()), self._take_learnt
            )
        if state.map_key != was.map_key:
            self._cut()
        if state.view is not was.view:
            self.viewed.emit()

    def revise(self, review: Review) -> None:
        """Go on with these steps."""
        self.take(replace(self.state, review=review))

    def _take_learnt(self, learnt: LearntMap) -> None:
        self.state = replace(self.state, learnt=learnt)
        self._cut()

    def _cut(self) -> None:
        # A cut under way is left to finish, or a moving slider would never show one.
        self._is_stale = self._cutting.busy
        if self._is_stale:
            return
        state, current = self.state, self.current
        shown = current.changes.threshold, current.changes.min_area
        is_as_cut = shown == (state.threshold, state.min_area)
        # A map that is about to be replaced is only redrawn, unless a slider has moved.
        if self.learning.busy and (is_as_cut or state.detection.pair.is_scene):
            self._cutting.start(_later(lambda _: DrawnMap.of(current)), self._take_map)
        else:
            self._cutting.start(lambda _: DrawnMap.of(state.reviewed), self._take_map)

    def _take_map(self, new: DrawnMap) -> None:
        if self._is_stale:
            self._cut()
        reviewed = new.reviewed
        if reviewed.review.last_marking is self.review.last_marking:
            is_latest = reviewed.review is self.review
            self.map, self.current = new, reviewed if is_latest else reviewed.following(self.review)
            self.mapped.emit()

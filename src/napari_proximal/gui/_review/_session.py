"""One review in progress: its steps, and the map that follows them in the background."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_proximal._running import pyramid
from napari_proximal.change import Entry, Review
from napari_proximal.gui._parts import Owned, Worker
from napari_proximal.gui._review._pair import Detection, learn, plain_settings
from napari_proximal.io import Row, SavedReview, tabulate


@dataclass(frozen=True, eq=False)
class Map:
    """A change map with all that the layers and the table show. Pictures are lists of levels."""

    changes: Any
    entries: list[Entry]
    rows: list[Row]
    score: list[Any]
    mask: list[Any]
    direction: list[Any]

    @classmethod
    def of(cls, changes: Any, review: Review, georeference: Any) -> "Map":
        entries = review.entries(changes.regions, changes.labels)
        mask, direction = (
            [level.astype(np.uint8) for level in pyramid(picture)]
            for picture in (changes.mask, changes.direction)
        )
        rows = tabulate(entries, georeference)
        return cls(changes, entries, rows, pyramid(changes.score), mask, direction)


class Session(Owned):
    """`reviewed` fires at once on each step; `mapped` whenever the map has caught up a stage."""

    began = Signal()
    reviewed = Signal()
    mapped = Signal()
    failed = Signal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.detection: Any = None
        self.map: Any = None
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

    def begin(self, detection: Detection, first: Map) -> None:
        self.learning.drop()
        self._cutting.drop()
        self.detection, self.map, self.review = detection, first, detection.saved.review
        self._learnt, self._is_stale = detection.learnt, False
        self.threshold, self.min_area = first.changes.threshold, first.changes.min_area
        self.began.emit()
        self.mapped.emit()

    def end(self) -> None:
        """Let go of the images."""
        self.detection = self.map = self._learnt = None

    def revise(self, review: Review) -> None:
        """Take a step, or take one back."""
        must_learn = review.patches != self.review.patches
        self.review = review
        if must_learn:
            self.learning.start(partial(learn, self.detection.unmarked, review), self._take_learnt)
        if not (must_learn and self.detection.pair.is_scene):
            self._cut()
        self.reviewed.emit()

    def cut_at(self, threshold: float, min_area: int) -> None:
        self.threshold, self.min_area = threshold, min_area
        self._cut()

    def snapshot(self) -> SavedReview:
        cut = {"threshold": self.threshold, "min_area": self.min_area}
        settings = plain_settings(self._learnt) | cut
        lesson = self._learnt.lesson
        return replace(self.detection.saved, settings=settings, review=self.review, lesson=lesson)

    def final(self) -> Any:
        """A function of `on_step`, for a worker, that gives the map of all the steps so far."""
        is_behind = self.learning.busy
        unmarked, learnt, review = self.detection.unmarked, self._learnt, self.review
        cut = self.threshold, self.min_area
        if not self.busy:
            changes = self.map.changes
            return lambda _: changes
        return lambda job: (learn(unmarked, review, job) if is_behind else learnt).with_threshold(
            *cut
        )

    def _take_learnt(self, changes: Any) -> None:
        self._learnt = changes
        self._cut()

    def _cut(self) -> None:
        # A cut under way is left to finish, or a moving slider would never show one.
        self._is_stale = self._cutting.busy
        if not self._is_stale:
            learnt, review, cut = self._learnt, self.review, (self.threshold, self.min_area)
            georeference = self.detection.pair.ground.georeference
            self._cutting.start(
                lambda _: Map.of(learnt.with_threshold(*cut), review, georeference),
                partial(self._take_map, review),
            )

    def _take_map(self, review: Review, new: Map) -> None:
        if self._is_stale:
            self._cut()
        if review is self.review:
            self.map = new
            self.mapped.emit()

"""A review at one moment: a run, the steps taken on its map, and what follows from them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self
from warnings import warn

from napari_proximal._core import Callback
from napari_proximal._running.review._areas import OnNote, spared
from napari_proximal._running.review._detection import Detection, Request, plain_settings
from napari_proximal._running.review._saving import Origin, ReviewSave, save_shared
from napari_proximal.change import Changes, Numbering, Review, ReviewedMap, Step
from napari_proximal.io import PathLike, SavedReview, SeenDates, View, check_target


class LearntMap:
    """The map that the marks up to the step `marking` have taught.

    It remembers the last cut and the last regions made of it, which on a scene take a whole pass.
    `numberings` has the IDs that regions have had so far, for each (threshold, least area).
    """

    def __init__(
        self, changes: Changes, marking: Step | None, numberings: dict[Any, Numbering]
    ) -> None:
        self.changes, self.marking, self.numberings = changes, marking, numberings
        self._cut = changes
        self._regions: tuple[Any, ReviewedMap] | None = None

    def cut_at(self, threshold: float, min_area: int) -> Changes:
        for known in (self.changes, self._cut):
            if (known.threshold, known.min_area) == (threshold, min_area):
                return known
        self._cut = cut = self.changes.with_threshold(threshold, min_area)
        return cut

    def regions(self, key: Any, make: Callable[[], ReviewedMap]) -> ReviewedMap:
        last = self._regions
        if last is None or last[0] != key:
            self._regions = last = key, make()
        return last[1]


@dataclass(frozen=True, eq=False, repr=False)
class ReviewState:
    """Learns, cuts and saves, for Python, the command and the window alike.

    Unless it `may_learn`, the map stays the one last `learnt`, so a window's thread never waits.
    Nothing here is a `cached_property`, for which Python 3.11 has all threads share one lock.
    """

    detection: Detection
    review: Review
    view: View | None
    threshold: float
    min_area: int
    learnt: LearntMap
    may_learn: bool = True
    on_step: Callback | None = None
    on_note: OnNote = warn

    @classmethod
    def of(cls, request: Request, on_step: Callback | None, on_note: OnNote = warn) -> Self:
        """Detect, and learn from the marks that carry over."""
        detection = request.run(on_step, on_note)
        saved, unmarked = detection.saved, detection.unmarked
        cut = unmarked.threshold, unmarked.min_area
        numbering = (
            saved.numbering or ReviewedMap.of(unmarked, Review(saved.review.shape)).numbering
        )
        learnt = LearntMap(unmarked, None, {cut: numbering})
        state = cls(detection, saved.review, saved.view, *cut, learnt, True, on_step, on_note)
        state.learn()
        return state

    def for_worker(self, on_step: Callback, on_note: OnNote = warn) -> Self:
        """A copy that learns when it must, and reports to these."""
        return replace(self, may_learn=True, on_step=on_step, on_note=on_note)

    def without_learning(self) -> Self:
        return replace(self, may_learn=False, on_step=None, on_note=warn)

    def learn(self) -> LearntMap:
        review, unmarked = self.review, self.detection.unmarked
        if self.may_learn and self.learnt.marking is not review.last_marking:
            changes, has_classes = unmarked, len(review.classes) > 1
            if review.has_marks or has_classes:
                marks = review.marks_in_force(unmarked)
                changes = unmarked.refine(marks, self.on_step, unclassified=has_classes)
            learnt = LearntMap(changes, review.last_marking, {self._cut: self.numbering})
            object.__setattr__(self, "learnt", learnt)  # So that later steps inherit it.
        return self.learnt

    @property
    def _cut(self) -> tuple[float, int]:
        return self.threshold, self.min_area

    @property
    def numbering(self) -> Numbering:
        """The IDs that pending regions have had at this threshold."""
        return self.learnt.numberings.get(self._cut) or Numbering()

    @property
    def changes(self) -> Changes:
        return self.learn().cut_at(self.threshold, self.min_area)

    @property
    def seen(self) -> SeenDates:
        return self.detection.seen(self.view)

    @property
    def map_key(self) -> tuple[Any, ...]:
        """All that the regions depend on, besides the map that was learnt and the notes."""
        review, view = self.review, self.view
        index = (view.index, view.index_bands) if view and view.index else None
        return review.last_marking, review.classes, self.threshold, self.min_area, index

    @property
    def reviewed(self) -> ReviewedMap:
        """The map with its outlines frozen into it, and its regions measured."""

        def make() -> ReviewedMap:
            reviewed = ReviewedMap.of(self.changes, self.review, self.numbering)
            self.learnt.numberings[self._cut] = reviewed.numbering
            return self.seen.measured(reviewed) if self.view else reviewed

        reviewed = self.learn().regions(self.map_key, make)
        return reviewed if reviewed.review is self.review else reviewed.following(self.review)

    def snapshot(self) -> SavedReview:
        """What a file would hold, at once: nothing is learnt, and no date is read."""
        changes = self.learnt.cut_at(self.threshold, self.min_area)
        return replace(
            self.detection.saved,
            dates=tuple(date.describe() for date in self.detection.pair.dates),
            settings=plain_settings(changes),
            review=self.review,
            lesson=changes.lesson,
            view=self.view,
            numbering=self.numbering,
        )

    def complete_snapshot(self) -> SavedReview:
        """With every mark learnt and every pixel fingerprinted, as far as the dates can be read."""
        self.detection.pair.identify(self.on_step, self.on_note)
        return self._learnt_snapshot()

    def write(self, path: PathLike, origin: Origin | None, *, overwrite: bool) -> ReviewSave:
        """Save. If `path` is the `origin` and someone else has saved to it, merge the two."""
        with spared([date.path for date in self.detection.pair.dates]):
            check_target(path, overwrite=overwrite)
            return save_shared(
                path,
                self.complete_snapshot(),
                origin,
                lambda both: replace(self, review=both)._learnt_snapshot().lesson,
                overwrite=overwrite,
            )

    def _learnt_snapshot(self) -> SavedReview:
        try:
            self.learn()
        except ValueError as error:  # A date that cannot be read must not cost the verdicts.
            self.on_note(f"The last marks are saved, but the map could not learn them. {error}")
        return self.snapshot()

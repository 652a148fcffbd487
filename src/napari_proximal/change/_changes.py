"""What `detect_changes` returns."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any, Self

import numpy as np

from napari_proximal._core import (
    Array,
    Callback,
    Mask,
    Remarks,
    Shape,
    StepRecord,
    methods_of,
    real_array,
    size_text,
)
from napari_proximal.change import review
from napari_proximal.change._advice import Advice, on_empty_map, on_full_map
from napari_proximal.change._comparison import PairComparison
from napari_proximal.change.alignment import Alignment
from napari_proximal.change.learning import Lesson, Overview, least_sure, margin, questions
from napari_proximal.change.review import CHANGED, UNCLASSIFIED, UNSEEN, Patch, Region

_BINS = 100


@dataclass(frozen=True, eq=False)
class Changes(Remarks):
    """A change map, on the grid of the first date.

    Attributes
    ----------
    score : From 0 to 1; NaN where the dates were not compared.
    settings : Every option used, estimates included. Passing them again repeats the detection.
    marks : The marks that were learnt from, or None.
    lesson : What those marks taught, to `apply` to another pair; or None.
    """

    score: Array = field(repr=False)
    settings: dict[str, Any]
    _comparison: PairComparison = field(repr=False)
    marks: Array | None = field(default=None, repr=False)
    lesson: Lesson | None = field(default=None, repr=False)
    _applied: Lesson | None = field(default=None, repr=False)
    _classes: Any = field(default=CHANGED, repr=False)
    _unseen: Mask | None = field(default=None, repr=False)

    @property
    def threshold(self) -> float:
        """The score above which a pixel has changed."""
        return self.settings["threshold"]

    @property
    def min_area(self) -> int:
        """The least number of pixels in a region that holds no mark."""
        return self.settings["min_area"]

    @property
    def valid(self) -> Mask:
        """Where the dates were compared: both have data, and nothing was excluded or unseen."""
        return ~np.isnan(self.score)

    @property
    def alignment(self) -> Alignment:
        """How the second date was moved: its `shift`, `transform`, `confidence` and `residual`."""
        return self._comparison.alignment

    @property
    def aligned(self) -> Array:
        """The second date on the grid of the first, in its own units; NaN where it has no data."""
        return self._comparison.aligned

    @property
    def difference(self) -> Array:
        """The second date less the first: of the index sought, or else of the mean of the bands.

        It is in their own units, and for radar in decibels. `min_difference` cuts it.
        """
        return self._comparison.difference

    @property
    def provenance(self) -> tuple[StepRecord, ...]:
        """How this map was made, with its marks and its cut as they now are."""
        return (self._comparison.record(self.settings, self.lesson is not None),)

    def methods(self) -> str:
        """A paragraph for a paper: the algorithm, its values and the references."""
        return methods_of(self.provenance)

    @property
    def cloud_cover(self) -> float:
        """The share of the scene that was left out as likely cloud or its shadow."""
        return sum(float(one.hidden.mean()) for one in self._comparison.survey.clouds)

    @property
    def quantity(self) -> str | None:
        """The name of what `difference` measures, if the map was made from it."""
        difference = self._comparison.survey.detector.difference
        is_any = difference.look.name == "any" and self.settings["min_difference"] is None
        return None if is_any else difference.name

    @cached_property
    def _ranked(self) -> tuple[Array, Array]:
        pieces, count = review.label_pieces(self.score, self.threshold, self.marks)
        polarity = self._comparison.polarity(np.s_[:, :])
        table = review.measure(pieces, count, self.score, polarity, self.marks)
        table, labels = review.rank(table, self.min_area)
        return table, labels[pieces]

    @property
    def labels(self) -> Array:
        """The label of each pixel's region, or 0."""
        return self._ranked[1]

    @cached_property
    def mask(self) -> Mask:
        """Where the ground changed."""
        return self.labels > 0

    @cached_property
    def classes(self) -> Array:
        """0 where the ground is unchanged, else the class of change: 2, or a higher mark."""
        return review.classify(self.labels, self._classes, self.marks)

    @cached_property
    def regions(self) -> list[Region]:
        """The connected changes, the surest first."""
        only = review.only_class(self._classes, self.marks)
        return review.list_regions(self._ranked[0], only or review.main_classes(self._counts()))

    def dated(self, region: Region, patch: Patch) -> Region:
        """`region` with the date of the change on these pixels. A pair's changes have none."""
        return region

    def _counts(self) -> Array:
        return review.count_classes(self.labels, self.classes)

    @cached_property
    def direction(self) -> Array:
        """1 in regions that appeared, 2 in those that disappeared, 3 if unsure, 0 elsewhere."""
        return review.directions(self._ranked[0])[self.labels]

    @cached_property
    def _overview(self) -> Overview:
        return Overview.of(self.score, self.marks)

    @cached_property
    def histogram(self) -> Array:
        """The unmarked pixels in 100 equal bins of score from 0 to 1; a sample, if very many."""
        scores = self._overview.open
        return np.histogram(scores[~np.isnan(scores)], _BINS, (0, 1))[0]

    @cached_property
    def advice(self) -> Advice | None:
        """If the map is empty or nearly full: why as `text`, and a `threshold` to try or None."""
        coarse, step = self._overview.open, self._overview.step
        if len(self._ranked[0]):
            return on_full_map(coarse, self.threshold)
        return on_empty_map(self.score, coarse, step, self.threshold, self.min_area, self.marks)

    def with_threshold(
        self, threshold: float | None = None, min_area: int | None = None
    ) -> "Changes":
        """The same score, cut at another threshold or least area."""
        stale = getattr(vars(self).get("advice"), "text", None)
        warnings = tuple(text for text in self.warnings if text != stale)
        settings = _cut_settings(self.settings, threshold, min_area)
        cut = replace(self, settings=settings, warnings=warnings)
        vars(cut).update({k: v for k, v in vars(self).items() if k in ("_overview", "histogram")})
        return cut

    def refine(
        self, marks: Any, on_step: Callback | None = None, *, unclassified: bool = False
    ) -> "Changes":
        """Learn from marks: 0 not marked, 1 unchanged, 2 and above a class of change.

        Pass all marks so far. Marked pixels always end up as marked. With `unclassified`, a change
        that is like no marked one gets the class 254, and not the likeliest of the others.
        253 marks ground as not seen: its score is NaN, and it teaches nothing.
        """
        marks = _check_marks(marks, self.score.shape)
        unseen = marks == UNSEEN
        marks[unseen] = 0
        taught = self._taught(marks, self._applied, unclassified, on_step)
        return taught._without(unseen if unseen.any() else None, on_step)

    def apply(self, lesson: Lesson, on_step: Callback | None = None) -> "Changes":
        """Use the `lesson` of another pair from the same sensor. Later marks add to it."""
        # A threshold that came with the lesson was an estimate for the other pair.
        own = self._comparison.cut if self.threshold == lesson.cut else None
        taught = self.with_threshold(own)._taught(self.marks, lesson, False, on_step)
        return taught._without(self._unseen, on_step)

    def _without(self, unseen: Mask | None, on_step: Callback | None) -> "Changes":
        if unseen is None:
            return self
        said = (*self._comparison.remarks.warnings, self.advice and self.advice.text)
        seen = replace(self, score=self._hidden(unseen, on_step), _unseen=unseen)
        return seen._finished(on_step, tuple(text for text in self.warnings if text not in said))

    def _hidden(self, unseen: Mask, on_step: Callback | None) -> Array:
        return np.where(unseen, np.nan, self.score)

    def _taught(
        self,
        marks: Array | None,
        applied: Lesson | None,
        unclassified: bool,
        on_step: Callback | None,
    ) -> "Changes":
        score, classes, lesson, warnings = self._comparison.learn(
            marks, applied, unclassified, on_step
        )
        taught = type(self)(
            score, dict(self.settings), self._comparison, marks, lesson, applied, classes
        )
        return taught._finished(on_step, warnings)

    def _finished(self, on_step: Callback | None, warnings: tuple[str, ...] = ()) -> Self:
        """With its notes and warnings."""
        said = self._comparison.remarks
        warnings += (self.advice.text,) if self.advice else ()
        vars(self).update(notes=said.notes, warnings=said.warnings + warnings)
        return self

    def least_sure(self) -> tuple[int, int] | None:
        """The unmarked place, as (row, column), where a mark would teach the most."""
        return least_sure(self._overview, self.threshold)

    def questions(self, count: int = 1) -> list[tuple[Region, Mask]]:
        """The unmarked pieces of ground on which a verdict would teach the most, best first.

        Each is a region and its pixels within `bbox`. A near miss, which lies just under the
        threshold, has the label 0.
        """
        asked = []
        margins = margin(Overview.of(self._comparison.score, None).score, self._comparison.cut)
        found = questions(self.score, self._overview, margins, self.threshold, self.marks)
        for box, pixels in islice(found, count):
            score, polarity = np.asarray(self.score[box]), self._comparison.polarity(box)
            corner = box[0].start, box[1].start
            table = review.measure(pixels.astype(np.int32), 1, score, polarity, None, corner)
            (region,) = review.list_regions(table)
            top, left, bottom, right = np.subtract(region.bbox, corner * 2)
            label = int(self.labels[region.point])
            mark = self.regions[label - 1].mark if label else CHANGED
            patch = Patch.of(pixels, 0, corner)
            assert patch is not None
            region = self.dated(replace(region, label=label, mark=mark), patch)
            asked.append((region, pixels[top:bottom, left:right]))
        return asked


def _cut_settings(
    settings: dict[str, Any], threshold: float | None, min_area: int | None
) -> dict[str, Any]:
    """`settings` with another threshold or least area."""
    settings = dict(settings)
    if threshold is not None:
        if not 0 <= threshold <= 1:
            raise ValueError(f"threshold must be between 0 and 1, not {threshold}.")
        settings["threshold"] = float(threshold)
    if min_area is not None:
        if not 0 <= min_area < np.inf:
            raise ValueError(f"min_area must be zero or more, not {min_area}.")
        settings["min_area"] = int(min_area)
    return settings


def _check_marks(marks: Any, shape: Shape) -> Array:
    """A private uint8 copy of `marks`."""
    array = np.ma.filled(real_array(marks, "array of marks"), 0)
    if array.shape != shape:
        raise ValueError(
            f"The marks ({size_text(array.shape)}) must have the size of the first date "
            f"({size_text(shape)})."
        )
    if array.dtype == bool:
        raise ValueError("The marks are true or false. Use 1 for unchanged and 2 for changed.")
    stray = ~((array >= 0) & (array <= UNCLASSIFIED))
    if array.dtype.kind == "f":
        stray |= array != np.floor(array)
    if stray.any():
        raise ValueError(
            f"The marks hold the value {array[stray][0]}. "
            f"Use 0 for not marked, 1 for unchanged, and 2 to {UNCLASSIFIED} for classes of change."
        )
    return np.array(array, np.uint8, order="C")

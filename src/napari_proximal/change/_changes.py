"""What `detect_changes` returns."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from napari_proximal._core import Array, Callback, Mask, Shape, real_array, size_text
from napari_proximal.change.alignment import Alignment
from napari_proximal.change.learning import Lesson, least_sure
from napari_proximal.change.review import (
    CHANGED,
    UNCHANGED,
    Region,
    directions,
    label_pieces,
    list_regions,
    measure,
    rank,
)


class Comparison(Protocol):
    """Two compared dates, in memory or on disk. `lean` is positive where something appeared."""

    alignment: Alignment
    lean: Any

    @property
    def aligned(self) -> Any: ...

    def learn(
        self, marks: Array | None, applied: Lesson | None, on_step: Callback | None
    ) -> tuple[Any, Lesson | None]:
        """The score after `marks` and an `applied` lesson, and all that they teach."""


@dataclass(frozen=True, eq=False)
class Changes:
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
    _comparison: Comparison = field(repr=False)
    marks: Array | None = field(default=None, repr=False)
    lesson: Lesson | None = field(default=None, repr=False)
    _applied: Lesson | None = field(default=None, repr=False)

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
        """Where the dates were compared: both have data, and nothing was excluded."""
        return ~np.isnan(self.score)

    @property
    def alignment(self) -> Alignment:
        """How the second date was moved: its `shift`, `transform` and `confidence`."""
        return self._comparison.alignment

    @property
    def aligned(self) -> Array:
        """The second date on the grid of the first, in its own units; NaN where it has no data."""
        return self._comparison.aligned

    @cached_property
    def _ranked(self) -> tuple[Array, Array]:
        pieces, count = label_pieces(self.score, self.threshold, self.marks)
        table = measure(pieces, count, self.score, self._comparison.lean, self.marks)
        table, labels = rank(table, self.min_area)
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
    def regions(self) -> list[Region]:
        """The connected changes, the surest first."""
        return list_regions(self._ranked[0])

    @cached_property
    def direction(self) -> Array:
        """1 in regions that appeared, 2 in those that disappeared, 0 elsewhere."""
        return directions(self._ranked[0])[self.labels]

    def with_threshold(
        self, threshold: float | None = None, min_area: int | None = None
    ) -> "Changes":
        """The same score, cut at another threshold or least area."""
        return replace(self, settings=_cut_settings(self.settings, threshold, min_area))

    def refine(self, marks: Any, on_step: Callback | None = None) -> "Changes":
        """Learn from marks: 0 not marked, 1 unchanged, 2 changed. Pass all marks so far.

        Marked pixels always end up as marked.
        """
        return self._taught(_check_marks(marks, self.score.shape), self._applied, on_step)

    def apply(self, lesson: Lesson, on_step: Callback | None = None) -> "Changes":
        """Use the `lesson` of another pair from the same sensor. Later marks add to it."""
        return self._taught(self.marks, lesson, on_step)

    def _taught(
        self, marks: Array | None, applied: Lesson | None, on_step: Callback | None
    ) -> "Changes":
        score, lesson = self._comparison.learn(marks, applied, on_step)
        learnt = {"score": score, "marks": marks, "lesson": lesson, "_applied": applied}
        return replace(self, settings=dict(self.settings), **learnt)

    def least_sure(self) -> tuple[int, int] | None:
        """The unmarked place, as (row, column), where a mark would teach the most."""
        return least_sure(self.score, self.threshold, self.marks)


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
    stray = (array != 0) & (array != UNCHANGED) & (array != CHANGED)
    if stray.any():
        raise ValueError(
            f"The marks hold the value {array[stray][0]}. "
            "Use 0 for not marked, 1 for unchanged and 2 for changed."
        )
    return np.array(array, np.uint8, order="C")

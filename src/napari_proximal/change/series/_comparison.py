"""What the two ways of comparing a series share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from napari_proximal._core import (
    Array,
    Callback,
    Mask,
    Remarks,
    Settings,
    StepRecord,
    count_text,
    size_text,
)
from napari_proximal.change._methods import cut_method, step_record
from napari_proximal.change.alignment import MASKS, Alignment, Box
from napari_proximal.change.learning import Lesson
from napari_proximal.change.series._dating import DatedMap
from napari_proximal.change.series._series import Series

# Each method scales its score so that this divides changed ground from unchanged.
CUT = 0.5


@dataclass(frozen=True)
class SeriesAlignment:
    """How the dates were moved: `each` has the `Alignment` of every date, as they were given."""

    each: tuple[Alignment, ...]

    @property
    def residuals(self) -> Array:
        raise ValueError("Residuals of alignment are measured for a pair, and not for a series.")

    @property
    def is_identity(self) -> bool:
        return all(alignment.is_identity for alignment in self.each)

    def __str__(self) -> str:
        moved = [np.hypot(*one.shift) for one in self.each if not one.is_identity]
        if not moved:
            return "The dates were compared as they are."
        return f"Alignment moved {count_text(len(moved), 'date')}, by up to {max(moved):.1f} px."


class SeriesComparison(ABC):
    """The `automatic` map of a series, and the means to learn a better one."""

    automatic: DatedMap
    settings: dict[str, Any]
    remarks = Remarks()
    cut = CUT

    def __init__(self, series: Series, options: Mapping[str, Any]) -> None:
        self.series = series
        self.alignment = SeriesAlignment(tuple(one.alignment for one in series.aligned))
        self.persistence: int = options["persistence"] or (2 if series.sensor == "sar" else 3)
        self.wanted = _wanted(options, series)
        self._asked = dict(options)

    @property
    def score(self) -> Array:
        return self.automatic.score

    def polarity(self, box: Box) -> Array:
        return np.ascontiguousarray(self.automatic.dating.polarity[:, *box])

    @property
    def difference(self) -> Array:
        return np.where(np.isnan(self.score), np.nan, self.automatic.dating.size)

    def record(self, settings: Settings, has_learnt: bool) -> StepRecord:
        """That of a map which was cut by these `settings`."""
        estimates = self.settings | {"threshold": CUT}
        moved = [k for k in ("threshold", "min_area") if settings[k] != estimates[k]]
        asked = self._asked | {name: settings[name] for name in moved}
        used, days = settings, self.series.observations
        dropped = len(self.series.days) - sum(len(day.images) for day in days)
        said = [
            f"The series had {len(days)} usable days from {days[0].day} to {days[-1].day}.",
            f"Images that were empty or all cloud were left out ({dropped})." if dropped else "",
            str(self.alignment),
            *self._method(asked, used, has_learnt),
            f"A change was confirmed by {count_text(self.persistence, 'clear date')}.",
            cut_method(asked, used),
        ]
        return step_record("monitor_changes", asked, used, *said)

    @abstractmethod
    def _method(self, asked: Settings, used: Settings, has_learnt: bool) -> list[str]:
        """What it did, for a paper."""

    @cached_property
    def aligned(self) -> Array:
        """The last usable date, bands first."""
        return self.series.observations[-1].floats(*(slice(0, n) for n in self.series.size))

    @abstractmethod
    def learn(
        self,
        marks: Array | None,
        applied: Lesson | None,
        unclassified: bool,
        on_step: Callback | None,
    ) -> DatedMap:
        """The map after `marks` and an `applied` lesson."""

    @property
    @abstractmethod
    def variances(self) -> Array:
        """Of the noise, as (days, bands)."""

    @abstractmethod
    def departures(self, box: Box) -> tuple[Array, Array]:
        """The signal in a box and what seasons leave of it, as (days, bands, rows, columns)."""


def _wanted(options: Mapping[str, Any], series: Series) -> Mask:
    """The area of interest, less what is to be left out. The rest still teaches the seasons."""
    wanted = np.ones(series.size, bool)
    for name, words in MASKS.items():
        if (mask := options[name]) is not None:
            if np.shape(mask) != wanted.shape:
                raise ValueError(
                    f"The {words} ({size_text(np.shape(mask))}) must have the size of the first "
                    f"date ({size_text(wanted.shape)})."
                )
            wanted &= (np.nan_to_num(np.ma.filled(mask, 0)) != 0) == (name == "aoi")
    if not wanted.any():
        raise ValueError("No ground is left. Check the area of interest and the mask to leave out.")
    return wanted

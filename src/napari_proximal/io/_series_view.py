"""Seeing a series: any two of its dates at a time, such as the clear ones around a change."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from napari_proximal._core import Array, Shape, working_dtype
from napari_proximal.change import Patch, Region, ReviewedMap
from napari_proximal.io._view import SeenDates, View, usual_view
from napari_proximal.io.rasters import Profile, Raster

_STRETCHED = 7  # The dates on which the stretch of a long series is measured.
_STRIP = 512


@dataclass(frozen=True, eq=False, kw_only=True)
class SeenSeries(SeenDates):
    """`rasters` are the two of `every` day that are `shown`. A long series has one `stretch`."""

    changes: Any = field(repr=False)
    every: dict[int, Raster] = field(repr=False)
    shown: tuple[int, int]
    stretch: Array | None = None

    @classmethod
    def over(
        cls, changes: Any, rasters: Sequence[Raster], view: View | None, numbers: tuple[int, ...]
    ) -> "SeenSeries":
        """At first it shows the earliest and the latest clear date."""
        every = {index: _aligned(rasters[index], one) for index, one in changes.images.items()}
        usable, bands = changes.clearest, rasters[0].bands
        if view is None and bands != 3:
            view = View(tuple(numbers[band] for band in usual_view(rasters[0]).bands))
        first, last = shown = usable[0], usable[-1]
        seen = cls(
            (every[first], every[last]), view, numbers, changes=changes, every=every, shown=shown
        )
        if len(usable) < _STRETCHED:
            return seen
        # Seasons and clouds should look like what they are, so the dates are not evened out.
        spread = [usable[k] for k in np.linspace(0, len(usable) - 1, _STRETCHED).astype(int)]
        limits = np.array([seen.between(k, k)._limits[0] for k in spread])
        low, high = limits[:, 0].min(axis=0), limits[:, 1].max(axis=0)
        # Radar or an index may hold one kind of ground, and a change then lies outside its range.
        room = (high - low) * np.array([[0.25], [0.05]]) if bands < 3 else np.zeros((2, 1))
        return replace(seen, stretch=np.array([low - room[0], high + room[1]]))

    @property
    def captions(self) -> tuple[str, str]:
        before, after = (str(self.changes.dates[index]) for index in self.shown)
        return before, after

    def between(self, before: int, after: int) -> "SeenSeries":
        return replace(self, rasters=(self.every[before], self.every[after]), shown=(before, after))

    def around(self, patch: Patch, region: Region | None = None) -> "SeenSeries":
        day = region.date if region and region.date else self.changes.date_of(patch)
        return self.between(*self.changes.history(patch, day).around(day))

    def picture(self, date: int) -> Raster:
        """The colours of one of the two on show, which are worked out where they are read."""
        self._limits  # noqa: B018 (measured now, and not by the thread that draws)
        pixels, size = partial(_coloured, self, date), self.rasters[date].size
        return Raster(
            self.captions[date], (), (0, 1, 2), size, np.dtype(np.uint8), pixels, Profile()
        )

    def measured(self, reviewed: ReviewedMap) -> ReviewedMap:
        """No two dates hold for every region. Each has its `size` instead."""
        return reviewed

    @cached_property
    def _limits(self) -> list[Array]:
        return super()._limits if self.stretch is None else [self.stretch] * 2


def _coloured(
    seen: SeenDates, date: int, plane: Shape, bands: Sequence[int], *window: Any
) -> Array:
    *spans, step = window
    rows, columns = (slice(span.start // step, -(-span.stop // step)) for span in spans)
    return np.moveaxis(seen.colours(date, (rows, columns), step), -1, 0)[list(bands)]


def _aligned(raster: Raster, image: Any) -> Raster:
    if image.is_as_given:
        return raster
    return replace(
        raster,
        indexes=tuple(range(raster.bands)),
        size=tuple(image.size),
        stored=np.dtype(working_dtype(raster.stored)),
        pixels=partial(_moved, image),
        can_miss=True,
        alpha=None,
    )


def _moved(
    image: Any, plane: Shape, bands: Sequence[int], rows: slice, columns: slice, step: int
) -> Array:
    height = -(-_STRIP // step) * step
    strips = (
        slice(top, min(top + height, rows.stop)) for top in range(rows.start, rows.stop, height)
    )
    parts = [image.floats(strip, columns)[list(bands), ::step, ::step] for strip in strips]
    return np.concatenate(parts, axis=1)

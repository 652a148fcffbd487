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
    """`rasters` are the two of `every` date that are `shown`. A long series has one `stretch`."""

    changes: Any = field(repr=False)
    every: tuple[Raster, ...] = field(repr=False)
    shown: tuple[int, int]
    stretch: Array | None = None

    @classmethod
    def over(
        cls, changes: Any, rasters: Sequence[Raster], view: View | None, numbers: tuple[int, ...]
    ) -> "SeenSeries":
        """At first it shows the earliest and the latest usable date."""
        every, usable = tuple(map(_aligned, rasters, changes.images)), changes.usable
        if view is None and every[0].bands != 3:
            view = View(tuple(numbers[band] for band in usual_view(every[0]).bands))
        first, last = shown = usable[0], usable[-1]
        seen = cls(
            (every[first], every[last]), view, numbers, changes=changes, every=every, shown=shown
        )
        if len(usable) < _STRETCHED:
            return seen
        # Seasons and clouds should look like what they are, so the dates are not evened out.
        spread = [usable[k] for k in np.linspace(0, len(usable) - 1, _STRETCHED).astype(int)]
        limits = np.array([seen.between(k, k)._limits[0] for k in spread])
        ends = np.quantile(limits[:, 0], 0.2, axis=0), np.quantile(limits[:, 1], 0.8, axis=0)
        return replace(seen, stretch=np.array(ends))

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
        return SeenDates._limits.func(self) if self.stretch is None else [self.stretch] * 2


def _coloured(
    seen: SeenDates, date: int, plane: Shape, bands: Sequence[int], *window: Any
) -> Array:
    *spans, step = window
    rows, columns = (slice(span.start // step, -(-span.stop // step)) for span in spans)
    return np.moveaxis(seen.colours(date, (rows, columns), step), -1, 0)[list(bands)]


def _aligned(raster: Raster, image: Any) -> Raster:
    if image.alignment.is_identity and raster.size == tuple(image.size):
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

"""A series of dates under review: opening it, and putting it on one grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._core import Callback, count_text, describe, thread_count
from napari_proximal._running._graph import run_tiles
from napari_proximal._running._tiles import Tile
from napari_proximal._running.review._areas import OnNote
from napari_proximal._running.review._date import Date
from napari_proximal._running.review._pair import RADAR, Pair
from napari_proximal._running.review._quality import flag, own_quality, preset_for
from napari_proximal.change import TILES_AT_ONCE, Acquisition, monitor, monitor_changes
from napari_proximal.io import (
    Raster,
    SavedReview,
    SeenDates,
    SeenSeries,
    SeriesImage,
    View,
    as_raster,
    common_ground,
    in_units,
    matched,
    on_grid_of,
    open_series,
    planes_of,
    with_days,
    with_roles,
)


@dataclass(frozen=True, eq=False)
class DateSeries(Pair):
    """Any number of dates, as `rasters` on the whole grid of the first.

    `before` and `after` are the first and the last. Its map is always held in memory.
    """

    rasters: tuple[Raster, ...]
    scheduler: Any = None

    @classmethod
    def of(cls, dates: tuple[Date, ...], tiling: dict[str, Any] | None = None) -> "DateSeries":
        first, *others = sources = list(map(in_units, matched([date.usable for date in dates])))
        for other in others:
            common_ground(first, other)  # It refuses a date that lies elsewhere, by name.
        rasters = first, *(on_grid_of(first, other) for other in others)
        window, scheduler = (
            np.s_[0 : first.size[0], 0 : first.size[1]],
            (tiling or {}).get("scheduler"),
        )
        return cls(
            dates, first, rasters[-1], window, None, (first, sources[-1]), rasters, scheduler
        )

    @cached_property
    def numbers(self) -> tuple[int, ...]:
        return super().numbers

    @property
    def title(self) -> tuple[str, str]:
        days = [str(date.day) for date in self.dates]
        return min(days), max(days)

    def matches(self, saved: SavedReview, on_step: Callback | None) -> bool:
        """Whether a review lies on this grid, and most of its dates are among these."""
        first = saved.dates[0]
        is_on_grid = (first.shape[:2], first.georeference) == (self.before.size, self.grid)
        kept = len(self.dates) - len(self.added_to(saved, on_step))
        return saved.is_series and is_on_grid and 2 * kept > min(len(saved.dates), len(self.dates))

    def added_to(self, saved: SavedReview, on_step: Callback | None) -> list[Date]:
        """The dates that a review lacks."""

        def is_in(date: Date) -> bool:
            alike = (one for one in saved.dates if date.day == one.day or date.name == one.name)
            return any(date.matches(one, on_step) for one in alike)

        return [date for date in self.dates if not is_in(date)]

    def seen(self, changes: Any, view: View | None) -> SeenDates:
        return SeenSeries.over(changes, self.rasters, view, self.numbers)

    def detect(self, options: dict[str, Any], on_step: Callback | None) -> Any:
        def run(work: Callable[[Any], Any], boxes: Sequence[Any], keep: Callable[..., Any]) -> None:
            run_tiles(
                _OnCore(work),
                [Tile(box, box) for box in boxes],
                lambda tile, found: keep(tile.core, found),
                self.scheduler,
                on_step,
                "Searching for steps",
                min(thread_count(), TILES_AT_ONCE),
            )

        tool = describe(monitor_changes)
        given = tool.settings(tool.bind(None, None, **options), {}) | {"channel_axis": None}
        roles, asked = list(self.before.roles), str(given["look_for"])
        if given["sensor"] == "auto" and RADAR & set(roles):
            given["sensor"] = "sar"
        given["look_for"] = self._look_for(asked, roles, given["sensor"] == "sar")
        dated = zip(self.rasters, self.dates, strict=True)
        images = [Acquisition(raster, one.day, one.name) for raster, one in dated if one.day]
        changes = monitor(images, roles, given, on_step, run)
        changes.settings["look_for"] = asked  # It holds for other files too.
        return changes


@dataclass(frozen=True)
class _OnCore:
    work: Callable[[Any], Any]

    def __call__(self, tile: Tile) -> Any:
        return self.work(tile.core)


def series_images(
    series: Any, channel_axis: int | None = None, roles: str | None = None, **how: Any
) -> list[SeriesImage]:
    """From a file, a folder, a pattern, a stack, or a list of files, rasters or arrays."""
    images = _opened(series, channel_axis, how)
    return [replace(image, raster=with_roles(image.raster, roles)) for image in images]


def _opened(series: Any, channel_axis: int | None, how: dict[str, Any]) -> list[SeriesImage]:
    is_list = isinstance(series, list | tuple)
    if not (sources := list(series) if is_list else [series]):
        raise ValueError("The series is empty.")
    if all(isinstance(one, str | Path) for one in sources):
        return open_series(sources, channel_axis=channel_axis, **how)
    if is_list and channel_axis is not None and channel_axis > 0:
        channel_axis -= 1  # It counts the axis of time.
    images = []
    for number, one in enumerate(sources, start=1):
        if not isinstance(one, SeriesImage):
            array = one if hasattr(one, "shape") else np.asarray(one)
            raster = as_raster(
                array, None, channel_axis, f"image {number}" if is_list else "series"
            )
            one = SeriesImage(Path(raster.name).name, raster)
        images.append(one)
    return images


def dated(
    images: Sequence[SeriesImage],
    days: Any,
    on_note: OnNote,
    quality: Any = None,
    flags: str | None = None,
) -> list[Date]:
    """The dates of `images`, in order of time. `days` are what `with_days` takes."""
    images = with_days(images, days, on_note)
    for note in dict.fromkeys(note for image in images for note in image.raster.notes):
        on_note(note)
    return sorted(as_dates(images, quality, flags), key=lambda date: str(date.day))


def as_dates(
    images: Sequence[SeriesImage], quality: Any = None, flags: str | None = None
) -> list[Date]:
    """`quality` is the number of a band (from 1), or a series of quality bands or cloud masks."""
    bands: list[Any] = [_own_quality(image.raster) for image in images]
    if isinstance(quality, int):
        bands = [quality - 1] * len(images)
    elif str(quality).lower() == "none":
        bands = [None] * len(images)
    elif quality is not None:
        masks = series_images(quality, codes=True)
        masks = planes_of(masks[0], len(images)) if len(masks) == 1 else masks
        if len(masks) != len(images):
            raise ValueError(
                f"There are {count_text(len(masks), 'quality band')} or masks for "
                f"{count_text(len(images), 'date')}. Give one for each, in the same order."
            )
        bands, flags = (
            [mask.raster for mask in masks],
            flags or preset_for(masks[0].name) or "cloud_mask",
        )
    dates = []
    for image, band in zip(images, bands, strict=True):
        flagged = None if band is None else flag(image.raster, band, flags, may_hide_all=True)
        raster = replace(image.raster, name=image.name)
        dates.append(
            Date(image.name, raster, image.path, quality=flagged, day=image.day, part=image.part)
        )
    return dates


def _own_quality(raster: Raster) -> Raster | None:
    return None if (band := own_quality(raster)) is None else raster.select([band])

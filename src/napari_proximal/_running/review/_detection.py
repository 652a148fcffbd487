"""From two dates to the change map on which a review begins."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from napari_proximal._core import Array, Callback, Progress, cancels
from napari_proximal._running._memory import needs_tiling
from napari_proximal._running._scenes import process_scene
from napari_proximal._running.review._areas import OnNote, area_on
from napari_proximal._running.review._date import Date
from napari_proximal._running.review._truth import open_truth, truth_on
from napari_proximal.change import (
    MASKS,
    PAIR_SETTINGS,
    Codes,
    Lesson,
    Patch,
    Review,
    Truth,
    Window,
    detect_changes,
)
from napari_proximal.io import (
    INDEXES,
    PIXELS,
    Georeference,
    Raster,
    SavedReview,
    SeenDates,
    View,
    bands_for,
    bands_last,
    common_ground,
    corresponding_bands,
    cropped,
    matched,
    on_common_ground,
    pixel_area_of,
    usual_view,
)

_ARRAYS = (*MASKS, "tie_points")


@dataclass(frozen=True, eq=False)
class Pair:
    """Two dates on the ground that they share, which is `window` of the first.

    `before` and `after` have the bands that are compared, matched by role; `sources` are the same
    on their own grids. `tiling` holds the options of `process_scene`; it is None for a pair that
    is held in memory.
    """

    dates: tuple[Date, Date]
    before: Raster
    after: Raster
    window: Window
    tiling: dict[str, Any] | None
    sources: tuple[Raster, Raster]

    @classmethod
    def of(cls, dates: tuple[Date, Date], tiling: dict[str, Any] | None = None) -> "Pair":
        first, second = matched([date.usable for date in dates])
        before, after = common_ground(first, second)
        corner = np.round(on_common_ground(np.zeros((1, 2)), before, first))[0].astype(int).tolist()
        rows, columns = (slice(k, k + n) for k, n in zip(corner, before.size, strict=True))
        is_large = any(needs_tiling(date.shape, 0, "detect_changes") for date in (before, after))
        if tiling is None and is_large:
            tiling = {}
        return cls(dates, before, after, (rows, columns), tiling, (first, second))

    @property
    def is_scene(self) -> bool:
        return self.tiling is not None

    @property
    def grid(self) -> Georeference | None:
        return self.before.georeference

    @property
    def richer(self) -> Raster:
        """The date with more bands, whose numbers a view uses."""
        return max((date.usable for date in self.dates), key=lambda date: date.bands)

    @property
    def numbers(self) -> tuple[int, ...]:
        """The number that a view gives to each band that is compared."""
        dates = [date.usable for date in self.dates]
        bands = corresponding_bands(dates)
        own = bands[dates.index(self.richer)]
        return tuple(own if len(own) == max(map(len, bands)) else max(bands, key=len))

    def bands_for(self, roles: Sequence[str]) -> tuple[int, ...] | None:
        """The numbers of the bands that have these roles on both dates."""
        bands = bands_for(roles, self.before, self.after)
        return bands and tuple(self.numbers[band] for band in bands)

    @property
    def usual_view(self) -> View:
        """True colour if possible, with NDVI if both dates state how to get reflectances."""
        shown = usual_view(max(self.before, self.after, key=lambda date: date.bands))
        view = View(tuple(self.numbers[band] for band in shown.bands))
        is_calibrated = all(date.raster.profile.scales for date in self.dates)
        if is_calibrated and (bands := self.bands_for(INDEXES["NDVI"])):
            return replace(view, index="NDVI", index_bands=bands)
        return view

    def identify(self, on_step: Callback | None, on_note: OnNote) -> None:
        """Fingerprint every pixel of each date that can still be read."""
        for date in self.dates:
            try:
                date.identify(on_step)
            except ValueError as error:
                on_note(f"The review knows “{date.name}” only by its middle. {error}")

    def matches(self, saved: SavedReview, on_step: Callback | None) -> bool:
        """Whether a review was made on these dates."""
        pairs = zip(self.dates, saved.dates, strict=True)
        return all(now.matches(then, on_step) for now, then in pairs)

    def checked(self, view: View) -> View:
        """Refuse a view of bands that the dates lack."""
        SeenDates((self.before, self.after), view, self.numbers)
        return view

    def carry(self, tie_points: Array) -> Array:
        """Tie points on the two dates, as points of `before` and `after`."""
        points = np.atleast_2d(np.asarray(tie_points, float))
        if points.shape[1:] != (4,):
            return tie_points  # The detector says what is wrong with them.
        halves, placed = np.hsplit(points, 2), (self.before, self.after)
        return np.hstack(list(map(on_common_ground, halves, self.sources, placed)))

    def truth(self, source: Any, review: Review, on_note: OnNote, codes: Codes = None) -> Truth:
        """A truth on the map's grid. Pixels may be counted on the whole first date."""
        if isinstance(source, Truth):
            return source
        first, corner = self.dates[0].raster, (self.window[0].start, self.window[1].start)
        source = open_truth(source)
        if isinstance(source, Raster):
            if source.georeference is None and source.size == first.size != self.before.size:
                source = cropped(source, *corner, self.before.size)
        elif source.crs == PIXELS:
            source = replace(
                source, shapes=shapely.transform(source.shapes, lambda xy: xy - corner[::-1])
            )
        return truth_on(self.before, source, review, on_note, codes)

    def detect(self, options: dict[str, Any], on_step: Callback | None) -> Any:
        options = options | {"on_step": on_step}
        if self.tiling is not None:
            options |= self.tiling | {"channel_axis": 0}
            return process_scene("detect_changes", self.before, self.after, **options)
        options["channel_axis"] = -1 if len(self.numbers) > 1 else None
        return detect_changes(bands_last(self.before), bands_last(self.after), **options)


@dataclass(frozen=True, eq=False)
class Detection:
    """A finished run: the map before any mark, and in `saved` what its review begins with.

    `saved` has no dates or settings. `started_from` is the earlier review that it continues.
    """

    pair: Pair
    unmarked: Any
    saved: SavedReview
    started_from: Review | None
    _seen: dict[View | None, SeenDates] = field(default_factory=dict, init=False)

    @cached_property
    def pixel_area(self) -> Any:
        return pixel_area_of(self.pair.grid, self.pair.before.size)

    def seen(self, view: View | None) -> SeenDates:
        """The last is kept, since its stretch is measured on both whole dates."""
        if (seen := self._seen.get(view)) is None:
            pair = self.pair
            seen = SeenDates.of(self.unmarked, pair.before, view, pair.after.profile, pair.numbers)
            self._seen.clear()
            self._seen[view] = seen
        return seen


@dataclass(frozen=True, eq=False)
class Request:
    """What to detect. The marks of `earlier` carry over if it was made on the same dates.

    `exclude` and `aoi` are whatever `area_on` takes, a patch, or a function that gives one of them.
    `teacher` is a review of another pair, whose lesson and classes are applied.
    """

    dates: tuple[Date, Date]
    options: dict[str, Any]
    exclude: Any = None
    aoi: Any = None
    tie_points: Array | None = None
    earlier: SavedReview | None = None
    must_continue: bool = False
    teacher: SavedReview | None = None
    tiling: dict[str, Any] | None = None

    @classmethod
    def resuming(cls, saved: SavedReview, dates: tuple[Date, Date]) -> "Request":
        drawn = saved.exclude, saved.aoi, saved.tie_points
        return cls(dates, saved.settings, *drawn, earlier=saved, must_continue=True)

    @property
    def lesson(self) -> Lesson | None:
        return lesson_of(self.teacher) if self.teacher else None

    def run(self, on_step: Callback | None, on_note: OnNote) -> Detection:
        cancels(on_step, Progress(stage="Reading the dates"))
        for date in self.dates:  # Fingerprint each now, in case its file changes later.
            date.describe()
        pair = Pair.of(self.dates, self.tiling)
        saved = SavedReview((), {}, Review(pair.before.size), applied=self.lesson)
        earlier = self.earlier if self._continues(pair, on_step) else None
        if earlier is None and (view := pair.usual_view).index:
            saved = replace(saved, view=view)
        if earlier is not None:
            saved = replace(saved, review=earlier.review, applied=self.lesson or earlier.applied)
            with suppress(ValueError):  # One of its bands may have become the quality band.
                saved = replace(saved, view=earlier.view and pair.checked(earlier.view))
        if self.teacher and len(self.teacher.review.classes) >= len(saved.review.classes):
            saved = replace(saved, review=saved.review.with_classes(self.teacher.review.classes))

        exclude, aoi = self._areas(pair, on_note)
        options = {name: value for name, value in self.options.items() if name not in _ARRAYS}
        for name, patch in (("exclude", exclude), ("aoi", aoi)):
            if patch is not None:
                options[name] = patch.mask(self.dates[0].raster.size)[pair.window]
        saved = replace(saved, exclude=exclude, aoi=aoi)
        if self.tie_points is not None and options.get("align", True):
            saved = replace(saved, tie_points=np.asarray(self.tie_points))
            options["tie_points"] = pair.carry(self.tie_points)
        unmarked = pair.detect(options, on_step)
        alignment = earlier.alignment if earlier and self.must_continue else unmarked.alignment
        saved = replace(saved, alignment=str(alignment))
        if saved.applied is not None:
            unmarked = unmarked.apply(saved.applied, on_step)
        return Detection(pair, unmarked, saved, earlier.review if earlier else None)

    def _areas(self, pair: Pair, on_note: OnNote) -> tuple[Patch | None, Patch | None]:
        first, areas = self.dates[0].raster, list[Patch | None]()
        for source, what in ((self.exclude, "area to leave out"), (self.aoi, "area of interest")):
            source = source() if callable(source) else source
            if source is not None and not isinstance(source, Patch):
                may_miss = not areas
                source = Patch.of(area_on(first, source, on_note, what, may_miss=may_miss), 1)
            areas.append(source)
        exclude, aoi = areas
        if exclude is not None and exclude.area == math.prod(first.size):
            raise ValueError(
                "The area to leave out is all of the first date. If it is a quality band, such as "
                "SCL or QA_PIXEL, give it as the date's quality instead."
            )
        if aoi is not None and not aoi.mask(first.size)[pair.window].any():
            raise ValueError("The area of interest misses the ground that both dates cover.")
        return exclude, aoi

    def _continues(self, pair: Pair, on_step: Callback | None) -> bool:
        if self.earlier is None:
            return False
        for then, now in zip(self.earlier.dates, self.dates, strict=True):
            if not now.matches(then, on_step):
                if self.must_continue:
                    raise ValueError(
                        f"“{now.name}” is not the image that this review was made on. Open the "
                        "original (with the same bands), then open the review again."
                    )
                return False
        is_same_ground = self.earlier.review.shape == pair.before.size
        if self.must_continue and not is_same_ground:
            raise ValueError("The dates no longer share the ground that this review was made on.")
        return is_same_ground


def lesson_of(saved: SavedReview) -> Lesson | None:
    """What a review has to teach: by its own marks, or else what it was taught."""
    return saved.lesson or saved.applied


def transferable_settings(saved: SavedReview) -> dict[str, Any]:
    """Those of a review's settings that hold for any pair."""
    own = (*PAIR_SETTINGS, "channel_axis")
    return {name: value for name, value in saved.settings.items() if name not in own}


def plain_settings(changes: Any) -> dict[str, Any]:
    """The settings of a map, without the arrays that a review stores on their own."""
    return {name: value for name, value in changes.settings.items() if name not in _ARRAYS}

"""From the dates to the change map on which a review begins."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from napari_proximal._core import Array, Callback, Progress, cancels
from napari_proximal._running.review._areas import OnNote, area_on
from napari_proximal._running.review._date import Date
from napari_proximal._running.review._pair import Pair
from napari_proximal._running.review._series import DateSeries
from napari_proximal.change import (
    MASKS,
    PAIR_SETTINGS,
    Lesson,
    Patch,
    Review,
)
from napari_proximal.io import (
    INDEXES,
    PixelSize,
    SavedReview,
    SeenDates,
    View,
    pixel_area_of,
)

_ARRAYS = (*MASKS, "tie_points")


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
        before = self.pair.before
        return pixel_area_of(self.pair.grid, before.size, PixelSize.of(before.profile))

    def seen(self, view: View | None) -> SeenDates:
        """The last is kept, since its stretch is measured on both whole dates."""
        if (seen := self._seen.get(view)) is None:
            seen = self.pair.seen(self.unmarked, view)
            self._seen.clear()
            self._seen[view] = seen
        return seen


@dataclass(frozen=True, eq=False)
class Request:
    """What to detect. The marks of `earlier` carry over if it was made on the same dates.

    Dates that have a day are a series, which may have more than `earlier` had. `known` is then what
    the earlier map showed.
    `exclude` and `aoi` are whatever `area_on` takes, a patch, or a function that gives one of them.
    `teacher` is a review of another pair, whose lesson and classes are applied.
    """

    dates: tuple[Date, ...]
    options: dict[str, Any]
    exclude: Any = None
    aoi: Any = None
    tie_points: Array | None = None
    earlier: SavedReview | None = None
    must_continue: bool = False
    teacher: SavedReview | None = None
    tiling: dict[str, Any] | None = None
    known: Patch | None = None

    @classmethod
    def resuming(cls, saved: SavedReview, dates: tuple[Date, ...]) -> "Request":
        drawn = saved.exclude, saved.aoi, saved.tie_points
        return cls(dates, saved.settings, *drawn, earlier=saved, must_continue=True)

    @property
    def lesson(self) -> Lesson | None:
        return lesson_of(self.teacher) if self.teacher else None

    def run(self, on_step: Callback | None, on_note: OnNote) -> Detection:
        cancels(on_step, Progress(stage="Reading the dates"))
        dates = tuple(date.as_one_of(len(self.dates)) for date in self.dates)
        for date in dates:  # Fingerprint each now, in case its file changes later.
            date.describe()
        pair: Pair
        if dates[0].day:
            pair = DateSeries.of(dates, self.tiling)
        else:
            pair = Pair.of(dates, self.tiling).measuring(self.options)
        if self.teacher and self.teacher.is_series != isinstance(pair, DateSeries):
            raise ValueError(
                "A review of a pair cannot teach a series, nor one of a series a pair."
            )
        saved = SavedReview((), {}, Review(pair.before.size), applied=self.lesson)
        earlier = self.earlier if self._continues(pair, on_step) else None
        if earlier is None and (view := pair.usual_view).index:
            saved = replace(saved, view=view)
        if earlier is not None:
            review, is_added_to = earlier.review, bool(pair.added_to(earlier, on_step))
            if is_added_to:
                review = review.with_arrival(max(d.day for d in earlier.dates if d.day), self.known)
            saved = replace(saved, review=review, applied=self.lesson or earlier.applied)
            if self.must_continue or is_added_to:
                saved = replace(saved, numbering=earlier.numbering)
            saved = replace(saved, view=earlier.view and _fitting(earlier.view, pair))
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
        is_as_found = earlier and self.must_continue and "transform" in earlier.settings
        alignment = earlier.alignment if earlier and is_as_found else unmarked.alignment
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
        if self.earlier.is_series or isinstance(pair, DateSeries):
            return pair.matches(self.earlier, on_step)
        for then, now in zip(self.earlier.dates, pair.dates, strict=True):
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


def _fitting(view: View, pair: Pair) -> View | None:
    """As much of a view as is left, if one of its bands is no longer compared.

    An index whose bands have other roles, as a guessed one may, takes the right ones.
    """
    roles = INDEXES.get(view.index or "", ())
    if roles and (bands := pair.bands_for(roles)):
        own = dict(enumerate(pair.richer.roles))
        # Any nir, or any swir, will do.
        kinds = [own.get(band, "")[:3] for band in view.index_bands]
        if all(kinds) and kinds != [role[:3] for role in roles]:
            view = replace(view, index_bands=bands)
    for option in (view, replace(view, bands=pair.usual_view.bands)):
        with suppress(ValueError):
            return pair.checked(option)
    return None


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

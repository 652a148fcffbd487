"""The steps of a review, as Python, the command and the window take them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias
from warnings import warn

import numpy as np

from napari_proximal import change
from napari_proximal._core import Array, Callback, checkpoint, size_text
from napari_proximal._running.review._areas import codes_of, footprints_on, spared
from napari_proximal._running.review._date import Date
from napari_proximal._running.review._detection import Request
from napari_proximal._running.review._quality import flag, own_quality
from napari_proximal._running.review._saving import Origin
from napari_proximal._running.review._series import dated, series_images
from napari_proximal._running.review._state import ReviewState
from napari_proximal.change import (
    CHANGED,
    NO_CHANGE,
    UNCHANGED,
    Accuracy,
    AreaRow,
    Codes,
    DatedChanges,
    Entry,
    Patch,
    PlaceHistory,
    Review,
    Truth,
)
from napari_proximal.io import (
    ClientMap,
    PathLike,
    PixelSize,
    drawn_polygon,
    export_changes,
    load_review,
    stated_day,
    trace,
    with_roles,
)

Regions: TypeAlias = Entry | int | Iterable[Entry | int]


@dataclass(frozen=True, eq=False, repr=False)
class ChangeReview(ReviewState):
    """A change map under review, from `review_changes`, `review_series` or `open_review`.

    Each step returns a new review and leaves this one as it is. The map learns from the steps when
    it is next asked for. A region is given as an entry of `regions`, or by its ID; a class by its
    name; a point as (row, column).

    Attributes
    ----------
    changes : The map that the marks have taught, before any outline is frozen into it.
    """

    # The files that this review, or one with the same beginning, has read or written.
    _origins: dict[Path, Origin] = field(default_factory=dict)

    @property
    def regions(self) -> list[Entry]:
        """Every region, judged or pending, by ID."""
        return list(self.reviewed.entries)

    @property
    def classes(self) -> dict[str, int]:
        """The name of each class, and its value in marks and in `class_map`."""
        return {one.name: mark for mark, one in enumerate(self.review.classes, CHANGED)}

    @property
    def class_map(self) -> Array:
        """The class of each pixel in accepted and pending regions, and 0 elsewhere.

        Among several classes, a region for which no mark speaks is unclassified: 254.
        """
        return np.asarray(self.reviewed.classes())

    def with_classes(self, classes: Sequence[str | tuple[str, str]]) -> "ChangeReview":
        """Name up to nine classes of change. Each may be (name, "#rrggbb")."""
        return self._then(self.review.with_classes(classes))

    def with_footprints(self, polygons: PathLike) -> "ChangeReview":
        """Review the polygons of a file, such as buildings or parcels, instead of regions."""
        footprints = footprints_on(self.detection.pair.before, polygons, self.on_note)
        return self._then(self.review.with_footprints(footprints))

    def with_threshold(
        self, threshold: float | None = None, min_area: int | None = None
    ) -> "ChangeReview":
        """Cut the pending regions otherwise. Those that were judged stay as they are."""
        cut = self.learnt.cut_at(self.threshold, self.min_area).with_threshold(threshold, min_area)
        return replace(self, threshold=cut.threshold, min_area=cut.min_area)

    def with_view(
        self, bands: Sequence[int] | None = None, index: str | None = None
    ) -> "ChangeReview":
        """Choose three `bands` for the report's pictures, and an `index` to measure on regions.

        An index is "ndvi", "nbr" or "ndwi", with its bands if need be ("ndvi:4,3"), or any two
        bands ("5,2"). Bands are counted from 1, in the date that has more.
        """
        pair = self.detection.pair
        view = self.view or pair.usual_view
        view = view if bands is None else replace(view, bands=tuple(band - 1 for band in bands))
        view = view if index is None else view.with_index(index, pair.bands_for)
        return replace(self, view=pair.checked(view))

    def accept(self, region: Regions, name: str | int | None = None) -> "ChangeReview":
        """Freeze a region's outline and ID, as the class `name` or else as the one predicted.

        A list of regions is judged in one step, which one `undo` takes back.
        """
        mark = None if name is None else self.review.mark_of(name)
        return self._then(change.judge_all(self.review, self._entries(region), mark))

    def reject(self, region: Regions) -> "ChangeReview":
        """Say that a region, or each of a list, did not change."""
        return self._then(change.judge_all(self.review, self._entries(region), UNCHANGED))

    def withdraw(self, region: Entry | int) -> "ChangeReview":
        """Take a verdict back, and leave that ground to the map."""
        return self._then(change.withdraw(self.review, self._entry(region)))

    def annotate(self, region: Entry | int, text: str) -> "ChangeReview":
        """Set a region's note."""
        return self._then(change.annotate(self.review, self._entry(region), text))

    def turn(self, region: Entry | int, direction: str) -> "ChangeReview":
        """Accept a region as "appeared" or "disappeared"."""
        return self._then(change.turn(self.review, self._entry(region), direction))

    def redate(self, region: Entry | int, day: Any) -> "ChangeReview":
        """Accept a region of a series with another date: a date, a datetime64 or ISO text."""
        day, days = change.day_of(day), self._series.dates
        if not min(days) < day <= max(days):
            raise ValueError(f"{day} must lie after {min(days)}, and no later than {max(days)}.")
        return self._then(change.redate(self.review, self._entry(region), day))

    def history(self, place: Any) -> PlaceHistory:
        """What each date of a series saw at a point, or in a region, and the steps that fit it."""
        if np.shape(place) == (2,):
            return self._series.history((round(place[0]), round(place[1])))
        entry = self._entry(place)
        return self._series.history(entry.footprint(), entry.region.date)

    def with_dates(
        self,
        series: Any,
        dates: Any = None,
        *,
        roles: str | None = None,
        quality: Any = None,
        quality_flags: str | None = None,
        channel_axis: int | None = None,
    ) -> "ChangeReview":
        """Add images to a series, given as for `review_series`. Every verdict stays.

        `new_regions` then lists what they have brought. An image that it has is passed over.
        """
        images = series_images(series, channel_axis, roles=roles)
        return self.adding(dated(images, dates, self.on_note, quality, quality_flags))

    def adding(self, dates: Sequence[Date]) -> "ChangeReview":
        known, pair, saved = self._series.known(), self.detection.pair, self.complete_snapshot()
        if not (added := replace(pair, dates=tuple(dates)).added_to(saved, self.on_step)):
            raise ValueError(
                f"The review has {', '.join(date.name for date in dates[:3])} already."
            )
        request = replace(Request.resuming(saved, (*pair.dates, *added)), known=known)
        review = ChangeReview.of(request, self.on_step, self.on_note)
        return replace(review, _origins=self._origins)

    @property
    def new_regions(self) -> list[Entry]:
        """The pending regions that the dates last added have brought, or have confirmed."""
        return [entry for entry in self.reviewed.entries if entry.is_new]

    @property
    def _series(self) -> DatedChanges:
        if not isinstance(changes := self.changes, DatedChanges):
            raise ValueError("This is a review of a pair, which has no dates but its two.")
        return changes

    def add(self, place: Any, name: str | int | None = None) -> "ChangeReview":
        """Accept a change that was missed: a polygon, or one point that grows to the edges."""
        review, mark = self.review, self.review.mark_of(name or CHANGED)
        if np.shape(place) == (2,):
            point = round(place[0]), round(place[1])
            seen = self.seen.around(Patch.at(point, review.shape))
            patch = change.grow(seen.read, review.shape, point)
            polygon = None
        else:
            patch, polygon = drawn_polygon(place, review.shape)
        return self._then(
            change.add(review, self.changes, patch, mark, polygon, self.numbering.next_id)
        )

    def redraw(self, region: Entry | int, polygon: Any) -> "ChangeReview":
        """Accept a region with another outline."""
        drawn = drawn_polygon(polygon, self.review.shape)
        return self._then(change.redraw(self.review, self._entry(region), *drawn))

    def split(self, region: Entry | int, line: Any) -> "ChangeReview":
        """Accept the parts into which a line of points cuts a region."""
        entry = self._entry(region)
        return self._then(change.split(self.review, entry, line, self.numbering.next_id))

    def merge(self, regions: Sequence[Entry | int]) -> "ChangeReview":
        """Accept several regions as one."""
        return self._then(change.join(self.review, self._entries(regions)))

    def paint(self, marks: Any) -> "ChangeReview":
        """Add marks that teach the map: 0 none, 1 unchanged, or a value of `classes`.

        253 marks ground as not seen, such as a cloud: it leaves the map, and teaches nothing.
        """
        marks, review = np.asarray(marks), self.review
        if marks.shape != review.shape:
            sizes = size_text(marks.shape), size_text(review.shape)
            raise ValueError("The marks ({}) must have the size of the map ({}).".format(*sizes))
        if marks.dtype == bool or not np.isin(marks, review.brushes).all():
            raise ValueError(
                f"A mark is 0 (none), 1 (unchanged), 253 (not seen) or one of {self.classes}."
            )
        patch = Patch.of(marks != 0, marks)
        return self if patch is None else self._then(review.paint(patch))

    def undo(self) -> "ChangeReview":
        """Take back the last step."""
        return self._then(self.review.undo())

    def redo(self) -> "ChangeReview":
        """Take again the last step that was undone."""
        return self._then(self.review.redo())

    def with_sample(self, size: int = 100, seed: int | None = None) -> "ChangeReview":
        """Draw a random sample of about `size` pixels, stratified by the map's classes."""
        return self._then(self.review.with_sample(change.draw_sample(self.reviewed, size, seed)))

    def with_more_points(self, size: int = 100, seed: int | None = None) -> "ChangeReview":
        """Add about `size` points to the sample. The answers stay, even if the map has moved on."""
        sample = change.draw_sample(self.reviewed, size, seed, adding=True)
        return self._then(self.review.with_sample(sample))

    @property
    def answers(self) -> dict[int, str | None]:
        """What was said of each point of the sample that has been judged, as `answer` takes it."""
        review = self.review
        return {k: review.name_of(mark) if mark else None for k, mark in review.answers.items()}

    @property
    def sample(self) -> list[tuple[int, int]]:
        """The points of the sample, in the order in which to judge them."""
        sample = self.review.sample
        return [] if sample is None else [(row, column) for row, column in sample.points.tolist()]

    def answer(self, index: int, name: str | None) -> "ChangeReview":
        """Say what is at a point of the sample: a class, "unchanged", or None if it is unclear."""
        if self.review.sample is None or not 0 <= index < len(self.review.sample.points):
            raise ValueError(f"The sample has no point {index}.")
        mark = 0 if name is None else UNCHANGED if name == NO_CHANGE else self.review.mark_of(name)
        return self._then(self.review.answer(index, mark))

    def areas(self) -> list[AreaRow]:
        """The area of each class and status, with totals."""
        return change.area_table(self.reviewed, self.detection.pixel_area)

    def accuracy(self, truth: Any = None, codes: Codes = None) -> Accuracy:
        """Against a truth or, with none, the sample.

        A truth is an array, or a file of an image, polygons or labelled points. `codes` say what
        its values mean where that is in doubt, as in "1=unchanged,2=changed,255=unknown".
        """
        if truth is None:
            return change.assess_sample(self.reviewed, self.detection.pixel_area)
        known = self._truth(truth, codes)
        return change.assess(self.reviewed, known, self.detection.pixel_area)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a .review file, which the viewer opens too.

        If someone else has saved to it since this review read or wrote it, the file keeps the work
        of both, and a warning says so.
        """
        file = Path(path).resolve()
        written = self.write(path, self._origins.get(file), overwrite=overwrite)
        self._origins[file] = written.unmerged if written.notice else written.origin
        if written.notice:
            self.on_note(f"{written.notice} Open it again to see that.")

    def export(
        self,
        folder: PathLike,
        *,
        truth: Any = None,
        codes: Codes = None,
        accepted_only: bool = False,
        overwrite: bool = False,
    ) -> list[Path]:
        """Write the rasters, the regions, the figures and the report, and return their paths."""
        pair = self.detection.pair
        known = None if truth is None else self._truth(truth, codes)
        with spared([truth, *(date.path for date in pair.dates)]):
            return export_changes(
                folder,
                self.reviewed,
                self.seen,
                georeference=pair.grid,
                pixel_size=PixelSize.of(pair.before.profile),
                names=pair.title,
                days=self._days,
                truth=known,
                accepted_only=accepted_only,
                overwrite=overwrite,
                on_step=self.on_step,
            )

    def client_map(self) -> ClientMap:
        """What a figure needs in order to show this map."""
        reviewed = self.reviewed
        shapes = trace(reviewed.entries, partial(checkpoint, self.on_step))
        return ClientMap.of(reviewed, shapes, self.detection.pixel_area, self._days)

    @property
    def _days(self) -> tuple[str, str]:
        first, *_, last = self.detection.pair.dates
        before, after = (stated_day(one.name, one.raster.profile) for one in (first, last))
        return before, after

    def _truth(self, source: Any, codes: Codes) -> Truth:
        return self.detection.pair.truth(source, self.review, self.on_note, codes)

    def _then(self, review: Review) -> "ChangeReview":
        return replace(self, review=review)

    def _entries(self, regions: Regions) -> list[Entry]:
        return list(map(self._entry, regions if isinstance(regions, Iterable) else [regions]))

    def _entry(self, region: Entry | int) -> Entry:
        """An entry of an earlier map stands for its pixels, or for the outline that they became."""
        id = region.id if isinstance(region, Entry) else region
        outline = self.review.outlines.get(id)
        if isinstance(region, Entry) and (
            outline is None or not (region.outline or outline.patch.holds(region.region.point))
        ):
            return region
        if isinstance(region, Entry) and outline is not None and not outline.mark:
            return replace(
                change.entry_of(self.review, outline), mark=region.mark, region=region.region
            )
        if outline is not None and outline.mark:
            return change.entry_of(self.review, outline)
        for entry in self.reviewed.entries:
            if entry.id == id:
                return entry
        raise ValueError(f"There is no region {id}.")


def review_changes(
    before: Any,
    after: Any,
    *,
    aoi: Any = None,
    exclude: Any = None,
    roles: str | tuple[str | None, str | None] | None = None,
    quality: tuple[Any, Any] = (None, None),
    quality_flags: str | None = None,
    channel_axis: int | None = None,
    tile: int | None = None,
    on_step: Callback | None = None,
    **options: Any,
) -> ChangeReview:
    """Detect changes between two files, rasters or arrays, and begin a review of them.

    Parameters
    ----------
    aoi, exclude
        The area of interest, and the ground to leave out: a mask, or a raster or vector file.
    roles
        What the bands are, if the files do not say, as in "blue,green,red,nir"; or a pair of
        such texts, one for each date.
    quality
        For each date, its quality band: a file, an array, or the number of one of its own bands
        (from 1). None finds its own SCL or QA_PIXEL, and "none" does without.
    quality_flags
        What rules a pixel out: "scl", "qa_pixel", values as in "3,8,9", or bits as in "bits:1,3".
    tile
        Work in tiles of this side, as a large scene does anyway.
    options
        Those of `detect_changes`.
    """
    both = roles if isinstance(roles, tuple | list) and len(roles) == 2 else (roles, roles)
    dates = Date.of(before, channel_axis, "before"), Date.of(after, channel_axis, "after")
    first, second = (
        with_quality(replace(date, raster=with_roles(date.raster, own)), band, quality_flags)
        for date, own, band in zip(dates, both, quality, strict=True)
    )
    tiling = None if tile is None else {"tile": tile}
    points = options.pop("tie_points", None)
    request = Request((first, second), options, exclude, aoi, points, tiling=tiling)
    return ChangeReview.of(request, on_step)


def review_series(
    series: Any,
    dates: Any = None,
    *,
    aoi: Any = None,
    exclude: Any = None,
    roles: str | None = None,
    quality: Any = None,
    quality_flags: str | None = None,
    channel_axis: int | None = None,
    on_step: Callback | None = None,
    **options: Any,
) -> ChangeReview:
    """Monitor a series, and begin a review of what changed. The map lies on its earliest date.

    Parameters
    ----------
    series
        A folder, a pattern, a stack in a file or an array, or a list of files, rasters or arrays.
    dates
        A list of dates, or a text file of them. By default names and metadata tell.
    quality
        The number of each date's quality band (from 1), or a series of such bands or of cloud
        masks. None finds each date's own SCL or QA_PIXEL, and "none" does without.
    aoi, exclude, roles, quality_flags
        As for `review_changes`.
    options
        Those of `monitor_changes`.
    """
    images = series_images(series, channel_axis, roles=roles)
    found = tuple(dated(images, dates, warn, quality, quality_flags))
    return ChangeReview.of(Request(found, options, exclude, aoi), on_step)


def with_quality(date: Date, band: Any, flags: str | None) -> Date:
    """`band` is as an item of the `quality` of `review_changes`."""
    if isinstance(band, str | Path) and str(band).lower() == "none":
        return date
    if band is None:
        if (own := own_quality(date.raster)) is None:
            return date
        try:
            return replace(date, quality=flag(date.raster, date.raster.select([own]), flags))
        except ValueError as error:
            raise ValueError(f"{error} Or set that date's quality to none.") from error
    source = band - 1 if isinstance(band, int) else codes_of(band, "the quality band")
    return replace(date, quality=flag(date.raster, source, flags))


def open_review(path: PathLike, *, on_step: Callback | None = None) -> ChangeReview:
    """Take up a .review file where it was left. Its map is computed again from its dates."""
    origin, saved = Origin.of(path), load_review(path)
    dates = tuple(Date.find(date, on_step, len(saved.dates)) for date in saved.dates)
    review = ChangeReview.of(Request.resuming(saved, dates), on_step)
    return replace(review, _origins={origin.path: replace(origin, base=saved)})

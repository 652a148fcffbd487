"""A review from Python."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal import change
from napari_proximal._core import Array, Callback, size_text
from napari_proximal._running.review._areas import footprints_on, spared
from napari_proximal._running.review._date import Date
from napari_proximal._running.review._detection import Detection, Request, learn
from napari_proximal._running.review._quality import flag
from napari_proximal._running.review._saving import Origin, save_shared
from napari_proximal.change import (
    CHANGED,
    NO_CHANGE,
    UNCHANGED,
    Accuracy,
    AreaRow,
    Changes,
    Entry,
    Patch,
    Review,
    ReviewedMap,
)
from napari_proximal.io import (
    PathLike,
    View,
    drawn_polygon,
    export_changes,
    load_review,
    usual_view,
)


@dataclass(frozen=True, eq=False)
class ChangeReview:
    """A change map under review, from `review_changes` or `open_review`.

    Each step returns a new review and leaves this one as it is. The map learns from the steps when
    it is next asked for. A region is given as an entry of `regions`, or by its ID; a class by its
    name; a point as (row, column).
    """

    _detection: Detection = field(repr=False)
    _review: Review = field(repr=False)
    _view: View | None = field(repr=False)
    _cut: tuple[float, int] = field(repr=False)
    _learnt: dict[Any, Any] = field(repr=False)  # The last map learnt, by the step that taught it.
    _on_step: Callback | None = field(repr=False)
    # The files that this review, or one that it shares its beginning with, has read or written.
    _origins: dict[Path, Origin] = field(default_factory=dict, repr=False)

    @classmethod
    def _of(cls, detection: Detection, on_step: Callback | None) -> "ChangeReview":
        for note in detection.notes:
            _warn(note)
        saved, learnt = detection.saved, detection.learnt
        cut, known = (learnt.threshold, learnt.min_area), {saved.review.last_marking: learnt}
        return cls(detection, saved.review, saved.view, cut, known, on_step)

    @cached_property
    def changes(self) -> Changes:
        """The map that the marks have taught, before any outline is frozen into it."""
        if (last := self._review.last_marking) not in self._learnt:
            learnt = learn(self._detection.unmarked, self._review, self._on_step)
            self._learnt.clear()
            self._learnt[last] = learnt
        learnt = self._learnt[last]
        is_as_cut = self._cut == (learnt.threshold, learnt.min_area)
        return learnt if is_as_cut else learnt.with_threshold(*self._cut)

    @cached_property
    def _map(self) -> ReviewedMap:
        reviewed = ReviewedMap.of(self.changes, self._review)
        return self._detection.seen(self._view).measured(reviewed) if self._view else reviewed

    @property
    def regions(self) -> list[Entry]:
        """Every region, judged or pending, by ID."""
        return list(self._map.entries)

    @property
    def classes(self) -> dict[str, int]:
        """The name of each class, and its value in marks and in `class_map`."""
        return {one.name: mark for mark, one in enumerate(self._review.classes, CHANGED)}

    @property
    def class_map(self) -> Array:
        """The class of each pixel in accepted and pending regions, and 0 elsewhere."""
        return np.asarray(self._map.classes())

    def with_classes(self, classes: Sequence[str | tuple[str, str]]) -> "ChangeReview":
        """Name up to nine classes of change. Each may be (name, "#rrggbb")."""
        return self._then(self._review.with_classes(classes))

    def with_footprints(self, polygons: PathLike) -> "ChangeReview":
        """Review the polygons of a file, such as buildings or parcels, instead of regions."""
        footprints = footprints_on(self._detection.pair.before, polygons, _warn)
        return self._then(self._review.with_footprints(footprints))

    def with_threshold(
        self, threshold: float | None = None, min_area: int | None = None
    ) -> "ChangeReview":
        """Cut the pending regions otherwise. Those that were judged stay as they are."""
        usual = self._detection.unmarked.with_threshold(*self._cut)
        cut = usual.with_threshold(threshold, min_area)
        return replace(self, _cut=(cut.threshold, cut.min_area))

    def with_view(
        self, bands: Sequence[int] | None = None, index: str | None = None
    ) -> "ChangeReview":
        """Choose three `bands` for the report's pictures, and an `index` to measure on regions.

        An index is "ndvi", "nbr" or "ndwi", with its bands if need be ("ndvi:4,3"), or any two
        bands ("5,2"). Bands are counted from 1.
        """
        first = self._detection.pair.before
        view = self._view or usual_view(first)
        view = view if bands is None else replace(view, bands=tuple(band - 1 for band in bands))
        view = view if index is None else view.with_index(index, first)
        return replace(self, _view=self._detection.seen(view).view)

    def accept(self, region: Entry | int, name: str | None = None) -> "ChangeReview":
        """Freeze a region's outline and ID, as the class `name` or else as the one predicted."""
        entry = self._entry(region)
        mark = max(entry.mark, CHANGED) if name is None else self._review.mark_of(name)
        return self._then(change.judge(self._review, entry, mark))

    def reject(self, region: Entry | int) -> "ChangeReview":
        """Say that a region did not change."""
        return self._then(change.judge(self._review, self._entry(region), UNCHANGED))

    def withdraw(self, region: Entry | int) -> "ChangeReview":
        """Take a verdict back, and leave that ground to the map."""
        return self._then(change.withdraw(self._review, self._entry(region)))

    def annotate(self, region: Entry | int, text: str) -> "ChangeReview":
        """Set a region's note."""
        return self._then(change.annotate(self._review, self._entry(region), text))

    def turn(self, region: Entry | int, direction: str) -> "ChangeReview":
        """Accept a region as "appeared" or "disappeared"."""
        return self._then(change.turn(self._review, self._entry(region), direction))

    def add(self, place: Any, name: str | None = None) -> "ChangeReview":
        """Accept a change that was missed: a polygon, or one point that grows to the edges."""
        review, mark = self._review, self._review.mark_of(name or CHANGED)
        if np.shape(place) == (2,):
            point = round(place[0]), round(place[1])
            patch = change.grow(self._detection.seen(None).read, review.shape, point)
            polygon = None
        else:
            patch, polygon = drawn_polygon(place, review.shape)
        return self._then(change.add(review, self.changes, patch, mark, polygon))

    def redraw(self, region: Entry | int, polygon: Any) -> "ChangeReview":
        """Accept a region with another outline."""
        drawn = drawn_polygon(polygon, self._review.shape)
        return self._then(change.redraw(self._review, self._entry(region), *drawn))

    def split(self, region: Entry | int, line: Any) -> "ChangeReview":
        """Accept the parts into which a line of points cuts a region."""
        return self._then(change.split(self._review, self._entry(region), line))

    def merge(self, regions: Sequence[Entry | int]) -> "ChangeReview":
        """Accept several regions as one."""
        return self._then(change.join(self._review, list(map(self._entry, regions))))

    def paint(self, marks: Any) -> "ChangeReview":
        """Add marks that teach the map: 0 none, 1 unchanged, or a value of `classes`."""
        marks, review = np.asarray(marks), self._review
        if marks.shape != review.shape:
            sizes = size_text(marks.shape), size_text(review.shape)
            raise ValueError("The marks ({}) must have the size of the map ({}).".format(*sizes))
        if marks.dtype == bool or not np.isin(marks, range(CHANGED + len(review.classes))).all():
            raise ValueError(f"A mark is 0 (none), 1 (unchanged) or one of {self.classes}.")
        patch = Patch.of(marks != 0, marks)
        return self if patch is None else self._then(review.paint(patch))

    def undo(self) -> "ChangeReview":
        """Take back the last step."""
        return self._then(self._review.undo())

    def redo(self) -> "ChangeReview":
        """Take again the last step that was undone."""
        return self._then(self._review.redo())

    def with_sample(self, size: int = 100, seed: int | None = None) -> "ChangeReview":
        """Draw a random sample of about `size` pixels, stratified by the map's classes."""
        return self._then(self._review.with_sample(change.draw_sample(self._map, size, seed)))

    @property
    def sample(self) -> list[tuple[int, int]]:
        """The points of the sample, in the order in which to judge them."""
        sample = self._review.sample
        return [] if sample is None else [(row, column) for row, column in sample.points.tolist()]

    def answer(self, index: int, name: str | None) -> "ChangeReview":
        """Say what is at a point of the sample: a class, "unchanged", or None if it is unclear."""
        if self._review.sample is None or not 0 <= index < len(self._review.sample.points):
            raise ValueError(f"The sample has no point {index}.")
        mark = 0 if name is None else UNCHANGED if name == NO_CHANGE else self._review.mark_of(name)
        return self._then(self._review.answer(index, mark))

    def areas(self) -> list[AreaRow]:
        """The area of each class and status, with totals."""
        return change.area_table(self._map, self._detection.pixel_area)

    def accuracy(self, truth: Any = None) -> Accuracy:
        """Against a truth (an array, or a raster or vector file) or, with none, the sample."""
        if truth is None:
            return change.assess_sample(self._map, self._detection.pixel_area)
        known = self._detection.pair.truth(truth, self._review, _warn)
        return change.assess(self._map, known, self._detection.pixel_area)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a .review file, which the viewer opens too.

        If someone else has saved to it since this review read or wrote it, the file keeps the work
        of both, and a warning says so.
        """
        try:
            changes = self.changes
        except ValueError as error:  # A date that cannot be read must not cost the verdicts.
            _warn(f"The map could not learn from the last marks before they were saved. {error}")
            changes = self._detection.learnt.with_threshold(*self._cut)
        saved = self._detection.snapshot(self._review, changes, self._view)
        file = Path(path).resolve()
        with spared([date.path for date in saved.dates]):
            written = save_shared(
                path,
                saved,
                self._origins.get(file),
                lambda both: learn(self._detection.unmarked, both, self._on_step).lesson,
                overwrite=overwrite,
            )
        # This review lacks what a merge took in, so its next save must merge again.
        self._origins[file] = Origin(file, "", saved) if written.notice else written.origin
        if written.notice:
            _warn(f"{written.notice} Open it again to see that.")

    def export(
        self,
        folder: PathLike,
        *,
        truth: Any = None,
        accepted_only: bool = False,
        overwrite: bool = False,
    ) -> list[Path]:
        """Write the rasters, the regions, the figures and the report, and return their paths."""
        pair = self._detection.pair
        known = None if truth is None else pair.truth(truth, self._review, _warn)
        with spared([truth, *(date.path for date in pair.dates)]):
            return export_changes(
                folder,
                self._map,
                self._detection.seen(self._view),
                georeference=pair.grid,
                names=(pair.dates[0].name, pair.dates[1].name),
                truth=known,
                accepted_only=accepted_only,
                overwrite=overwrite,
                on_step=self._on_step,
            )

    def _then(self, review: Review) -> "ChangeReview":
        return replace(self, _review=review)

    def _entry(self, region: Entry | int) -> Entry:
        """An entry of an earlier map stands for its pixels, or for the outline that they became."""
        id = region.id if isinstance(region, Entry) else region
        outline = self._review.outlines.get(id)
        if isinstance(region, Entry) and (
            outline is None or not (region.outline or outline.patch.holds(region.region.point))
        ):
            return region
        if isinstance(region, Entry) and outline is not None and not outline.mark:
            return replace(
                change.entry_of(self._review, outline), mark=region.mark, region=region.region
            )
        if outline is not None and outline.mark:
            return change.entry_of(self._review, outline)
        for entry in self._map.entries:
            if entry.id == id:
                return entry
        raise ValueError(f"There is no region {id}.")


def review_changes(
    before: Any,
    after: Any,
    *,
    aoi: Any = None,
    exclude: Any = None,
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
    quality
        For each date, its quality band: a file, an array, the number of one of its own bands
        (from 1), or None.
    quality_flags
        What rules a pixel out: "scl", "qa_pixel", values as in "3,8,9", or bits as in "bits:1,3".
    tile
        Work in tiles of this side, as a large scene does anyway.
    options
        Those of `detect_changes`.
    """
    first, second = (
        with_quality(Date.of(image, channel_axis, name), band, quality_flags)
        for image, name, band in zip((before, after), ("before", "after"), quality, strict=True)
    )
    tiling = None if tile is None else {"tile": tile}
    points = options.pop("tie_points", None)
    request = Request((first, second), options, exclude, aoi, points, tiling=tiling)
    return ChangeReview._of(request.run(on_step), on_step)


def with_quality(date: Date, band: Any, flags: str | None) -> Date:
    """`band` is a file, an array, the number of one of the date's own (from 1), or None."""
    if band is None:
        return date
    source = band - 1 if isinstance(band, int) else Date.of(band, None, "the quality band").raster
    return replace(date, quality=flag(date.raster, source, flags))


def open_review(path: PathLike, *, on_step: Callback | None = None) -> ChangeReview:
    """Take up a .review file where it was left. Its map is computed again from its dates."""
    origin, saved = Origin.of(path), load_review(path)
    first, second = (Date.find(date, on_step) for date in saved.dates)
    review = ChangeReview._of(Request.resuming(saved, (first, second)).run(on_step), on_step)
    return replace(review, _origins={origin.path: replace(origin, base=saved)})


def _warn(note: str) -> None:
    warnings.warn(note, stacklevel=2)

"""The two dates of a review, on the ground that they share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely

from napari_proximal._core import Array, Callback
from napari_proximal._running._memory import needs_tiling
from napari_proximal._running._scenes import process_scene
from napari_proximal._running.review._areas import OnNote
from napari_proximal._running.review._date import Date
from napari_proximal._running.review._truth import open_truth, truth_on
from napari_proximal.change import (
    AlignmentError,
    Codes,
    LookFor,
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
    in_units,
    matched,
    on_common_ground,
    usual_view,
)

RADAR = {"vv", "vh", "hh", "hv"}
_UNMATCHED = "Nothing in the two dates matches, so they were compared where their maps put them."


@dataclass(frozen=True, eq=False)
class Pair:
    """Two dates on the ground that they share, which is `window` of the first.

    `before` and `after` have the bands that are compared, matched by role; `sources` are the same
    on their own grids. `tiling` holds the options of `process_scene`; it is None for a pair that
    is held in memory.
    """

    dates: tuple[Date, ...]
    before: Raster
    after: Raster
    window: Window
    tiling: dict[str, Any] | None
    sources: tuple[Raster, Raster]

    @classmethod
    def of(cls, dates: tuple[Date, ...], tiling: dict[str, Any] | None = None) -> "Pair":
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
    def title(self) -> tuple[str, str]:
        """What a report calls its beginning and its end."""
        return self.dates[0].name, self.dates[1].name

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
        longest = max(bands, key=len)
        return tuple(own if len(own) == len(longest) else longest)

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
        pairs = zip(self.dates, saved.dates, strict=False)
        return not saved.is_series and all(now.matches(then, on_step) for now, then in pairs)

    def added_to(self, saved: SavedReview, on_step: Callback | None) -> list[Date]:
        """The dates that a review lacks, although it `matches`."""
        return []

    def seen(self, changes: Any, view: View | None) -> SeenDates:
        return SeenDates.of(changes, self.before, view, self.after.profile, self.numbers)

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

    def measuring(self, options: dict[str, Any]) -> "Pair":
        """In physical units, such as reflectances, if the options measure one quantity."""
        if options.get("look_for", "any") == "any" and options.get("min_difference") is None:
            return self
        return replace(self, before=in_units(self.before), after=in_units(self.after))

    def detect(self, options: dict[str, Any], on_step: Callback | None) -> Any:
        """What the files state settles the sensor and the bands, and that the place is the same."""
        roles = [
            a if a == b else "" for a, b in zip(self.before.roles, self.after.roles, strict=False)
        ]
        asked, sensor = options.get("look_for", "any"), options.get("sensor", "auto")
        if sensor == "auto" and options.get("method", "auto") == "auto" and RADAR & set(roles):
            sensor = "sar"
        look = self._look_for(asked, roles, sensor == "sar")
        options = options | {"look_for": look, "sensor": sensor, "on_step": on_step}
        try:
            changes = self._detect(options)
        except AlignmentError:
            if self.grid is None or any(date.georeference is None for date in self.sources):
                raise
            changes = self._detect(options | {"align": False})
            vars(changes)["warnings"] += (_UNMATCHED,)
        changes.settings["look_for"] = asked  # It holds for other files too.
        return changes

    def _look_for(self, text: str, roles: list[str], radar: bool) -> str:
        """With the numbers of the compared bands. A preset that needs none is left as it is."""
        known = dict(zip(self.numbers, roles, strict=False))
        look = LookFor.parse(text, [known.get(k) for k in range(self.richer.bands)], radar)
        if absent := set(look.bands) - set(known):
            raise ValueError(f"{text} needs band {min(absent) + 1}, which only one date has.")
        bands = tuple(map(self.numbers.index, look.bands))
        return str(replace(look, bands=bands)) if bands else text

    def _detect(self, options: dict[str, Any]) -> Any:
        if self.tiling is not None:
            options |= self.tiling | {"channel_axis": 0}
            return process_scene("detect_changes", self.before, self.after, **options)
        options["channel_axis"] = -1 if len(self.numbers) > 1 else None
        return detect_changes(bands_last(self.before), bands_last(self.after), **options)

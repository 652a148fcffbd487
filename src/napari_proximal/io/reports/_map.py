"""A reviewed map as a client sees it: outlines under a legend, and area by month and class."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import shapely
from PIL import Image

from napari_proximal.change import (
    CHANGED,
    DatedChanges,
    Entry,
    PixelArea,
    Review,
    ReviewedMap,
    area_table,
    class_marks,
    month_table,
)
from napari_proximal.io._dated import date_in_metadata, date_in_name
from napari_proximal.io._view import SeenDates
from napari_proximal.io.figures import (
    Bars,
    FigureContent,
    Outlines,
    Picture,
    Symbol,
    north_at,
    projection_of,
)
from napari_proximal.io.rasters import Georeference, PixelSize, Profile, gdal_session

_NO_CLASS, _ONLY_CLASS, _ANY, _UNCONFIRMED = "#b08968", "#ff5533", "#555555", "#18e0ff"
_STATUSES = ("accepted", "pending")
_MOST_PERIODS = 8


@dataclass(frozen=True, eq=False)
class ClientMap:
    """The `outlines` in the map's own pixels, their `chart`, and when the dates were `acquired`."""

    outlines: Outlines
    chart: Bars
    acquired: str

    @classmethod
    def of(
        cls,
        reviewed: ReviewedMap,
        shapes: Sequence[Any],
        area: PixelArea | None,
        days: Sequence[str],
    ) -> "ClientMap":
        """`shapes` are those of the entries, and `days` those of a pair, if they are known."""
        acquired = f"Acquired {days[0]} and {days[1]}." if all(days) else ""
        if isinstance(reviewed.changes, DatedChanges):
            dates = reviewed.changes.dates
            acquired = f"{len(dates)} images, acquired from {min(dates)} to {max(dates)}."
        return cls(_outlines(reviewed, shapes), _chart(reviewed, area), acquired)

    def over(
        self, dates: SeenDates, name: str, grid: Georeference | None, size: PixelSize | None
    ) -> FigureContent:
        """On the later date, called `name`: in grey, and with pixels square on the ground."""
        shape, colours = np.array(dates.rasters[0].size), dates.glimpse(1)
        steps, unit = (np.array(size.steps[-2:]), size.unit) if size else (np.ones(2), "pixels")
        north, caption = None, self.acquired
        if grid is not None and grid.on_globe:
            with gdal_session():
                here, *beside = grid.in_space(*(shape / 2 + [(0, 0), (1, 0), (0, 1)]).T)
            steps, unit = np.linalg.norm(beside - here, axis=1), "m"
            down, across = north_at(grid, *shape / 2) * steps
            north, caption = (down, across), f"{projection_of(grid)} {caption}"
        pixel = (shape * steps).max() / max(colours.shape[:2])
        rows, columns = np.maximum(np.round(shape * steps / pixel), 1).astype(int).tolist()
        covered = 0, 0, shape[1] / dates.step, shape[0] / dates.step
        shown = (
            Image.fromarray(colours)
            .convert("L")
            .resize((columns, rows), Image.Resampling.NEAREST, covered)
        )
        values, greys = np.asarray(shown, np.float32)[..., None], np.outer(np.arange(256), [1] * 3)
        picture = Picture(f"Changes, over the image of {name}", values, [(0, 255)], [greys])
        return FigureContent(
            [picture],
            pixel=(float(pixel), unit),
            outlines=self.outlines.moved(lambda at: (at + 0.5) * (rows, columns) / shape - 0.5),
            north=north,
            caption=caption.strip(),
            chart=self.chart,
        )


def stated_day(name: str, profile: Profile) -> str:
    """When an image was taken, as far as its name or its metadata says; or ""."""
    # Many programs put the time of saving in this tag.
    tags = {key: text for key, text in profile.tags.items() if key != "TIFFTAG_DATETIME"}
    found: list[tuple[int, ...]] = [()]
    for read in (
        partial(date_in_name, name),
        partial(date_in_metadata, replace(profile, tags=tags)),
    ):
        with suppress(ValueError):  # The day or the month may come first.
            found.append((read() or ())[:3])
    when = max(found, key=len)
    return "-".join(f"{part:02}" for part in when)


def colour_of(review: Review, mark: int) -> str:
    """A class's own colour, if there are classes to tell apart."""
    if len(review.classes) == 1:
        return _ONLY_CLASS
    return (
        review.classes[mark - CHANGED].colour if mark < CHANGED + len(review.classes) else _NO_CLASS
    )


def _outlines(reviewed: ReviewedMap, shapes: Sequence[Any]) -> Outlines:
    """In the colour of their period, or else of their class."""
    review, periods = reviewed.review, _periods(reviewed)
    kinds = {m: Symbol(review.name_of(m), colour_of(review, m)) for m in class_marks(reviewed)}
    unconfirmed = Symbol("unconfirmed", _UNCONFIRMED)

    def kind(entry: Entry) -> Symbol:
        if not periods or (day := entry.region.date) is None:
            return kinds[entry.mark]
        return periods[f"{day:%Y-%m}"] if entry.region.confirmed else unconfirmed

    groups, used = defaultdict(list), set()
    for entry, shape in zip(reviewed.entries, shapes, strict=True):
        if entry.mark >= CHANGED:
            used.add(own := kind(entry))
            groups[Symbol(entry.status, own.colour, entry.status == "pending")].append(shape)
    legend = dict.fromkeys([*kinds.values(), *periods.values(), unconfirmed])
    statuses = [s for s in _STATUSES if any(symbol.label == s for symbol in groups)]
    # A vertex for each pixel is more than a page can show of a scene.
    slack = max(review.shape) / 4000
    return Outlines(
        {symbol: shapely.simplify(np.array(own, object), slack) for symbol, own in groups.items()},
        [one for one in legend if one in used]
        + [Symbol(s, _ANY, s == "pending") for s in statuses],
    )


def _months(reviewed: ReviewedMap) -> list[date]:
    """The first day of each month that a series and its regions span; none for a pair."""
    if not isinstance(reviewed.changes, DatedChanges):
        return []
    days = [*reviewed.changes.dates, *filter(None, (one.region.date for one in reviewed.entries))]
    return np.arange(np.datetime64(min(days), "M"), np.datetime64(max(days), "M") + 1).tolist()


def _periods(reviewed: ReviewedMap) -> dict[str, Symbol]:
    """For each month of a series of one class, its period: from a month to some years long."""
    from matplotlib import colormaps, colors

    months = _months(reviewed) if len(class_marks(reviewed)) == 1 else []
    for length in (1, 3, 6, 12, 24, 60, 120, 1200):
        periods = defaultdict(list)
        for month in months:
            periods[(12 * month.year + month.month - 1) // length].append(month)
        if len(periods) <= _MOST_PERIODS:
            break
    symbols: dict[str, Symbol] = {}
    form = "%Y" if length >= 12 else "%Y-%m"
    for shade, own in zip(np.linspace(0.2, 1, len(periods)), periods.values(), strict=True):
        label = " to ".join(dict.fromkeys(end.strftime(form) for end in (own[0], own[-1])))
        symbol = Symbol(label, colors.to_hex(colormaps["plasma"](shade)))
        symbols |= {f"{month:%Y-%m}": symbol for month in own}
    return symbols


def _chart(reviewed: ReviewedMap, pixel_area: PixelArea | None) -> Bars:
    """The area of each class and status: by month for a series, and side by side for a pair."""
    review, months, periods = reviewed.review, _months(reviewed), _periods(reviewed)
    colours = {review.name_of(mark): colour_of(review, mark) for mark in class_marks(reviewed)}
    labels = [f"{month:%Y-%m}" for month in months] or list(colours)
    rows: Any = (month_table if months else area_table)(reviewed, pixel_area)
    rows = [row for status in _STATUSES for row in rows if row.status == status]
    most = max((row.hectares or 0 for row in rows), default=0)
    unit, scale = ("ha", 1) if most >= 1 else ("m²", 1e4) if most >= 1e-5 else ("pixels", 0)
    heights: dict[Symbol, Any] = defaultdict(lambda: np.zeros(len(labels)))
    for row in rows:
        if row.name in colours:
            label = row.month if months else row.name
            colour = periods[label].colour if periods else colours[row.name]
            own = heights[Symbol(row.name, colour, row.status == "pending")]
            own[labels.index(label)] += row.hectares * scale if scale else row.pixels
    return Bars(labels, f"Area ({unit})", dict(heights))

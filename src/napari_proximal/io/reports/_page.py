"""A report on a change map, as one HTML file that loads nothing and runs nothing."""

import base64
import io
from collections import Counter
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any, get_args

import numpy as np
from PIL import Image, ImageColor
from scipy.ndimage import maximum_filter

from napari_proximal._core import Array, count_text, methods_of
from napari_proximal.change import (
    CHANGED,
    UNTOUCHED,
    Accuracy,
    AreaRow,
    DatedChanges,
    Entry,
    Patch,
    Review,
    ReviewedMap,
    Status,
)
from napari_proximal.io._private_paths import without_folders
from napari_proximal.io._view import SeenDates
from napari_proximal.io.figures import FigureContent, preview_figure
from napari_proximal.io.reports._map import colour_of
from napari_proximal.io.reports._regions import Report, Row
from napari_proximal.io.reports._tables import accuracy_html, areas_html

_MOST_PENDING, _MOST_ACCEPTED = 100, 1000
_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1f2429; background: #fff;
  max-width: 1060px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.6em; margin-bottom: .2em } h2 { font-size: 1.2em; margin-top: 1.6em }
.pair { display: flex; gap: 6px } figure { flex: 1; margin: 0; min-width: 0 }
img { width: 100%; display: block; border-radius: 4px }
.map { max-width: 860px; margin: 0 auto 1.5em }
figcaption, .faint, th { color: #5b6670; font-size: .9em; font-weight: normal }
article { width: 322px; border: 1px solid #d8dde2; border-radius: 6px; padding: 10px;
  display: inline-block; vertical-align: top; margin: 0 4px 10px 0 }
h3 { font-size: 1em; margin: 0 0 6px } article p { margin: 6px 0 0 }
.status { float: right; font-size: .85em; font-weight: normal; padding: 0 8px; border-radius: 9px }
.accepted { background: #d3f2dd } .rejected { background: #fadbd8 }
.pending { background: #e9ecef }
.note { white-space: pre-wrap; border-left: 3px solid #ffd43b; padding-left: 8px }
.settings th { padding-right: 2em; white-space: nowrap; text-align: left }
.figures { max-width: 640px; font-variant-numeric: tabular-nums; overflow-wrap: normal }
.figures td, .figures th { padding: 2px 8px; border-bottom: 1px solid #e9ecef }
.swatch { display: inline-block; width: .8em; height: .8em; border-radius: 2px; margin-right: .3em }
</style>"""
_LEAST_OVERVIEW = 500
_SHEET = 2600, 1500
_CROP = 200
_OUTLINE = "#ffd43b"


def write_page(
    path: Path,
    reviewed: ReviewedMap,
    dates: SeenDates,
    names: Sequence[str],
    sheet: FigureContent,
    rows: Sequence[Row],
    areas: Sequence[AreaRow],
    accuracies: Sequence[Accuracy],
    remarks: Sequence[str],
    report: Report,
) -> None:
    """Write a summary, the map, both dates, the figures, cards of the regions, and the settings."""
    changes, review, entries = reviewed.changes, reviewed.review, reviewed.entries
    title = escape(f"Changes from {names[0]} to {names[1]}")
    parts = [_HEAD, f"<title>{title}</title></head><body><h1>{title}</h1>"]
    parts.append(f"<p>{_summary(reviewed, rows)} {escape(' '.join(remarks))}</p>")
    report("Drawing the report", 0)
    source, text = _jpeg(preview_figure(sheet, _SHEET)[0][..., :3]), escape(sheet.caption)
    parts.append(f'<img class="map" src="{source}" alt="The map, and a chart of areas. {text}">')
    captions = dates.captions if isinstance(changes, DatedChanges) else names
    parts.append(_pair(list(zip(_overviews(dates, reviewed), captions, strict=True))))
    parts.append(f'<p class="faint">{escape(str(changes.alignment))}</p>')
    parts += ["<h2>Areas</h2>", areas_html(areas)]
    parts += ["<h2>Accuracy</h2>", *map(accuracy_html, accuracies)] if accuracies else []

    accepted = [entry for entry in entries if entry.status == "accepted"]
    pending = [entry for entry in entries if entry.status == "pending"]
    if review.has_footprints:
        pending.sort(key=lambda entry: -entry.region.score)
    noted = [entry for entry in entries if entry.note]
    shown = {e.id: e for e in (*accepted[:_MOST_ACCEPTED], *pending[:_MOST_PENDING], *noted)}
    if shown:
        by_id = {row["id"]: row for row in rows}
        parts.append("<h2>Regions</h2><div>")
        for done, entry in enumerate(shown.values()):
            report("Drawing the report", done / len(shown))
            parts.append(_card(entry, by_id[entry.id], dates, review))
        parts.append("</div>")
    if left_out := sum(entry.id not in shown for entry in (*accepted, *pending)):
        parts.append(f"<p>{count_text(left_out, 'more region')}: see regions.csv.</p>")

    placed = {point for entry in noted for point in entry._note_points}
    if loose := {point: text for point, text in review.notes.items() if point not in placed}:
        parts.append("<h2>Notes outside any region</h2>")
        parts += [_note(f"Row {at[0]}, column {at[1]}: {text}") for at, text in loose.items()]
    if steps := changes.provenance:
        parts.append(f"<h2>Methods</h2><p>{escape(without_folders(methods_of(steps)))}</p>")
    parts.append('<h2>Settings</h2><table class="settings">')
    settings = {name: value for name, value in changes.settings.items() if name != "channel_axis"}
    if (view := dates.view) is not None:
        settings["bands shown"] = [band + 1 for band in view.bands]
        settings[f"bands of {view.index}"] = view.index and [band + 1 for band in view.index_bands]
    for name, value in settings.items():
        if value is not None:
            parts.append(f"<tr><th>{escape(name)}</th><td>{escape(_setting(value))}</td></tr>")
    parts.append('</table><p class="faint">Made with napari-proximal.</p></body></html>\n')
    path.write_text("\n".join(parts), encoding="utf-8", errors="replace")


def _summary(reviewed: ReviewedMap, rows: Sequence[Row]) -> str:
    review = reviewed.review
    found = [row for row, e in zip(rows, reviewed.entries, strict=True) if e.mark >= CHANGED]
    text = "No change was found."
    if found:
        keys = found[0].keys() & {"area_px", "area_m2"}
        totals = {key: sum(row[key] for row in found) for key in keys}
        ways = Counter(row["direction"] for row in found)
        text = (
            f"<b>{count_text(len(found), 'region')}</b> changed, over {_area(totals)} or "
            f"{totals['area_px'] / (review.shape[0] * review.shape[1]):.2%} of the image: "
            f"{ways['appeared']} appeared and {ways['disappeared']} disappeared"
            + (f"; of {ways['unsure']} that is unsure." if ways["unsure"] else ".")
        )
    if not (review.has_marks or review.notes):
        return f"{text} This map has not been reviewed."
    statuses = Counter(row["status"] for row in rows)
    strokes = sum(step.action == "stroke" for step in review.steps)
    counts = [f"{statuses[status]} {status}" for status in get_args(Status) if statuses[status]]
    return f"{text} Review: {', '.join([*counts, count_text(strokes, 'painted mark')])}."


def _class(review: Review, mark: int) -> str:
    swatch = f'<span class="swatch" style="background: {_colour_of(review, mark)}"></span>'
    return swatch + escape(review.name_of(mark))


def _card(entry: Entry, row: Row, dates: SeenDates, review: Review) -> str:
    name, facts = row["direction"].capitalize(), [_area(row), f"score {row['score']:.2f}"]
    if entry.mark < CHANGED:
        name = "Not a change"
    elif len(review.classes) > 1:
        name, facts = _class(review, entry.mark), [row["direction"], *facts]
    if dates.view and row.get(dates.view.measure or "") is not None:
        facts.append(f"Δ{dates.view.index} {row[dates.view.measure or '']:+.2f}")
    place = f"Row {row['row']:.0f}, column {row['column']:.0f}"
    if "latitude" in row:
        place = f"Latitude {row['latitude']:.6f}, longitude {row['longitude']:.6f}"
    if (day := entry.region.date) is not None:
        facts.insert(0, f"{day}" if entry.region.confirmed else f"{day} (unconfirmed)")
    dates = dates.around(entry.footprint(), entry.region)
    pictures = _crops(dates, entry.footprint(), entry.mark, review)
    status = f'<span class="status {entry.status}">{entry.status}</span>'
    return (
        f"<article><h3>{entry.id}. {name}{status}</h3>"
        + _pair(list(zip(pictures, dates.captions, strict=True)))
        + f'<p class="faint">{", ".join(facts)}<br>{place}</p>'
        + (_note(entry.note) if entry.note else "")
        + "</article>"
    )


def _pair(pictures: Sequence[tuple[str, str]]) -> str:
    figures = (
        f'<figure><img src="{source}" alt="{escape(text)}">'
        f"<figcaption>{escape(text)}</figcaption></figure>"
        for source, text in pictures
    )
    return f'<div class="pair">{"".join(figures)}</div>'


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def _area(row: Row) -> str:
    pixels = count_text(row["area_px"], "pixel")
    if "area_m2" not in row:
        return pixels
    if row["area_m2"] >= 1e5:
        return f"{row['area_m2'] / 1e4:,.1f} ha ({pixels})"
    units = ((row["area_m2"] * 1e6**k, unit) for k, unit in enumerate(("m²", "mm²", "µm²", "nm²")))
    area, unit = next((one for one in units if one[0] >= 0.01), (0, "m²"))
    return f"{area:,.{0 if area >= 100 else 2}f} {unit} ({pixels})"


def _setting(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, tuple | list):
        return f"({', '.join(map(_setting, value))})"
    return "given" if getattr(value, "ndim", 0) else str(value)


def _colour_of(review: Review, mark: int) -> str:
    """A class's own colour, if there are classes to tell apart."""
    return colour_of(review, mark) if len(review.classes) > 1 and mark >= CHANGED else _OUTLINE


def _overviews(dates: SeenDates, reviewed: ReviewedMap) -> list[str]:
    """Each whole date with the regions outlined, as a data URI."""
    step, classes = dates.step, reviewed.classes()
    rows = range(0, classes.shape[0], 256 * step)
    marks = np.vstack([classes[top : top + 256 * step : step, ::step] for top in rows])
    zoom = max(_LEAST_OVERVIEW // max(marks.shape), 1)
    size = marks.shape[1] * zoom, marks.shape[0] * zoom
    return [_encode(dates.glimpse(date), marks, size, reviewed.review) for date in (0, 1)]


def _crops(dates: SeenDates, patch: Patch, mark: int, review: Review) -> list[str]:
    """A square of each date around a region, which is outlined, as a data URI."""
    low, high, shape = np.array(patch.box[:2]), np.array(patch.box[2:]), np.array(review.shape)
    size = np.minimum(max(round(1.6 * (high - low).max()), 64), shape)
    low = ((low + high - size) // 2).clip(0, shape - size)
    step = max(int(size.max()) // (2 * _CROP), 1)
    (top, left), (bottom, right) = (low // step).tolist(), (-(-(low + size) // step)).tolist()
    window, marks = np.s_[top:bottom, left:right], np.zeros((bottom - top, right - left), np.uint8)
    there, part = patch.cut(window, step)
    marks[there][part != UNTOUCHED] = mark
    height, width = np.maximum(size * _CROP // size.max(), 1).tolist()
    return [_encode(dates.colours(k, window, step), marks, (width, height), review) for k in (0, 1)]


def _encode(colours: Array, marks: Array, size: tuple[int, int], review: Review) -> str:
    picture = np.array(Image.fromarray(colours).resize(size, Image.Resampling.BICUBIC))
    marks = np.array(Image.fromarray(marks).resize(size, Image.Resampling.NEAREST))
    rim = np.where(marks, 0, maximum_filter(marks, 5 if max(size) > 2 * _CROP else 3))
    for mark in np.unique(rim[rim > 0]).tolist():
        picture[rim == mark] = ImageColor.getrgb(_colour_of(review, mark))
    return _jpeg(picture)


def _jpeg(picture: Array) -> str:
    file = io.BytesIO()
    Image.fromarray(picture).save(file, "JPEG", quality=85, subsampling=0)
    return "data:image/jpeg;base64," + base64.b64encode(file.getvalue()).decode()

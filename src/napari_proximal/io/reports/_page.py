"""A report on a change map, as one HTML file that loads nothing and runs nothing."""

from collections import Counter
from collections.abc import Callable, Sequence
from html import escape
from pathlib import Path
from typing import Any, get_args

from napari_proximal._core import Array
from napari_proximal.change import Entry, Review, Status, Stroke
from napari_proximal.io.reports._pictures import Date
from napari_proximal.io.reports._regions import Row

_MOST_CARDS = 100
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
figcaption, .faint, th { color: #5b6670; font-size: .9em; font-weight: normal; text-align: left }
article { width: 322px; border: 1px solid #d8dde2; border-radius: 6px; padding: 10px;
  display: inline-block; vertical-align: top; margin: 0 4px 10px 0 }
h3 { font-size: 1em; margin: 0 0 6px } article p { margin: 6px 0 0 }
.status { float: right; font-size: .85em; font-weight: normal; padding: 0 8px; border-radius: 9px }
.accepted { background: #d3f2dd } .rejected { background: #fadbd8 }
.pending { background: #e9ecef } .partly { background: #fdf0c4 }
.note { white-space: pre-wrap; border-left: 3px solid #ffd43b; padding-left: 8px }
th { padding-right: 2em; white-space: nowrap }
</style>"""


def write_page(
    path: Path,
    changes: Any,
    review: Review,
    dates: Sequence[Date],
    entries: Sequence[Entry],
    rows: Sequence[Row],
    labels: Array,
    report: Callable[[str, float], None],
) -> None:
    """Write the summary, both dates, a card for each region that matters, and the settings."""
    title = escape(f"Changes from {dates[0].name} to {dates[1].name}")
    parts = [_HEAD, f"<title>{title}</title></head><body><h1>{title}</h1>"]
    parts.append(f"<p>{_summary(review, rows, dates[0].shape)}</p>")
    parts.append(_pair([(date.overview(labels), date.name) for date in dates]))
    parts.append(f'<p class="faint">{escape(str(changes.alignment))}</p>')

    # Whatever was accepted or noted gets a card, however far down the ranking it is.
    shown = [
        (entry, row)
        for entry, row in zip(entries, rows, strict=True)
        if entry.note or "accepted" in entry.status or 0 < entry.region.label <= _MOST_CARDS
    ]
    if shown:
        parts.append("<h2>Regions</h2><div>")
        for done, (entry, row) in enumerate(shown):
            report("Drawing the report", done / len(shown))
            parts.append(_card(entry, row, dates))
        parts.append("</div>")
    if left_out := len(changes.regions) - sum(entry.region.label > 0 for entry, _ in shown):
        parts.append(f"<p>{_count(left_out, 'more region')} of lower rank: see regions.csv.</p>")

    placed = {point for entry in entries for point in entry.note_points}
    if loose := {point: text for point, text in review.notes.items() if point not in placed}:
        parts.append("<h2>Notes outside any region</h2>")
        parts += [_note(f"Row {at[0]}, column {at[1]}: {text}") for at, text in loose.items()]
    parts.append("<h2>Settings</h2><table>")
    for name, value in changes.settings.items():
        if value is not None and name != "channel_axis":
            parts.append(f"<tr><th>{escape(name)}</th><td>{escape(_setting(value))}</td></tr>")
    parts.append('</table><p class="faint">Made with napari-proximal.</p></body></html>\n')
    path.write_text("\n".join(parts), encoding="utf-8", errors="replace")


def _summary(review: Review, rows: Sequence[Row], shape: tuple[int, ...]) -> str:
    found = [row for row in rows if row["id"]]
    text = "No change was found."
    if found:
        totals = {key: sum(row[key] for row in found) for key in found[0] if "area" in key}
        directions = Counter(row["direction"] for row in found)
        text = (
            f"<b>{_count(len(found), 'region')}</b> changed, over {_area(totals)} or "
            f"{totals['area_px'] / (shape[0] * shape[1]):.2%} of the image: "
            f"{directions['appeared']} appeared and {directions['disappeared']} disappeared."
        )
    if not review.steps:
        return f"{text} This map has not been reviewed."
    statuses = Counter(row["status"] for row in rows)
    strokes = sum(isinstance(step, Stroke) for step in review.steps)
    counts = [f"{statuses[status]} {status}" for status in get_args(Status) if statuses[status]]
    return f"{text} Review: {', '.join([*counts, _count(strokes, 'painted mark')])}."


def _card(entry: Entry, row: Row, dates: Sequence[Date]) -> str:
    patch = entry.footprint()
    name = f"{row['id']}. {row['direction'].capitalize()}" if row["id"] else "Not a change"
    place = f"Row {row['row']:.0f}, column {row['column']:.0f}"
    if "latitude" in row:
        place = f"Latitude {row['latitude']:.6f}, longitude {row['longitude']:.6f}"
    captions = ("Before", "After")
    return (
        f'<article><h3>{name}<span class="status {entry.status}">{entry.status}</span></h3>'
        + _pair([(date.crop(patch), text) for date, text in zip(dates, captions, strict=True)])
        + f'<p class="faint">{_area(row)}, score {row["score"]:.2f}<br>{place}</p>'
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
    pixels = _count(row["area_px"], "pixel")
    if "area_m2" not in row:
        return pixels
    return f"{row['area_m2']:,.{0 if row['area_m2'] >= 100 else 2}f} m² ({pixels})"


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"


def _setting(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, tuple | list):
        return f"({', '.join(map(_setting, value))})"
    return "given" if getattr(value, "ndim", 0) else str(value)

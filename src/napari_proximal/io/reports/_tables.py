"""Areas and accuracy as tables: in HTML for the report and the viewer, and as rows of a file."""

import math
from collections.abc import Iterator, Sequence
from html import escape
from typing import Any

from napari_proximal.change import TOTAL, Accuracy, AreaRow, MonthRow

AREA_COLUMNS = ("class", "status", "regions", "area_px", "area_ha")
MONTH_COLUMNS = ("month", *AREA_COLUMNS)
ACCURACY_COLUMNS = ("reference", "measure", "class", "true_class", "value", "margin_95")


def area_lines(rows: Sequence[AreaRow | MonthRow]) -> Iterator[tuple[Any, ...]]:
    for *counts, hectares in rows:
        yield (
            *counts,
            hectares and (round(hectares, 6) if hectares >= 0.001 else float(f"{hectares:.4g}")),
        )


def accuracy_lines(accuracy: Accuracy) -> Iterator[tuple[Any, ...]]:
    """One figure a line. One that is undefined is left empty."""
    margins, names = accuracy.margins, accuracy.names

    def line(measure: str, value: Any, margin: Any = math.nan, *classes: str) -> tuple[Any, ...]:
        numbers = (None if math.isnan(v) else float(f"{v:.10g}") for v in (value, margin))
        return "sample" if margins else "truth", measure, *(*classes, "", "")[:2], *numbers

    yield line("overall_accuracy", accuracy.overall, margins.get("overall", math.nan))
    yield line("kappa", accuracy.kappa)
    yield line("f1_pixel", accuracy.f1)
    if accuracy.objects is not None:
        yield line("f1_object", accuracy.object_f1)
        for kind, count in zip(("matched", "mapped", "true"), accuracy.objects, strict=True):
            yield line(f"objects_{kind}", count)
    for measure, key in (
        ("users_accuracy", "users"),
        ("producers_accuracy", "producers"),
        ("f1_class", "class_f1"),
        ("true_area_ha" if accuracy.hectares_per_pixel else "true_area_px", "areas"),
    ):
        halves = margins.get(key, [math.nan] * len(names))
        for name, value, margin in zip(names, getattr(accuracy, key), halves, strict=True):
            yield line(measure, value, margin, name)
    for name, counts in zip(names, accuracy.matrix, strict=True):
        for true, count in zip(names, counts, strict=True):
            yield line("confusion_px", count, math.nan, name, true)


def areas_html(rows: Sequence[AreaRow]) -> str:
    in_hectares = rows[0].hectares is not None
    lines = []
    for index, row in enumerate(rows):
        name = "" if index and row.name == rows[index - 1].name else row.name
        area = _amount(row.pixels if row.hectares is None else row.hectares, in_hectares)
        cells = name, row.status, f"{row.regions:,}", area
        lines.append(_line(cells, texts=2, is_bold=row.status == TOTAL))
    return _table(("Class", "Status", "Regions", "Hectares" if in_hectares else "Pixels"), lines, 2)


def accuracy_html(accuracy: Accuracy, *, narrow: bool = False) -> str:
    """In a `narrow` column each name has a line to itself, and the matrix is a list."""
    names, margins = accuracy.names, accuracy.margins
    facts = [
        f"Overall accuracy <b>{_share(accuracy.overall, margins.get('overall'))}</b>",
        f"kappa <b>{_number(accuracy.kappa)}</b>",
        f"F1 of change by pixel <b>{_number(accuracy.f1)}</b>",
    ]
    if accuracy.objects is not None:
        matched, mapped, true = accuracy.objects
        counts = f"{matched:,} of {mapped:,} regions match one of {true:,} true objects"
        facts.append(f"by object <b>{_number(accuracy.object_f1)}</b> ({counts})")
    in_hectares, classes = accuracy.hectares_per_pixel is not None, []
    for k, name in enumerate(names):
        half = {key: margins[key][k] for key in ("users", "producers", "areas") if margins}
        area = _amount(accuracy.areas[k], in_hectares)
        if not math.isnan(half.get("areas", math.nan)):
            area += f" ±{_amount(half['areas'], in_hectares)}"
        shares = (
            _share(getattr(accuracy, key)[k], half.get(key)) for key in ("users", "producers")
        )
        if narrow:
            classes.append(f'<tr><td colspan="3"><b>{escape(name)}</b></td></tr>')
        classes.append(_line((*shares, area), 0) if narrow else _line((name, *shares, area)))
    header = "User’s", "Producer’s", "True ha" if in_hectares else "True pixels"
    return (
        f"<p>{escape(accuracy.basis)} {', '.join(facts)}.</p>"
        + (_table(header, classes, 0) if narrow else _table(("Class", *header), classes))
        + (_matrix_as_list(accuracy) if narrow else _matrix_as_table(accuracy))
    )


def _matrix_as_table(accuracy: Accuracy) -> str:
    lines = [
        _line((name, *(f"{count:,.0f}" for count in counts)))
        for name, counts in zip(accuracy.names, accuracy.matrix, strict=True)
    ]
    title = "<p>Pixels, with the map’s classes down and the true ones across:</p>"
    return title + _table(("", *accuracy.names), lines)


def _matrix_as_list(accuracy: Accuracy) -> str:
    lines, names = [], list(map(escape, accuracy.names))
    for name, counts in zip(names, accuracy.matrix, strict=True):
        if parts := [f"{n:,.0f} {true}" for true, n in zip(names, counts, strict=True) if n]:
            lines.append(f"<b>{name}</b>: {'; '.join(parts)}")
    return f"<p>What the pixels of each class of the map truly are:<br>{'<br>'.join(lines)}</p>"


def _table(header: Sequence[str], lines: Sequence[str], texts: int = 1) -> str:
    head = _line(header, texts, tag="th")
    look = 'class="figures" width="100%" cellspacing="0" cellpadding="2"'
    return f"<table {look}>{head}{''.join(lines)}</table>"


def _line(cells: Sequence[str], texts: int = 1, is_bold: bool = False, tag: str = "td") -> str:
    inner = (escape(cell) for cell in cells)
    inner = (f"<b>{text}</b>" if is_bold else text for text in inner)
    sides = ["left"] * texts + ["right"] * (len(cells) - texts)
    parts = (f'<{tag} align="{s}">{text}</{tag}>' for s, text in zip(sides, inner, strict=True))
    return f"<tr>{''.join(parts)}</tr>"


def _amount(value: float, in_hectares: bool) -> str:
    if in_hectares and 0 < value < 0.001:
        return f"{value:.3g}"
    digits = 0 if not in_hectares or value >= 1e3 else 4 if 0 < value < 1 else 2
    return f"{value:,.{digits}f}"


def _number(value: float) -> str:
    return "–" if math.isnan(value) else f"{value:.3f}"


def _share(value: float, margin: float | None) -> str:
    if math.isnan(value):
        return "–"
    return f"{value:.1%}" + (
        "" if margin is None or math.isnan(margin) else f" ±{100 * min(margin, 1):.1f}"
    )

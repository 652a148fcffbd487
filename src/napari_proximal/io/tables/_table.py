"""Numbers in a text file, however a person, a program or a spreadsheet saved them."""

import csv
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_proximal._core import Array
from napari_proximal.io._text import read_text

_ABSENT = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?|[+-]?inf(inity)?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ '’.,])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
# A spreadsheet's #DIV/0! or #N/A is a cell, and no comment.
_COMMENT = re.compile(r"^\s*(#(?![A-Z/0]+[!?]|N/A)|%|//).*|\s#\s.*")
_TYPOGRAPHY = str.maketrans("−–—“”", '---""', "\ufeff\u200b\x1a[]")


@dataclass(frozen=True)
class Table:
    """The rows of numbers in a file, the line each is on, and the rows of words above them.

    Empty cells are NaN. Columns of text, or of nothing, are left out; `columns` numbers the rest.
    """

    values: Array
    lines: list[int]
    headers: list[list[str]]
    columns: list[int]


def read_table(path: Path) -> Table:
    """Find the separator, the decimal mark and the header of a table, and read it."""
    text = unicodedata.normalize("NFKC", read_text(path)).translate(_TYPOGRAPHY)
    lines = {
        number: line
        for number, line in enumerate(text.splitlines(), start=1)
        if line.strip(' \t,;|"')
    }
    bare = {n: _COMMENT.sub("", line) for n, line in lines.items()}
    separator = _separator([line for line in bare.values() if line])
    rows = {n: _cells(line, separator) for n, line in bare.items() if line}
    numeric = [n for n, cells in rows.items() if _is_data(cells)]
    if not numeric:
        raise ValueError(f"{path} holds no rows of numbers.")
    # A row with a slip in it is an error to report, not a title or a footer to skip.
    width = len(rows[numeric[0]])
    numeric = sorted(
        {*numeric, *(n for n, row in rows.items() if len(row) == width and _is_number(row[0]))}
    )
    body = {n: cells for n, cells in rows.items() if numeric[0] <= n <= numeric[-1]}
    headers = [
        _cells(line.lstrip("#%/ "), separator) for n, line in lines.items() if n < numeric[0]
    ]
    return _assemble(path, {n: cells for n, cells in body.items() if cells not in headers}, headers)


def _separator(lines: list[str]) -> str:
    """The first separator that best turns the lines into rows of numbers; " " is any blank."""
    sample = lines[:100] + lines[100:][-100:]

    def merit(separator: str) -> tuple[int, ...]:
        rows = [cells for line in sample if _is_data(cells := _cells(line, separator))]
        clean = sum(all(map(_is_value, cells)) for cells in rows)
        return sum(len(cells) > 1 for cells in rows), clean, -len(set(map(len, rows)))

    # The comma comes last, since it may be the decimal mark.
    best = max([";", "\t", "|", " ", ", ", ","], key=merit)
    numbers = [line for line in sample if _is_data(_cells(line, best))]
    fractions = all(re.fullmatch(r"\s*-?0(,\d+(e-\d+)?)?\s*", line) for line in numbers)
    return best if merit(best)[0] and not fractions else ";"


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    elif separator == ", ":
        line, separator = line.rstrip(", ").replace(", ", "\x1f"), "\x1f"
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    cells = [cell.strip().strip("'") for cell in cells]
    if separator == " " and any(cell.endswith(",") for cell in cells):
        return [line]
    return cells


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell))


def _is_value(cell: str) -> bool:
    return cell.lower() in _ABSENT or _is_number(cell)


def _is_data(cells: list[str]) -> bool:
    numbers = sum(map(_is_number, cells))
    return numbers > sum(not _is_value(cell) for cell in cells) or numbers >= 3


def _assemble(path: Path, rows: dict[int, list[str]], headers: list[list[str]]) -> Table:
    width = max(map(len, rows.values()))
    columns = list(
        zip(*(cells + [""] * (width - len(cells)) for cells in rows.values()), strict=True)
    )
    kept = [k for k, column in enumerate(columns) if any(map(_is_number, column))]
    marks = {_decimal_mark(cell) for k in kept for cell in columns[k]} - {None}
    values = np.empty((len(rows), len(kept)))
    for i, (line, cells) in enumerate(rows.items()):
        if len(cells) <= kept[-1] and all(map(_is_value, cells)):
            raise ValueError(
                f"{path}, line {line}: {len(cells)} values, where other lines have "
                f"{kept[-1] + 1}. Every row must be as long as the others."
            )
        for j, k in enumerate(kept):
            if not _is_value(cell := columns[k][i]):
                raise ValueError(f"{path}, line {line}: {cell!r} is not a number.")
            values[i, j] = _number(cell, marks)
    fitting = [names for names in headers if len(names) > kept[-1] and not any(names[width:])]
    return Table(values, list(rows), [[names[k] for k in kept] for names in fitting], kept)


def _decimal_mark(cell: str) -> str | None:
    """The mark that this cell proves to be the decimal one. 1,234 proves nothing."""
    if grouped := _GROUPED.fullmatch(cell):
        return grouped[3][0] if grouped[3] else None
    return next((mark for mark in ".," if mark in cell and _NUMBER.fullmatch(cell)), None)


def _number(cell: str, marks: set[str | None]) -> float:
    if cell.lower() in _ABSENT:
        return np.nan
    if grouped := _GROUPED.fullmatch(cell):
        others_disagree = bool(marks) and grouped[1] not in marks
        if others_disagree or grouped[2] or not _NUMBER.fullmatch(cell):
            cell = cell.replace(grouped[1], "")
    return float(cell.replace(",", ".").lower().replace("d", "e"))

"""Irregular samples and tie points from tables, and what the names of their columns mean."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_proximal._core import Array
from napari_proximal.io._atomic import PathLike
from napari_proximal.io.tables._table import Table, read_table

_AXES = {
    "row": ("row", "rows", "y", "line", "ligne", "zeile", "fila"),
    "column": ("column", "columns", "col", "cols", "x", "colonne", "spalte", "columna"),
}
_AXIS_OF = {word: axis for axis, words in _AXES.items() for word in words}
# Words that only mark a column as a position.
_PLAIN = {
    "pos", "position", "coord", "coords", "coordinate", "loc", "location", "centre", "center",
    "centroid", "image", "img", "px", "pix", "pixel", "pixels", "in", "index", "c", "p", "m",
}  # fmt: skip
_FIRST = {
    "before", "first", "ref", "reference", "a", "pre", "old", "early", "earlier", "src", "source",
    "from", "fixed", "master", "left", "avant", "vorher",
}  # fmt: skip
_SECOND = {
    "after", "second", "b", "post", "new", "late", "later", "dst", "dest", "target", "to",
    "moving", "slave", "right", "après", "apres", "nachher",
}  # fmt: skip
_LABELS = {"", "index", "idx", "id", "fid", "objectid", "no", "nr", "n°", "point", "unnamed 0"}
_PLANES = {"slice", "plane", "frame"}
_ON_A_MAP = {"lat", "latitude", "lon", "long", "lng", "longitude", "easting", "northing"}
_VALUES = {"value", "values", "val", "valeur", "wert", "intensity", "z", "height", "mean", "band"}
_TAGS = "|".join(sorted(_PLAIN | _FIRST | _SECOND))
_GLUED = re.compile(rf"(x|y|row|col|column)({_TAGS})|({_TAGS})(x|y|row|col|column)")
_NUMBERED = re.compile(r"\b(?:axis|dim|centroid|coords?)(?: weighted)? (\d)\b")


def read_samples(path: PathLike) -> tuple[Array, Array]:
    """The values, (N,) or (N, bands), and the positions, (N, 2), in a table of samples.

    A header may name the positions (row and column, or y and x) in any order. Otherwise they are
    the first two columns: row, then column. The other columns are values.
    """
    path = Path(path)
    table = read_table(path)
    place, others = _sample_columns(path, table)
    if not others:
        raise ValueError(f"{path} needs three columns of numbers: row, column and value.")
    values = table.values[:, others]
    return values[:, 0] if values.shape[1] == 1 else values, _positions(path, table, place)


def read_positions(path: Path) -> Array:
    """(N, 2): the rows and columns in a table, found as those of samples are."""
    table = read_table(path)
    place = _sample_columns(path, table)[0]
    if len(place) < 2 or (table.width > 2 and not table.headers):
        raise ValueError(f"{path} needs two columns of numbers: row and column.")
    return _positions(path, table, place)


def read_tie_points(path: Path) -> Array:
    """(N, 4): row and column in the first date, then in the second, unless a header differs."""
    table = read_table(path)
    if table.width < 4 or len(columns := _tie_point_columns(path, table)) != 4:
        raise ValueError(
            f"{path} needs four columns of numbers: row and column in the first date, then in the "
            "second."
        )
    return _positions(path, table, columns)


def _positions(path: Path, table: Table, columns: list[int]) -> Array:
    positions = table.values[:, columns]
    if (holes := ~np.isfinite(positions).all(axis=1)).any():
        raise ValueError(f"{path}, line {table.lines[holes.argmax()]}: a position is missing.")
    return positions


@dataclass(frozen=True)
class _Name:
    column: int
    words: tuple[str, ...]

    @property
    def axis(self) -> str | None:
        found = {_AXIS_OF[word] for word in self.words if word in _AXIS_OF}
        return found.pop() if len(found) == 1 else None

    @property
    def tag(self) -> tuple[str, ...]:
        """Its words other than the axis."""
        return tuple(word for word in self.words if word not in _AXIS_OF and word not in _PLAIN)

    @property
    def is_label(self) -> bool:
        return " ".join(self.words) in _LABELS or self.words[-1:] == ("id",)


def _words(text: str) -> tuple[str, ...]:
    """xBefore, X_BEFORE (px) and xbefore are all x, before."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text).lower()
    words: list[str] = []
    for word in re.findall(r"[^\W\d_]+|\d+|['′]", text):
        glued = _GLUED.fullmatch(word) if word not in (*_AXIS_OF, "px", "py") else None
        words += filter(None, glued.groups()) if glued else [word]
    return tuple(words)


def _named(cells: list[str]) -> list[_Name]:
    """Of numbered axes, as napari and scikit-image write them, the last two are row and column."""
    texts = [" ".join(_words(cell)) for cell in cells]
    numbers = sorted({found[1] for text in texts if (found := _NUMBERED.search(text))})
    if len(numbers) > 1:
        axes = dict(zip(reversed(numbers), ("column", "row"), strict=False))
        texts = [_NUMBERED.sub(lambda found: axes.get(found[1], "plane"), text) for text in texts]
    names = [_Name(k, tuple(text.split())) for k, text in enumerate(texts)]
    for row, column in ("r", "c"), ("i", "j"), ("py", "px"):
        firsts = {name.words[0] for name in names if name.words}
        if {row, column} <= firsts and not any(name.axis for name in names):
            long = {row: "row", column: "column"}
            names = [_Name(n.column, tuple(long.get(w, w) for w in n.words)) for n in names]
    return names


def _header(path: Path, table: Table) -> list[_Name]:
    """The row of names, among titles and units. Empty if there is none."""

    def axes(names: list[_Name]) -> int:
        return sum(name.axis is not None for name in names)

    rows = [_named(row) for row in reversed(table.headers)]
    best = max(rows, key=axes, default=[])
    if not axes(best):
        for line, cells in table.ragged_headers.items():
            names = _named(cells)
            if {name.axis for name in names} >= set(_AXES) and axes(names) >= len(cells) / 2:
                raise ValueError(
                    f"{path}, line {line}: the header has {len(cells)} names, and the rows have "
                    "another number of cells. Is a comma both a separator and part of a number?"
                )
        best = next((row for row in reversed(rows) if all(n.words for n in row[1:])), [])
        if any(_ON_A_MAP & set(name.words) for name in best):
            raise ValueError(
                f"{path} gives places on a map ({_spelt(best)}). Positions must be in pixels, "
                "under the names row and column, or y and x."
            )
    return best


def _spelt(names: list[_Name]) -> str:
    return ", ".join(" ".join(name.words) for name in names)


def _sample_columns(path: Path, table: Table) -> tuple[list[int], list[int]]:
    """The columns of the positions, row first, and those of the values."""
    names = _header(path, table)
    columns = [n.column for n in names if not n.is_label] if names else [*range(table.width)]
    # x is the position, where there is an x error too.
    on_axis = [[name for name in names if name.axis == axis] for axis in _AXES]
    found = [[name for name in some if not name.tag] or some for some in on_axis]
    found = [[name for name in some if len(name.words) == 1] or some for some in found]
    leading = [name for name in names if name.column in columns[:2]]
    if not any(found) and not any(_VALUES & set(name.words) for name in leading):
        return columns[:2], columns[2:]
    if [len(some) for some in found] != [1, 1]:
        raise ValueError(
            f"{path} must name one column 'row' (or 'y') and one 'column' (or 'x'). "
            f"Its header is {_spelt(names)}."
        )
    place = [some[0].column for some in found]
    others = [name for name in names if name.column in columns and name.column not in place]
    planes = [
        name
        for name in others
        if set(name.tag) & _PLANES
        or (name.tag == ("z",) and name.column < min(place) and others[1:])
    ]
    for name in planes:
        if len(set(table.values[:, name.column])) > 1:
            raise ValueError(
                f"The points of {path} lie in several planes, by its column {name.column + 1}. "
                "Keep those of one plane, or rename that column if it holds values."
            )
    return place, [name.column for name in others if name not in planes]


def _tie_point_columns(path: Path, table: Table) -> list[int]:
    """The columns of the row and the column in the first date, then in the second."""
    names = _with_dates_above(_header(path, table), table)
    unclear = ValueError(
        f"{path} does not make clear which column is which ({_spelt(names)}). Name them "
        "row before, column before, row after and column after, or x1, y1, x2 and y2."
    )
    down, across = ([name for name in names if name.axis == axis] for axis in _AXES)
    if not (down or across):
        kept = [name for name in names if not name.is_label]
        dates = [_date(name.tag) for name in kept]
        if dates != sorted(dates) or (kept and all({"u", "v"} & set(n.words) for n in kept)):
            raise unclear
        return [name.column for name in kept] if names else [*range(table.width)]
    if len(down) != 2 or len(across) != 2:
        raise unclear
    if down[0].tag != across[0].tag:
        across.reverse()
    if [name.tag for name in down] != [name.tag for name in across]:
        raise unclear
    tags = [name.tag for name in down]
    dates = [_date(tag) for tag in tags]
    if any({"d", "delta", "shift", "offset", "error", "map"} & set(tag) for tag in tags):
        raise unclear
    numbers = [[int(word) for word in tag if word.isdecimal()] for tag in tags]
    if dates[0] == dates[1] != 0 and numbers[0] == numbers[1]:
        raise unclear
    ranks = [
        (date, bool(tag), number) for date, tag, number in zip(dates, tags, numbers, strict=True)
    ]
    order = (1, 0) if ranks[1] < ranks[0] else (0, 1)
    return [side[k].column for k in order for side in (down, across)]


def _date(words: tuple[str, ...]) -> int:
    """−1 for the first, 1 for the second, and 0 if the words do not say."""
    return bool(_SECOND & set(words)) - bool(_FIRST & set(words))


def _with_dates_above(names: list[_Name], table: Table) -> list[_Name]:
    """A spreadsheet may name each date once, in a row of its own above x and y."""
    for row in table.headers:
        above: list[tuple[str, ...]] = []
        for cell in row:
            above.append(_words(cell) or (above[-1] if above else ()))
        is_apart = not any(word in _AXIS_OF for words in above for word in words)
        if names and is_apart and {-1, 1} <= set(map(_date, above)) and len(set(above) - {()}) == 2:
            return [_Name(n.column, n.words + above[n.column]) if n.axis else n for n in names]
    return names

"""Point-spread functions, irregular samples and tie points, from files."""

import re
from pathlib import Path

import numpy as np

from napari_proximal._core import Array
from napari_proximal.io._atomic import PathLike
from napari_proximal.io.rasters import kind_of, open_raster, with_nan
from napari_proximal.io.tables._table import Table, read_table

_ROWS = {"row", "rows", "y", "line", "axis0", "ligne", "zeile"}
_COLUMNS = {"column", "columns", "col", "x", "axis1", "colonne", "spalte"}
_DECORATION = re.compile(r"\(.*|[ _](px|pixels?)$|[\W_]")
_LABELS = {"", "index", "id", "fid", "unnamed0"}
_FIRST = {"before", "first", "ref", "reference", "1", "a"}
_SECOND = {"after", "second", "2", "b"}


def read_psf(path: PathLike) -> Array:
    """A PSF from a table of numbers or from an image file. A stack gives a 3D one."""
    path = Path(path)
    if kind_of(path) is not None or path.suffix.lower() in (".bmp", ".pgm", ".gif"):
        raster = open_raster(path)
        values = with_nan(np.asarray(raster))
        if raster.profile.band_axis is not None:
            return np.moveaxis(values, -3, -1)  # A thin volume, and no colours.
        if raster.bands > 1 and np.ptp(values, axis=-3).any():
            raise ValueError(f"The PSF {path} has {raster.bands} different bands. It must be grey.")
        return values[..., 0, :, :]
    table = read_table(path)
    if gaps := set(range(table.columns[0], table.columns[-1])) - set(table.columns):
        raise ValueError(f"{path}: column {min(gaps) + 1} holds no numbers.")
    top, left = _numbering(table)
    values = table.values[top:, left:]
    if (holes := np.isnan(values).any(axis=1)).any():
        raise ValueError(f"{path}, line {table.lines[top + holes.argmax()]}: a value is missing.")
    return values


def _numbering(table: Table) -> tuple[int, int]:
    """How many rows above a matrix, and columns left of it, just count 0, 1, 2 as pandas does."""
    values = table.values
    if np.isnan(values[0, 0]) and len(values) > 2 and (np.diff(values[0, 1:]) == 1).all():
        return 1, 1
    counts = values.shape[1] > 2 and (values[0] == np.arange(values.shape[1])).all()
    if counts and (values[1:] % 1).any():
        return 1, 0
    unnamed = any(names[0] == "" and all(names[1:]) for names in table.headers)
    return 0, int(unnamed and values.shape[1] > 1 and (np.diff(values[:, 0]) == 1).all())


def read_samples(path: PathLike) -> tuple[Array, Array]:
    """The values, (N,) or (N, bands), and the positions, (N, 2), in a table of samples.

    A header may name the positions (row and column, or y and x) in any order. Otherwise they are
    the first two columns: row, then column. The other columns are values.
    """
    path = Path(path)
    table = read_table(path)
    # "X (px)" is x, and napari's "axis-0" is axis0.
    headers = [[_DECORATION.sub("", name.lower()) for name in row] for row in table.headers]
    names = next((row for row in reversed(headers) if (_ROWS | _COLUMNS) & set(row)), [])
    names = names or next((row for row in headers if all(row[1:])), [])
    columns = [k for k in range(table.values.shape[1]) if not names or names[k] not in _LABELS]
    named = [[k for k, name in enumerate(names) if name in known] for known in (_ROWS, _COLUMNS)]
    if any(named) and not all(len(found) == 1 for found in named):
        raise ValueError(
            f"{path} must name one column 'row' (or 'y') and one 'column' (or 'x'). "
            f"Its header is {', '.join(names)}."
        )
    if len(columns) < 3:
        raise ValueError(f"{path} needs three columns of numbers: row, column and value.")
    place = [found[0] for found in named] if any(named) else columns[:2]
    values = table.values[:, [k for k in columns if k not in place]]
    return values[:, 0] if values.shape[1] == 1 else values, _positions(path, table, place)


def read_tie_points(path: Path) -> Array:
    """(N, 4): row and column in the first date, then in the second, unless a header differs."""
    table = read_table(path)
    rows = [row for row in reversed(table.headers) if all(row[1:])]
    header = max(rows, key=lambda row: len(set(row)), default=[])  # The names, not their units.
    labels = [k for k, name in enumerate(header) if _DECORATION.sub("", name.lower()) in _LABELS]
    columns = [k for k in range(table.values.shape[1]) if k not in labels]
    if len(columns) != 4:
        raise ValueError(
            f"{path} needs four columns of numbers: row and column in the first date, then in the "
            "second."
        )
    words = [set(re.findall(r"[a-z]+|\d+", name.lower())) for name in header]
    down, across = ([k for k in columns if header and words[k] & n] for n in (_ROWS, _COLUMNS))
    if len(down) == len(across) == 2:
        for pair in down, across:
            pair.sort(key=lambda k: bool(words[k] & _SECOND) - bool(words[k] & _FIRST))
        columns = [down[0], across[0], down[1], across[1]]
    return _positions(path, table, columns)


def _positions(path: Path, table: Table, columns: list[int]) -> Array:
    positions = table.values[:, columns]
    if (holes := np.isnan(positions).any(axis=1)).any():
        raise ValueError(f"{path}, line {table.lines[holes.argmax()]}: a position is missing.")
    return positions

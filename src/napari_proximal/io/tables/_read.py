"""Irregular samples and tie points, from files."""

from pathlib import Path

import numpy as np

from napari_proximal._core import Array
from napari_proximal.io._atomic import PathLike
from napari_proximal.io.tables._headers import sample_columns, tie_point_columns
from napari_proximal.io.tables._table import Table, read_table


def read_samples(path: PathLike) -> tuple[Array, Array]:
    """The values, (N,) or (N, bands), and the positions, (N, 2), in a table of samples.

    A header may name the positions (row and column, or y and x) in any order. Otherwise they are
    the first two columns: row, then column. The other columns are values.
    """
    path = Path(path)
    table = read_table(path)
    place, others = sample_columns(path, table)
    if not others:
        raise ValueError(f"{path} needs three columns of numbers: row, column and value.")
    values = table.values[:, others]
    return values[:, 0] if values.shape[1] == 1 else values, _positions(path, table, place)


def read_positions(path: Path) -> Array:
    """(N, 2): the rows and columns in a table, found as those of samples are."""
    table = read_table(path)
    place = sample_columns(path, table)[0]
    if len(place) < 2 or (table.width > 2 and not table.headers):
        raise ValueError(f"{path} needs two columns of numbers: row and column.")
    return _positions(path, table, place)


def read_tie_points(path: Path) -> Array:
    """(N, 4): row and column in the first date, then in the second, unless a header differs."""
    table = read_table(path)
    if table.width < 4 or len(columns := tie_point_columns(path, table)) != 4:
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

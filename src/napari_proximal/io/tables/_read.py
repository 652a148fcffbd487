"""Point-spread functions, irregular samples and tie points, from files."""

from pathlib import Path

import numpy as np

from napari_proximal._core import Array
from napari_proximal.io._atomic import PathLike
from napari_proximal.io.rasters import kind_of, open_raster, with_nan
from napari_proximal.io.tables._headers import sample_columns, tie_point_columns
from napari_proximal.io.tables._table import Table, read_table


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
    steps = np.concatenate([np.diff(values[0, 1:]), np.diff(values[1:, 0])])
    if np.isnan(values[0, 0]) and len(values) > 2 and (steps == 1).all():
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

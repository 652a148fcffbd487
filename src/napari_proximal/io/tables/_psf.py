"""Point spread functions in files: tables of numbers, images and stacks."""

from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal.io._atomic import PathLike, atomic_path
from napari_proximal.io.rasters import RGB, Profile, kind_of, open_raster, with_nan, write_raster
from napari_proximal.io.tables._table import Table, read_table

TEXT_SEPARATORS = {".txt": " ", ".csv": ","}


def read_psf(path: PathLike) -> Any:
    """A PSF from a table of numbers or from an image file.

    A stack gives a 3D array, and a file with several channels a list with the PSF of each.
    """
    return open_psf(path)[0]


def open_psf(path: PathLike) -> tuple[Any, Profile]:
    """As `read_psf`, with what the file says of its pixels."""
    path = Path(path)
    if kind_of(path) is None and path.suffix.lower() not in (".bmp", ".pgm", ".gif"):
        return _from_table(path), Profile()
    raster = open_raster(path)
    values, profile = with_nan(np.asarray(raster)), raster.profile
    if profile.band_axis is not None:
        return np.moveaxis(values, -3, -1), profile  # The bands are the planes of a thin volume.
    if raster.bands == 1 or not np.ptp(values, axis=-3).any():
        return values[..., 0, :, :], profile
    if profile.colours[:3] == RGB:
        raise ValueError(
            f"The PSF {path} is a colour picture. It must be grey, or have a channel for each of "
            "the image's."
        )
    return list(np.moveaxis(values, -3, 0)), profile


def write_psf(
    path: Path, psf: Any, profile: Profile | None = None, overwrite: bool = False
) -> None:
    """Save a PSF, or a list with one for each channel, with the pixel size of `profile`."""
    is_list = isinstance(psf, list | tuple)
    if (separator := TEXT_SEPARATORS.get(path.suffix.lower())) is None:
        is_deep = np.ndim(psf) - is_list == 3
        axes = "ZYX" if is_deep else "YX"
        known = profile or Profile()
        sizes = {axis: size for axis, size in known.spacing.items() if axis in axes}
        dialect = "imagej" if is_list and path.suffix.lower().startswith(".tif") else None
        own = Profile(
            axes="Z" if is_deep else "",
            spacing=sizes,
            unit=known.unit if sizes else None,
            dialect=dialect,
        )
        values = np.asarray(psf, np.float32)
        if path.suffix.lower() not in (".tif", ".tiff", ".npy", ".img"):  # They hold whole numbers.
            kind = np.uint16 if path.suffix.lower() in (".png", ".jp2") else np.uint8
            values = np.rint(values.clip(0) * (np.iinfo(kind).max / values.max())).astype(kind)
        write_raster(path, values, own, channel_axis=0 if is_list else None, overwrite=overwrite)
    elif np.ndim(psf) > 2:
        raise ValueError(f"{path}: a text file holds one plane. Save this PSF as .tif.")
    else:
        with atomic_path(path, overwrite=overwrite) as staged:
            np.savetxt(staged, psf, "%.9g", separator)


def _from_table(path: Path) -> Any:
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

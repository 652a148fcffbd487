"""Opening an image: its files, its bands and its missing pixels."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from glob import glob
from os import PathLike as OsPath
from pathlib import Path
from typing import Literal

from napari_proximal.io._atomic import PathLike
from napari_proximal.io.rasters._bands import join_bands, with_alpha_as_band
from napari_proximal.io.rasters._missing import with_collar_found, with_nodata, without_nodata
from napari_proximal.io.rasters._raster import Raster
from napari_proximal.io.rasters.readers._table import is_image, open_file


def open_raster(
    source: PathLike | Sequence[PathLike],
    *,
    bands: Sequence[int] | None = None,
    channel_axis: int | None = None,
    nodata: float | Literal["auto", "none"] | None = None,
) -> Raster:
    """Open an image file without reading its pixels.

    Parameters
    ----------
    source
        A file; or one file for each band, as a list, a folder or a pattern such as "B0[234].jp2".
        Bands on other grids are resampled to the finest.
    bands
        The bands to keep, counted from 1. By default all but alpha, which comes last; name it to
        take it as a band like the others.
    channel_axis
        The axis of the bands in a file that does not say (.npy, or a TIFF of a bare array).
    nodata
        A value that marks missing pixels, besides any that the file declares. "auto" looks for a
        collar that the file does not declare, and says in `.notes` what it found. "none" takes
        every value for data, even the file's own nodata.
    """
    paths = expand(source) if isinstance(source, str | OsPath) else [Path(p) for p in source]
    if not paths:
        raise ValueError("No file was given.")
    rasters = [open_file(path, channel_axis) for path in paths]
    if len(rasters) == 1 and rasters[0].alpha and rasters[0].bands + 1 in (bands or ()):
        rasters = [with_alpha_as_band(rasters[0])]
    rasters = [_with_missing(raster, nodata) for raster in rasters]  # Before any is resampled.
    raster = rasters[0]
    if len(rasters) > 1:
        raster = join_bands(rasters)
        if isinstance(source, str | OsPath):
            raster = replace(raster, name=str(source))
    if bands is None:
        return raster
    if not bands or not all(1 <= band <= raster.bands for band in bands):
        raise ValueError(
            f"{raster.name} has bands 1 to {raster.bands}, so {list(bands)} cannot be chosen."
        )
    return raster.select([band - 1 for band in bands])


def _with_missing(raster: Raster, nodata: float | str | None) -> Raster:
    if nodata is None:
        return raster
    if nodata in ("auto", "none"):
        return with_collar_found(raster) if nodata == "auto" else without_nodata(raster)
    try:
        value = float(nodata)
    except (TypeError, ValueError):
        raise ValueError(f"nodata must be a number, auto or none, not {nodata!r}.") from None
    return with_nodata(raster, value)


def expand(source: PathLike) -> list[Path]:
    """The files that a name stands for: itself, a folder's images, a pattern's, or a,b,c."""
    # Path.expanduser raises on a name such as ~a.tif.
    path, text = Path(os.path.expanduser(source)), str(source)  # noqa: PTH111
    if path.is_dir():
        if not (found := [file for file in path.iterdir() if is_image(file)]):
            raise ValueError(f"{path} is a folder with no image in it.")
        return sorted(found, key=_natural_order)
    if path.exists():
        return [path]
    if found := [Path(name) for name in glob(str(path))]:  # noqa: PTH207
        return sorted([file for file in found if is_image(file)] or found, key=_natural_order)
    if "," in text and all(Path(part).is_file() for part in text.split(",")):
        return [Path(part) for part in text.split(",")]
    raise ValueError(f"There is no file {path}.")


def _natural_order(path: Path) -> list[int | str]:
    """B2 comes before B10."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", str(path))]

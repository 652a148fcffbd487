"""Opening an image: its files, the table of formats, its bands and its missing pixels."""

import os
import pkgutil
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from glob import glob
from os import PathLike as OsPath
from pathlib import Path
from typing import Literal

from napari_proximal.io._atomic import PathLike
from napari_proximal.io._sidecars import ENVI_SUFFIXES
from napari_proximal.io._text import read_bytes
from napari_proximal.io.rasters._bands import join_bands, with_alpha_as_band
from napari_proximal.io.rasters._envi import header_of
from napari_proximal.io.rasters._missing import with_collar_found, with_nodata, without_nodata
from napari_proximal.io.rasters._raster import Raster

Recogniser = Callable[[Path, bytes], bool]  # Of a file and its first bytes.

_FIRST_BYTES = 512
_NETPBM_SUFFIXES = (".pbm", ".pgm", ".ppm", ".pnm", ".pfm")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".json")


@dataclass(frozen=True)
class Reader:
    """One format.

    Attributes
    ----------
    adapter : "module:function" in this package, from a path and a `channel_axis` to a `Raster`.
        The module, and so its library, is imported only when a file needs it.
    suffixes : The endings by which its files are picked from a folder.
    """

    recognises: Recogniser
    adapter: str
    suffixes: tuple[str, ...] = ()


def _starts(pattern: bytes) -> Recogniser:
    return lambda path, start: bool(re.match(pattern, start, re.DOTALL))


def _is_netpbm(path: Path, start: bytes) -> bool:
    return path.suffix.lower() in _NETPBM_SUFFIXES and bool(re.match(rb"P[1-6f]\s", start))


def _is_envi_header(path: Path, start: bytes) -> bool:
    return path.suffix.lower() == ".hdr" and b"ENVI" in start[:18].replace(b"\0", b"")


def _has_envi_header(path: Path, start: bytes) -> bool:
    return path.suffix.lower() not in _TEXT_SUFFIXES and header_of(path) is not None


# The first row that recognises a file takes it. GDAL is tried on any other file.
READERS = {
    "envi-header": Reader(_is_envi_header, "_gdal:open_envi_header"),
    "tiff": Reader(_starts(rb"II[*+]\0|MM\0[*+]"), "_tiff:open_tiff", (".tif", ".tiff")),
    "npy": Reader(_starts(rb"\x93NUMPY"), "_npy:open_npy", (".npy",)),
    "jpeg2000": Reader(
        _starts(rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51"), "_gdal:open_gdal", (".jp2", ".j2k")
    ),
    "png": Reader(_starts(rb"\x89PNG"), "_picture:open_png", (".png",)),
    "jpeg": Reader(_starts(rb"\xff\xd8\xff"), "_picture:open_jpeg", (".jpg", ".jpeg")),
    # Two letters prove little, so the length of one of its seven headers must follow.
    "bmp": Reader(
        _starts(rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0"), "_picture:open_picture", (".bmp",)
    ),
    "gif": Reader(_starts(rb"GIF8[79]a"), "_picture:open_picture"),
    "webp": Reader(_starts(rb"RIFF.{4}WEBP"), "_picture:open_picture"),
    "ppm": Reader(_is_netpbm, "_picture:open_netpbm"),
    "envi": Reader(_has_envi_header, "_gdal:open_gdal"),
}


def kind_of(path: Path) -> str | None:
    """The format of a file, from its first bytes; None if only GDAL can tell."""
    if not (start := read_bytes(path, _FIRST_BYTES)):
        raise ValueError(f"{path} is empty.")
    return next((kind for kind, row in READERS.items() if row.recognises(path, start)), None)


def is_image(path: Path) -> bool:
    """Whether a file's name marks it as an image, rather than a header or another sidecar."""
    if path.name.startswith(".") or not path.is_file():
        return False
    suffix = path.suffix.lower()
    if suffix in ENVI_SUFFIXES:
        return header_of(path) is not None
    return any(suffix in row.suffixes for row in READERS.values())


def open_file(path: Path, channel_axis: int | None) -> Raster:
    """Open one file by what it holds, whatever it is called."""
    kind = kind_of(path)
    adapter = READERS[kind].adapter if kind else "_gdal:open_gdal"
    return pkgutil.resolve_name(f"{__package__}.{adapter}")(path, channel_axis)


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

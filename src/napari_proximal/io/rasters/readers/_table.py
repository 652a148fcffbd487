"""The formats that are read: how each is recognised, and which adapter opens it."""

import pkgutil
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from napari_proximal.io._sidecars import ENVI_SUFFIXES
from napari_proximal.io._text import read_bytes
from napari_proximal.io.rasters._envi import header_of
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

"""Opening an image: its files, the table of formats, its bands and its missing pixels."""

import pkgutil
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from glob import glob
from itertools import islice
from os import PathLike as OsPath
from pathlib import Path
from typing import Literal

from napari_proximal.io._atomic import PathLike
from napari_proximal.io._sidecars import ENVI_SUFFIXES, files_of, is_zarr
from napari_proximal.io._text import read_bytes
from napari_proximal.io.rasters._bands import join_bands, with_alpha_as_band
from napari_proximal.io.rasters._envi import header_of
from napari_proximal.io.rasters._missing import with_collar_found, with_nodata, without_nodata
from napari_proximal.io.rasters._raster import Raster
from napari_proximal.io.rasters.readers._numbered import numbered_series
from napari_proximal.io.rasters.readers._series import (
    SeveralImagesError,
    by_position,
    chosen_series,
    split_series,
)
from napari_proximal.io.rasters.readers.products import (
    ARCHIVES,
    is_landsat,
    is_sentinel2,
    is_stac_item,
    with_band_facts,
    with_file_facts,
)

Recogniser = Callable[[Path, bytes], bool]  # Of a file and its first bytes, or of a folder.

_FIRST_BYTES = 512
_TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".lsm", ".stk", ".svs", ".ndpi")
_RAW = (
    ".3fr", ".arw", ".cr2", ".cr3", ".crw", ".dng", ".erf", ".iiq", ".mrw", ".nef", ".nrw", ".orf",
    ".pef", ".raf", ".rw2", ".rwl", ".sr2", ".srw",
)  # fmt: skip
_MRC = (".mrc", ".mrcs", ".st", ".ali", ".rec")
_FITS = (".fits", ".fit", ".fts", ".fz", ".fits.gz", ".fit.gz")
_DICOM, _HEIC = rb".{128}DICM", rb".{4}ftyp(he[iv][cxms]|mif1(?!.{4,24}avif))"
_NETPBM_SUFFIXES = (".pbm", ".pgm", ".ppm", ".pnm", ".pfm")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".json")


@dataclass(frozen=True)
class Reader:
    """One format.

    Attributes
    ----------
    adapter : "module:function" in this package, from a path and a `channel_axis` to a `Raster`,
        or to a list of `Series`. The module is imported only when a file needs it.
    suffixes : The endings by which its files are picked from a folder.
    library : The package that the adapter imports, if it is not always installed.
    folder : Whether an image of this format is a whole folder; None if it may be either.
    """

    recognises: Recogniser
    adapter: str
    suffixes: tuple[str, ...] = ()
    library: str | None = None
    folder: bool | None = False


def _starts(pattern: bytes) -> Recogniser:
    return lambda path, start: bool(re.match(pattern, start, re.DOTALL))


def _named(suffixes: tuple[str, ...], pattern: bytes = rb"(?!)") -> Recogniser:
    """For a format that its first bytes do not always tell."""
    return lambda path, start: path.name.lower().endswith(suffixes) or _starts(pattern)(path, start)


def is_dicom(path: Path) -> bool:
    return path.is_file() and _starts(_DICOM)(path, read_bytes(path, _FIRST_BYTES))


def _is_dicom_folder(path: Path, start: bytes) -> bool:
    """Scanners give their files any name, and list those of a disc in its DICOMDIR."""
    some = list(islice((file for file in path.glob("[!.]*") if file.is_file()), 9))
    return is_dicom(path / "DICOMDIR") or 2 * sum(map(is_dicom, some)) > len(some)


def _is_netpbm(path: Path, start: bytes) -> bool:
    return path.suffix.lower() in _NETPBM_SUFFIXES and bool(re.match(rb"P[1-6f]\s", start))


def _is_envi_header(path: Path, start: bytes) -> bool:
    return path.suffix.lower() == ".hdr" and b"ENVI" in start[:18].replace(b"\0", b"")


def _has_envi_header(path: Path, start: bytes) -> bool:
    return path.suffix.lower() not in _TEXT_SUFFIXES and header_of(path) is not None


# The first row that recognises a file takes it. GDAL is tried on any other file.
READERS = {
    "envi-header": Reader(_is_envi_header, "_gdal:open_envi_header"),
    # Most raw files begin as a TIFF does, with a thumbnail.
    "raw": Reader(_named(_RAW), "_camera_raw:open_camera_raw", _RAW, "rawpy"),
    # DICOM's first 128 bytes may be those of another format.
    "dicom": Reader(_starts(_DICOM), "_dicom:open_dicom", (".dcm", ".dicom", ".ima"), "pydicom"),
    "dicom-folder": Reader(
        _is_dicom_folder, "_dicom:open_dicom_folder", (), "pydicom", folder=True
    ),
    "nd2": Reader(_named((".nd2",), rb"\xda\xce\xbe\n"), "_nd2:open_nd2", (".nd2",), "nd2"),
    "czi": Reader(_starts(rb"ZISRAWFILE"), "_czi:open_czi", (".czi",), "pylibCZIrw"),
    "lif": Reader(_starts(rb"p\0\0\0.{4}\*"), "_lif:open_lif", (".lif", ".lof"), "liffile"),
    "mrc": Reader(_named(_MRC[:-1], rb".{208}MAP [\x44\x11]"), "_mrc:open_mrc", _MRC, "mrcfile"),
    "fits": Reader(_named(_FITS[-2:], rb"SIMPLE  ="), "_fits:open_fits", _FITS, "astropy"),
    "netcdf": Reader(_starts(rb"CDF[\1\2\5]|\x89HDF"), "_netcdf:open_variables", (".nc", ".nc4")),
    "heic": Reader(_starts(_HEIC), "_heif:open_heif", (".heic", ".heif", ".hif"), "pi-heif"),
    "tiff": Reader(_starts(rb"II[*+]\0|MM\0[*+]"), "_tiff:open_tiff", _TIFF_SUFFIXES),
    "zarr": Reader(lambda path, _: is_zarr(path), "_zarr:open_zarr", folder=True),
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
    "landsat": Reader(is_landsat, "products:open_landsat", folder=None),
    "sentinel2": Reader(is_sentinel2, "products:open_sentinel2", folder=None),
    "stac": Reader(is_stac_item, "products:open_stac_item", folder=None),
    "envi": Reader(_has_envi_header, "_gdal:open_gdal"),
}


def kind_of(path: Path) -> str | None:
    """The format of a file, from its first bytes, or of a folder; None if only GDAL can tell."""
    path = split_series(path)[0]
    is_folder, start = path.is_dir(), b""
    if not is_folder and not (start := read_bytes(path, _FIRST_BYTES)):
        raise ValueError(f"{path} is empty.")
    rows = ((kind, row) for kind, row in READERS.items() if row.folder in (is_folder, None))
    return next((kind for kind, row in rows if row.recognises(path, start)), None)


def is_image(path: Path) -> bool:
    """Whether a name marks a file as an image, and not as a sidecar; or a folder is one image."""
    if path.name.startswith("."):
        return False
    if not path.is_file():
        return path.is_dir() and kind_of(path) is not None
    if path.name.lower().endswith(ARCHIVES):
        return path.stat().st_size > 0 and kind_of(path) is not None
    suffix = path.suffix.lower()
    if suffix in ENVI_SUFFIXES and header_of(path) is not None:
        return True
    return any(path.name.lower().endswith(row.suffixes) for row in READERS.values())


def open_file(name: Path, channel_axis: int | None, codes: bool | None = None) -> Raster:
    """Open one file by what it holds, whatever it is called."""
    path, key = split_series(name)
    row = READERS.get(kind_of(path) or "")
    try:
        adapter = pkgutil.resolve_name(f"{__package__}.{row.adapter if row else '_gdal:open_gdal'}")
    except ImportError as error:
        if row is None or row.library is None:
            raise
        raise ValueError(
            f"Reading {path} needs {row.library} ({error}). Install it with: "
            f"python -m pip install {row.library}"
        ) from error
    found = adapter(path, channel_axis)
    raster = chosen_series(path, by_position(found) if isinstance(found, Raster) else found, key)
    return with_file_facts(raster, codes)


def series_in(name: PathLike) -> dict[str, str]:
    """A line about each image, by its name, if `name` leaves a choice of several."""
    try:
        open_raster(name)
    except SeveralImagesError as error:
        return error.choices
    except ValueError:  # Whoever opens it will say what is wrong.
        pass
    return {}


def open_raster(
    source: PathLike | Sequence[PathLike],
    *,
    bands: Sequence[int] | None = None,
    channel_axis: int | None = None,
    nodata: float | Literal["auto", "none"] | None = None,
    codes: bool | None = None,
) -> Raster:
    """Open an image file without reading its pixels.

    Parameters
    ----------
    source
        A file; or one file for each band, as a list, a folder or a pattern such as "B0[234].jp2".
        Bands on other grids are resampled to the finest. Numbered planes in a folder or a pattern
        make a stack. One of several images in a file is named as "plate.lif#2". A Landsat or
        Sentinel-2 product, or a STAC item, is one image.
    bands
        The bands to keep, counted from 1. By default all but alpha, which comes last; name it to
        take it as a band like the others.
    channel_axis
        The axis of the bands in a file that does not say (.npy, or a TIFF of a bare array).
    nodata
        A value that marks missing pixels, besides any that the file declares. "auto" looks for a
        collar that the file does not declare, and says in `.notes` what it found. "none" takes
        every value for data, even the file's own nodata.
    codes
        Whether it holds codes, such as classes, which are neither interpolated nor read as their
        palette's colours. By default a quality band does, and a map with a palette.
    """
    paths = expand(source) if isinstance(source, str | OsPath) else [Path(p) for p in source]
    if not paths:
        raise ValueError("No file was given.")
    opener = partial(open_file, channel_axis=channel_axis, codes=codes)
    whole, key = split_series(source) if isinstance(source, str | OsPath) else (None, None)
    is_listed = whole is None or (not whole.exists() and "," in str(source))
    wants_bands = bands is not None or channel_axis is not None
    if whole and not is_listed and (stacks := numbered_series(paths, opener, wants_bands)):
        stack = chosen_series(whole, stacks, key)
        rasters = [stack if key else replace(stack, name=str(source))]
    elif key and paths != [Path(f"{whole}#{key}")]:
        raise ValueError(f"{whole} holds one image, so #{key} cannot be chosen.")
    else:
        rasters = list(map(opener, paths))
    if len(rasters) == 1 and rasters[0].alpha and rasters[0].bands + 1 in (bands or ()):
        rasters = [with_alpha_as_band(rasters[0])]
    rasters = [_with_missing(raster, nodata) for raster in rasters]  # Before any is resampled.
    raster = rasters[0]
    if len(rasters) > 1:
        raster = join_bands(rasters)
        if isinstance(source, str | OsPath):
            raster = replace(raster, name=str(source))
    raster = with_band_facts(raster)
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
    (path, key), text = split_series(source), str(source)
    if path.is_dir() and kind_of(path) is None:
        if not (found := [file for file in path.iterdir() if is_image(file)]):
            raise ValueError(f"{path} is a folder with no image in it.")
        return sorted(found, key=_natural_order)
    if path.exists():
        return [path if key is None else Path(f"{path}#{key}")]
    if found := [Path(name) for name in glob(str(path))]:  # noqa: PTH207
        return sorted([file for file in found if is_image(file)] or found, key=_natural_order)
    if "," in text and all(split_series(part)[0].is_file() for part in text.split(",")):
        return [Path(part) for part in text.split(",")]
    raise ValueError(f"There is no file {path}.")


def passed_over(source: PathLike, taken: Sequence[Path]) -> list[Path]:
    """What else a folder or a pattern holds than the images `taken`, sidecars and hidden files."""
    path = split_series(source)[0]
    every = path.iterdir() if path.is_dir() and path not in taken else map(Path, glob(str(path)))  # noqa: PTH207
    used = {file for image in taken for file in files_of(split_series(image)[0])}
    others = (file for file in every if file not in used and not file.name.startswith("."))
    return sorted(others, key=_natural_order)


def _natural_order(path: Path) -> list[int | str]:
    """B2 comes before B10."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", str(path))]

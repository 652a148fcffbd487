"""Writing a raster in the format that its name asks for, a block at a time."""

import math
import shutil
import tempfile
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_proximal._core import Callback, Shape
from napari_proximal.io._atomic import PathLike, atomic_path, check_target
from napari_proximal.io.rasters._arrays import as_raster
from napari_proximal.io.rasters._envi import header_for
from napari_proximal.io.rasters._profile import COLOUR_KEY, RGB, Profile
from napari_proximal.io.rasters._raster import Raster
from napari_proximal.io.rasters._spectral import in_units
from napari_proximal.io.rasters.readers import open_raster
from napari_proximal.io.rasters.writers._blocks import (
    Blocks,
    Encoder,
    default_type,
    is_measured,
    representable,
)
from napari_proximal.io.rasters.writers._gdal import write_with_gdal
from napari_proximal.io.rasters.writers._losses import LossError, losses
from napari_proximal.io.rasters.writers._picture import GPS_NOTE, has_gps, without_gps
from napari_proximal.io.rasters.writers._stack import needs_pages, write_npy, write_stack
from napari_proximal.io.rasters.writers._zarr import write_zarr


@dataclass(frozen=True)
class Format:
    """What a kind of file can hold. No `dtypes` means any; no `bands`, any number."""

    driver: str
    dtypes: tuple[str, ...] = ()
    bands: tuple[int, ...] = ()
    stacks: bool = False


_APPLIED = "The scale and offset were applied to the values, since this file cannot keep them."
_ENVI_TYPES = (
    "uint8",
    "int16",
    "uint16",
    "int32",
    "uint32",
    "int64",
    "uint64",
    "float32",
    "float64",
)
_TIFF, _JPEG = Format("GTiff", stacks=True), Format("JPEG", ("uint8",), (1, 3))
FORMATS = {
    ".tif": _TIFF,
    ".tiff": _TIFF,
    ".npy": Format("NumPy", stacks=True),
    ".zarr": Format("Zarr", stacks=True),
    ".png": Format("PNG", ("uint8", "uint16"), (1, 3)),
    ".jp2": Format("JP2OpenJPEG", ("uint8", "uint16", "int16")),
    ".img": Format("ENVI", _ENVI_TYPES),
    ".bmp": Format("BMP", ("uint8",), (1, 3)),
    ".jpg": _JPEG,
    ".jpeg": _JPEG,
}


def check_output(
    path: PathLike,
    *,
    stack: Shape = (),
    bands: int = 1,
    dtype: DTypeLike | None = None,
    overwrite: bool = False,
) -> Format:
    """Refuse, before any work is done, a file that could not take the result."""
    path = Path(path)
    check_target(path, overwrite=overwrite)
    suffix = path.suffix.lower()
    if suffix not in FORMATS:
        raise ValueError(f"Cannot tell a format from the name {path}. Use {', '.join(FORMATS)}.")
    kind = FORMATS[suffix]
    if math.prod(stack) > 1 and not kind.stacks:
        raise ValueError(f"A {suffix} file cannot hold a stack of planes. Write a .tif file.")
    if kind.bands and bands not in kind.bands:
        raise ValueError(f"A {suffix} file cannot hold {bands} bands. Write a .tif file.")
    if dtype is not None and kind.dtypes and np.dtype(dtype).name not in kind.dtypes:
        raise ValueError(
            f"A {suffix} file holds {' or '.join(kind.dtypes)}, not {np.dtype(dtype)}. "
            "Write a .tif file."
        )
    if kind.driver == "ENVI":
        check_target(header_for(path), overwrite=overwrite)
    return kind


def write_raster(
    path: PathLike,
    data: Any,
    profile: Profile | None = None,
    *,
    channel_axis: int | None = None,
    alpha: Any = None,
    dtype: DTypeLike | None = None,
    keep_gps: bool = True,
    strict: bool = False,
    overwrite: bool = False,
    on_step: Callback | None = None,
) -> list[str]:
    """Write an image, whole or not at all, and return notes on what it lost or discloses.

    Parameters
    ----------
    path
        Its ending chooses the format: .tif, .ome.tif, .zarr (OME-Zarr), .npy, .png, .jp2, .img
        (ENVI), .bmp, .jpg.
    data
        An array, lazy or not, or a `Raster`. NaN and masked pixels are missing.
    profile
        The metadata to write with it, as a rule that of the source.
    channel_axis
        The axis of `data` that holds bands. Other axes before rows and columns make a stack.
    alpha
        The opacity of each pixel, shaped like one band.
    dtype
        The type to store, to which values are rounded and clipped; only `profile.shades` rescales
        them. By default that of `data` or, in a format that holds only integers, that of the
        source. A measured image that this would clip takes a wider type, or is refused.
    keep_gps
        Whether a photograph's Exif record keeps its position.
    strict
        Write nothing if there would be notes, and raise a ValueError that gives them.
    """
    path = Path(path)
    raster = _as_raster(data, channel_axis)
    alpha = raster.alpha if alpha is None else _as_raster(alpha)
    profile = (profile or (data.profile if raster is data else Profile())).for_bands(raster.bands)
    is_png = path.suffix.lower() == ".png"
    if is_png and alpha is None and raster.bands == 4 and not profile.colours:
        raster, alpha = raster.select(range(3)), raster.select([3])
    kind = check_output(
        path, stack=raster.stack, bands=raster.bands, dtype=dtype, overwrite=overwrite
    )
    if kind.bands and sorted(profile.colours) == sorted(RGB):  # Pictures are always in this order.
        order = [profile.colours.index(colour) for colour in RGB]
        raster, profile = raster.select(order), profile.select(order)
    if len(profile.axes) != len(raster.stack):
        profile = replace(profile, axes=raster.profile.axes)
    if dtype is None:
        dtype = default_type(path, replace(raster, profile=profile), kind.dtypes)
    stored = np.dtype(dtype)
    applied = []
    if (
        profile.scales
        and stored.kind == "f"
        and _drops_scales(path, replace(raster, profile=profile))
    ):
        raster = _calibrated(replace(raster, profile=profile))
        profile, applied = raster.profile, [_APPLIED]
    if profile.exif and not keep_gps:
        profile = replace(profile, exif=without_gps(profile.exif))
    if profile.colours != RGB and raster.bands != 1:
        profile = replace(profile, icc=None)
    encoder = _encoder(stored, profile, kind)
    if encoder.shades:  # The values are then no longer those that these describe.
        profile = replace(profile, luts=(), ranges=(), scales=(), offsets=())
    meant = replace(raster, profile=profile, alpha=alpha)
    blocks = Blocks(meant, encoder, on_step, is_picture=bool(kind.bands))
    with atomic_path(path, overwrite=overwrite) as temporary:
        size = math.prod(raster.stack + raster.size) * blocks.count * stored.itemsize
        # Overviews and whole blocks add a little. Other formats are copied from a TIFF.
        _check_room(temporary, int(size * (1.15 if kind.stacks else 2.15)) + 4096)
        if kind.driver == "NumPy":
            notes = write_npy(temporary, blocks)
        elif kind.driver == "Zarr":
            notes = write_zarr(temporary, blocks)
        elif kind.driver == "GTiff" and needs_pages(path, meant):
            notes = write_stack(temporary, blocks)
        else:
            notes = write_with_gdal(temporary, blocks, kind.driver)
        if kind.driver == "ENVI":
            temporary.with_suffix(".hdr").rename(
                temporary.with_name(header_for(path.resolve()).name)
            )
        notes = [*applied, *encoder.notes(is_measured(profile)), *notes]
        if strict and (foreseen := [*notes, *_read_back(temporary, meant, kind)]):
            raise LossError(foreseen)
    return [*notes, *_read_back(path, meant, kind)]


def _drops_scales(path: Path, raster: Raster) -> bool:
    """OME has no calibration of values, and ImageJ ignores that of floats."""
    driver = FORMATS[path.suffix.lower()].driver
    return driver == "Zarr" or (driver == "GTiff" and needs_pages(path, raster))


def _calibrated(raster: Raster) -> Raster:
    profile, scaled = raster.profile, in_units(raster)
    lines = zip(profile.ranges, profile.scales, profile.offsets, strict=False)
    mapped = (ends and np.sort(np.multiply(ends, scale) + offset) for ends, scale, offset in lines)
    ranges = tuple(None if ends is None else (float(ends[0]), float(ends[1])) for ends in mapped)
    return replace(scaled, profile=replace(scaled.profile, ranges=ranges, shades=None))


def _read_back(path: Path, meant: Raster, kind: Format) -> list[str]:
    """Notes on the metadata that a file has lost, and on a position that it has kept."""
    is_bare = kind.driver == "NumPy"
    found = replace(meant, profile=Profile()) if is_bare else open_raster(path.resolve())
    notes = losses(path, meant, found)
    return [*notes, GPS_NOTE] if has_gps(found.profile.exif) else notes


def _encoder(stored: np.dtype[Any], profile: Profile, kind: Format) -> Encoder:
    if kind.bands and profile.shades not in (None, (0, np.iinfo(stored).max)):
        return Encoder(stored, shades=profile.shades)
    key = profile.tags.get(COLOUR_KEY, "").split()
    if kind.driver == "PNG" and profile.nodata is None and len(key) == 3 == len(profile.colours):
        with suppress(ValueError):
            if all(representable(float(value), stored) for value in key):
                return Encoder(stored, key=tuple(int(float(value)) for value in key))
    return Encoder(stored, profile.nodata if representable(profile.nodata, stored) else None)


def _as_raster(data: Any, channel_axis: int | None = None) -> Raster:
    array = data if hasattr(data, "shape") else np.asarray(data)
    return as_raster(array, None, channel_axis, "to write")


def _check_room(path: Path, size: int) -> None:
    """Meet a full disk here, where the error is clean, and not deep inside GDAL."""
    if size > (free := shutil.disk_usage(path.parent).free):
        raise OSError(
            f"it may need {size / 1e6:,.1f} MB, and the disk has {free / 1e6:,.1f} MB free"
        )
    with tempfile.TemporaryFile(dir=path.parent) as probe:
        probe.truncate(size)

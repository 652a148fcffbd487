"""Reading TIFF files. GDAL decodes them all; tifffile knows how pages make a stack."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from napari_proximal._core import Array, Shape
from napari_proximal.io.rasters._arrays import FileArray, array_raster, bare_raster, split_alpha
from napari_proximal.io.rasters._profile import RGB, Profile
from napari_proximal.io.rasters._raster import Raster, check_claim, check_memory, check_size
from napari_proximal.io.rasters.readers._gdal import GdalPixels, open_with_gdal

MICRONS = {"nm": 1e-3, "µm": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6, "inch": 25400.0}
_SPELLINGS = dict.fromkeys(("um", "micron", "microns", "μm", "\\u00B5m"), "µm")
# The most that each compression can do: none, LZW, deflate (twice), PackBits, Zstandard.
_BEST_RATIOS = {1: 4, 5: 2048, 8: 1032, 32946: 1032, 32773: 128, 50000: 32768}
_SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}


@dataclass(frozen=True)
class _Pages:
    """A compressed stack, as an array whose planes are decoded when they are indexed."""

    name: str
    locations: Array
    page_shape: Shape
    page_axes: str
    dtype: np.dtype[Any]

    @property
    def shape(self) -> Shape:
        return (*self.locations.shape, *self.page_shape)

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        chosen = np.asarray(self.locations[index[: self.locations.ndim]])
        lengths = dict(zip(self.page_axes, self.page_shape, strict=True))
        check_memory(self.name, chosen.size * math.prod(self.page_shape) * self.dtype.itemsize)
        whole = range(lengths.get("S", 1)), slice(0, lengths["Y"]), slice(0, lengths["X"])
        pages = []
        for location in chosen.flat:
            page = GdalPixels(str(location), self.name)((), *whole, 1).astype(self.dtype)
            page = np.moveaxis(page, 0, self.page_axes.index("S")) if "S" in lengths else page[0]
            pages.append(page[index[self.locations.ndim :]])
        return np.reshape(pages, (*chosen.shape, *pages[0].shape))


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """tifffile logs the damage it meets and goes on. Collect that instead of printing it."""
    found: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            found.append(record.getMessage().rpartition("> ")[2])
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(collect)
    try:
        yield found
    finally:
        logger.removeFilter(collect)


def open_tiff(path: Path, channel_axis: int | None) -> Raster:
    """Read the header of any TIFF file."""
    try:
        with _complaints() as complaints, tifffile.TiffFile(path) as tiff:
            page = tiff.pages.first
            check_size(str(path), page.shape)
            _check_length(page, path)
            largest = max(tiff.series, key=lambda one: one.size)
            # Pages that were appended one by one, or the positions of a plate, are each a series.
            series = [
                s for s in tiff.series if (s.shape, s.dtype) == (largest.shape, largest.dtype)
            ]
            lost = [text for text in complaints if "offset" in text or "corrupt" in text]
            if lost:
                raise ValueError(f"{path} is cut off or damaged ({lost[0]}).")
            profile = _calibration(tiff)
            if len(series) > 1 or largest.size > largest.keyframe.size or largest.keyframe.index:
                return _open_stack(series, path, channel_axis, profile)
            # ImageJ's palette is only a way to display intensities.
            palette = page.photometric == tifffile.PHOTOMETRIC.PALETTE and not tiff.is_imagej
    except Exception as error:  # A damaged header can fail in any way.
        if isinstance(error, ValueError) and str(path) in str(error):
            raise
        cause = "no image in it" if isinstance(error, IndexError) else error
        raise ValueError(f"{path} is cut off or damaged ({cause}).") from error
    raster = open_with_gdal(path, palette)
    if raster.georeference is not None:
        return raster
    names = raster.profile.band_names or profile.band_names
    merged = replace(raster.profile, spacing=profile.spacing, unit=profile.unit, band_names=names)
    return replace(raster, profile=merged.for_bands(raster.bands))


def _check_length(page: Any, path: Path) -> None:
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    needed, held = max(ends, default=0), page.parent.filehandle.size
    if held < needed:
        raise ValueError(f"{path} is cut off: it has {held:,} of at least {needed:,} bytes.")
    if len(page.dataoffsets) < math.prod(page.keyframe.chunked):  # GDAL would make up the rest.
        check_claim(str(path), page.shape, math.inf, held)
    ratio = _BEST_RATIOS.get(page.keyframe.compression)
    if ratio and all(page.databytecounts):  # An empty block costs nothing.
        check_claim(
            str(path), page.shape, page.size / 8 / ratio * np.min(page.keyframe.bitspersample), held
        )


def _open_stack(parts: list[Any], path: Path, channel_axis: int | None, profile: Profile) -> Raster:
    series, several = parts[0], len(parts) > 1
    name, first = str(path), series.keyframe
    shape, axes = (len(parts),) * several + series.shape, "Q" * several + series.axes
    check_size(name, shape)
    array: Any
    if series.dataoffset is not None and not several:
        dtype = np.dtype(series.parent.byteorder + series.dtype.char)
        array = FileArray(path.absolute(), series.dataoffset, shape, dtype)
        array.check_length()
    else:
        pages = [page for part in parts for page in part]
        if any(page is None for page in pages):
            raise ValueError(f"{path} is cut off: some planes of its stack are missing.")
        _check_length(pages[-1], path)
        places = [f"GTIFF_DIR:off:{p.offset}:{p.parent.filehandle.path}" for p in pages]
        locations = np.reshape(places, shape[: -first.ndim])
        array = _Pages(name, locations, first.shape, first.axes, series.dtype)
    if not set(axes) & set("TZCS"):
        return bare_raster(array, name, channel_axis, profile)
    if "S" in axes:  # Samples are the bands; channels of colour pictures are then one more axis.
        axes = axes.replace("C", "Q").replace("S", "C")
    raster = array_raster(array, axes, name, profile)
    if first.photometric == tifffile.PHOTOMETRIC.RGB and raster.bands in (3, 4):
        raster = split_alpha(raster) if raster.bands == 4 else raster
        raster = replace(raster, profile=replace(raster.profile, colours=RGB))
    return replace(raster, profile=raster.profile.for_bands(raster.bands))


def _calibration(tiff: Any) -> Profile:
    """The voxel size and the names of the channels."""
    if tiff.is_ome:
        return _ome_calibration(tiff.ome_metadata)
    page, imagej = tiff.pages.first, tiff.imagej_metadata or {}
    unit = imagej.get("unit") or {2: "inch", 3: "cm"}.get(page.tags.valueof("ResolutionUnit"))
    spacing = {}
    for axis in "YX":
        count, length = page.tags.valueof(f"{axis}Resolution", (0, 0))
        if count and length and (unit or count != length):
            spacing[axis] = length / count
    for axis, key in ("Z", "spacing"), ("T", "finterval"):
        if imagej.get(key):
            spacing[axis] = abs(float(imagej[key]))
    return Profile(spacing=spacing, unit=_SPELLINGS.get(str(unit), unit))


def _ome_calibration(xml: str) -> Profile:
    pixels = ElementTree.fromstring(xml).find(".//{*}Pixels")
    if pixels is None:
        return Profile()
    units = {axis: pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "ZYX"}
    units = {axis: _SPELLINGS.get(unit, unit) for axis, unit in units.items()}
    spacing = {
        axis: float(size) * (MICRONS.get(unit, 1) / MICRONS.get(units["X"], 1))
        for axis, unit in units.items()
        if (size := pixels.get(f"PhysicalSize{axis}"))
    }
    unit = units["X"] if spacing else None
    if interval := pixels.get("TimeIncrement"):
        spacing["T"] = float(interval) * _SECONDS.get(pixels.get("TimeIncrementUnit", "s"), 1)
    names = tuple(channel.get("Name", "") for channel in pixels.findall("{*}Channel"))
    return Profile(band_names=names if any(names) else (), spacing=spacing, unit=unit)


def needs_codecs(path: Path) -> bool:
    """Whether tifffile alone, and so napari, would fail to decode this file."""
    with _complaints(), tifffile.TiffFile(path) as tiff:
        page = tiff.pages.first
        plain = page.compression in (1, 8, 32946) and page.predictor in (1, 2)
        return not plain or page.bitspersample not in (1, 8, 16, 32, 64) or page.photometric == 3

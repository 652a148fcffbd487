"""Reading through GDAL: GeoTIFF, JPEG 2000, ENVI, PNG, BMP and whatever else it knows."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.enums import MaskFlags
from rasterio.transform import from_gcps
from rasterio.windows import Window

from napari_proximal._core import Array, Shape
from napari_proximal.io.rasters._envi import header_fault, header_fields
from napari_proximal.io.rasters._gdal import GDAL_ERRORS, first_cause, gdal_session, open_dataset
from napari_proximal.io.rasters._geo import Georeference
from napari_proximal.io.rasters._profile import RGB, Profile
from napari_proximal.io.rasters._raster import Raster, check_claim, check_size

_IDENTITY = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0)


class GdalPixels:
    """Windows of a dataset, through one handle so that decoded blocks are reused."""

    def __init__(self, location: str, name: str, masked: bool = False) -> None:
        self.location, self.name, self.masked = location, name, masked
        self._lock = threading.Lock()
        self._dataset: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return GdalPixels, (self.location, self.name, self.masked)

    def __call__(
        self, plane: Shape, bands: Sequence[int], rows: slice, columns: slice, step: int
    ) -> Array:
        shape = (len(bands), *(len(range(s.start, s.stop, step)) for s in (rows, columns)))
        request = {
            "indexes": [band + 1 for band in bands],
            "window": Window.from_slices(rows, columns),
            "out_shape": shape,
        }
        try:
            with self._lock, gdal_session():
                if self._dataset is None:
                    self._dataset = open_dataset(self.location)
                values = self._dataset.read(**request)
                if self.masked:
                    return np.ma.MaskedArray(values, self._dataset.read_masks(**request) == 0)
                return values
        except GDAL_ERRORS as error:
            cause = first_cause(error)
            raise ValueError(f"{self.name} is cut off or damaged ({cause}).") from error


class _PalettePixels:
    """The colours that the indices of a palette image stand for."""

    def __init__(self, indices: GdalPixels, table: Array) -> None:
        self.indices, self.table = indices, table

    def __call__(
        self, plane: Shape, bands: Sequence[int], rows: slice, columns: slice, step: int
    ) -> Array:
        index = self.indices(plane, [0], rows, columns, step)[0]
        values = self.table[list(bands)].take(np.ma.getdata(index), axis=1, mode="clip")
        if np.ma.is_masked(index):
            return np.ma.MaskedArray(values, np.broadcast_to(index.mask, values.shape).copy())
        return values


def open_with_gdal(path: Path, palette: bool = True) -> Raster:
    """Read the header of a file. Without `palette`, its values are kept and not looked up."""
    try:
        with gdal_session(), open_dataset(path.absolute()) as dataset:
            return _describe(dataset, path, palette)
    except GDAL_ERRORS as error:
        if "not recognized as" in (cause := first_cause(error)):
            raise ValueError(
                header_fault(path)
                or f"{path} is not an image that can be read. TIFF, PNG, JPEG, JPEG 2000, BMP, "
                "ENVI (with its .hdr) and .npy are."
            ) from error
        raise ValueError(f"{path} is cut off or damaged ({cause}).") from error


def georeference_of(dataset: Any) -> Georeference | None:
    """The place of an open dataset, if it has one."""
    points, points_crs = dataset.gcps
    rpcs = dataset.tags(ns="RPC") or None
    transform = tuple(dataset.transform)[:6]
    if points and transform == _IDENTITY:
        listed = tuple((p.row, p.col, p.x, p.y, p.z or 0.0) for p in points)
        return Georeference(points_crs or None, from_gcps(points), listed, rpcs)
    if dataset.transform.is_degenerate or (transform == _IDENTITY and not (dataset.crs or rpcs)):
        return None
    return Georeference(dataset.crs or None, transform, rpcs=rpcs)


def _describe(dataset: Any, path: Path, palette: bool) -> Raster:
    name = str(path)
    if not dataset.count:
        raise ValueError(f"{name} is a container of several images. Export the one you want.")
    check_size(name, (dataset.count, *dataset.shape))
    if "complex" in dataset.dtypes[0]:
        raise ValueError(f"{name} holds complex numbers. Export their magnitude or real part.")
    dtype = np.dtype(dataset.dtypes[0])
    _check_length(dataset, path, dtype)
    colours = [colour.name for colour in dataset.colorinterp]
    if colours == ["palette"] and not palette:
        colours = ["gray"]
    flags = {flag for band in dataset.mask_flag_enums for flag in band}
    georeference = georeference_of(dataset)
    # On a map, transparent means "not surveyed". In a picture, it is just one more channel.
    by_alpha = MaskFlags.alpha in flags or (colours == ["palette"] and dataset.driver != "GTiff")
    can_miss = flags != {MaskFlags.all_valid} and (georeference is not None or not by_alpha)
    scaled = any(scale != 1 for scale in dataset.scales) or any(dataset.offsets)
    names = _band_names(dataset, path)
    profile = Profile(
        georeference=georeference,
        nodata=dataset.nodata,
        masked=MaskFlags.per_dataset in flags and not by_alpha and dataset.nodata is None,
        dtype=dtype.name,
        band_names=names if any(names) else (),
        colours=tuple(colours),
        scales=dataset.scales if scaled else (),
        offsets=dataset.offsets if scaled else (),
    )
    pixels = GdalPixels(str(path.absolute()), name, can_miss)
    bands = tuple(range(dataset.count))
    raster = Raster(name, (), bands, dataset.shape, dtype, pixels, profile, can_miss)
    raster = replace(raster, has_overviews=bool(dataset.overviews(1)))
    if colours == ["palette"]:
        return _through_palette(raster, pixels, dataset.colormap(1))
    if "alpha" not in colours[1:]:
        return raster
    last = colours.index("alpha", 1)
    alpha = replace(raster.select([last]), pixels=GdalPixels(pixels.location, name), can_miss=False)
    return replace(raster.select([band for band in bands if band != last]), alpha=alpha)


def _band_names(dataset: Any, path: Path) -> tuple[str, ...]:
    try:
        return tuple(text or "" for text in dataset.descriptions)
    except UnicodeDecodeError:  # rasterio knows only UTF-8, and Windows writes µm otherwise.
        names = header_fields(path).get("band names", "").split(",")
        return tuple(map(str.strip, names)) if len(names) == dataset.count else ()


def _check_length(dataset: Any, path: Path, dtype: np.dtype[Any]) -> None:
    """GDAL believes any header, and reads the lost end of an ENVI file as zeros."""
    if dataset.driver in ("PNG", "BMP"):  # At best one bit a pixel, deflated 1032 times.
        least = dataset.height * dataset.width / 8 / 1032
        check_claim(str(path), dataset.shape, least, path.stat().st_size)
    header = header_fields(path) if dataset.driver == "ENVI" else None
    if header is not None and header.get("file compression", "0") == "0":
        needed = dataset.count * dataset.height * dataset.width * dtype.itemsize
        needed += int(header.get("header offset") or 0)
        if (held := path.stat().st_size) < needed:
            raise ValueError(f"{path} is cut off: it has {held:,} of its {needed:,} bytes.")


def _through_palette(raster: Raster, indices: GdalPixels, palette: dict[int, Shape]) -> Raster:
    table = np.array([palette[index] for index in range(len(palette))], np.uint8).T
    grey = bool((table[:3] == table[0]).all())
    colours = ("gray",) if grey else RGB
    raster = replace(
        raster,
        indexes=tuple(range(len(colours))),
        stored=table.dtype,
        pixels=_PalettePixels(indices, table),
        profile=Profile(
            raster.georeference, masked=raster.can_miss, dtype="uint8", colours=colours
        ),
    )
    if raster.can_miss or table[3].min() == 255:
        return raster
    return replace(raster, alpha=replace(raster, indexes=(3,)))

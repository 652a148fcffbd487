"""Reading through GDAL: GeoTIFF, JPEG 2000, ENVI, PNG, BMP and whatever else it knows."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.enums import MaskFlags
from rasterio.transform import from_gcps
from rasterio.windows import Window

from napari_proximal._core import Array, Shape
from napari_proximal.io._held import HeldFile
from napari_proximal.io.rasters._envi import data_of, header_fields, header_of, with_header_fields
from napari_proximal.io.rasters._gdal import GDAL_ERRORS, first_cause, gdal_session, open_dataset
from napari_proximal.io.rasters._geo import (
    Georeference,
    best_affine,
    camera_affine,
    in_degrees,
    spline_through,
    tied,
)
from napari_proximal.io.rasters._missing import with_alpha_mask
from napari_proximal.io.rasters._profile import COLOUR_KEY, UNIT, Profile
from napari_proximal.io.rasters._raster import (
    Raster,
    check_claim,
    check_length,
    check_size,
    damaged,
)
from napari_proximal.io.rasters.readers._appearance import through_palette, with_levels

_IDENTITY = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0)
_MOST_PARTS = 32
_OF_THE_FILE = re.compile(
    r"STATISTICS_|AREA_OR_POINT=Area|OVR_|EXIF_|Band_\d|LAYER_TYPE|Corder|"
    r"TIFFTAG_(.RESOLUTION|RESOLUTIONUNIT|SOFTWARE|M..SAMPLEVALUE)|"
    r'TIFFTAG_IMAGEDESCRIPTION=(\{"shape"|shape=|ImageJ=|<\?xml)'
)


@dataclass(frozen=True)
class GdalPixels:
    """Windows of a dataset, through one handle so that decoded blocks are reused.

    `page` is the offset of a page of a TIFF file, other than the first. `member` names a file
    inside an archive.
    """

    file: HeldFile
    name: str
    masked: bool
    page: int
    member: str = ""

    def __call__(
        self, plane: Shape, bands: Sequence[int], rows: slice, columns: slice, step: int
    ) -> Array:
        shape = tuple(len(range(s.start, s.stop, step)) for s in (rows, columns))
        request = {"window": Window.from_slices(rows, columns), "out_shape": (len(bands), *shape)}
        indexes = [band + 1 for band in bands]
        try:
            with self.file.reading() as path, gdal_session():
                dataset = self.file.handle(
                    self.page, lambda: _open_page(path, self.page, self.member)
                )
                if len(types := set(dataset.dtypes)) == 1:
                    values = dataset.read(indexes, **request)
                else:
                    each = request | {"out_shape": shape}
                    planes = [dataset.read(index, **each) for index in indexes]
                    values = np.array(planes, np.result_type(*types))
                if self.masked:
                    return np.ma.MaskedArray(values, dataset.read_masks(indexes, **request) == 0)
                return values
        except GDAL_ERRORS as error:
            raise damaged(self.name, first_cause(error)) from error


def _open_page(path: Path, page: int, member: str = "") -> Any:
    if member:
        system = "vsizip" if path.suffix.lower() == ".zip" else "vsitar"
        return open_dataset(f"/{system}/{path}/{member}")
    return open_dataset(f"GTIFF_DIR:off:{page}:{path}" if page else path)


def open_envi_header(path: Path, channel_axis: int | None) -> Raster:
    """Open the file that an ENVI header describes."""
    return open_gdal(data_of(path))


def open_gdal(
    path: Path,
    channel_axis: int | None = None,
    *,
    page: int = 0,
    member: str = "",
    as_stored: bool = False,
) -> Raster:
    """Read the header of any file that GDAL knows. It tells the bands from the other axes itself.

    `as_stored` leaves out the file's palette, its depth and the meaning of its alpha.
    """
    try:
        with gdal_session(), _open_page(path.absolute(), page, member) as dataset:
            raster = _describe(dataset, path, page, member)
            return raster if as_stored else _as_shown(raster, dataset)
    except GDAL_ERRORS as error:
        if "not recognized as" not in (cause := first_cause(error)) or member:
            raise damaged(path / member, cause) from error
        if header := header_of(path):
            raise ValueError(
                f"{header} is not a whole ENVI header: it needs samples, lines, bands and data "
                "type."
            ) from error
        raise ValueError(
            f"{path} is not an image that can be read. TIFF, PNG, JPEG, JPEG 2000, HEIC, camera "
            "raw, CZI, ND2, LIF, OME-Zarr, MRC, DICOM, FITS, NetCDF, ENVI and .npy are."
        ) from error


def at_page(raster: Raster, page: int) -> Raster:
    """A page read `as_stored`, for another page that is laid out and placed as it is."""
    assert isinstance(raster.pixels, GdalPixels)
    pixels = replace(raster.pixels, page=page)
    return replace(raster, pixels=pixels, alpha=raster.alpha and at_page(raster.alpha, page))


def georeference_of(dataset: Any) -> Georeference | None:
    """The place of an open dataset, if it has one."""
    points, points_crs = dataset.gcps
    rpcs = dataset.tags(ns="RPC") or None
    transform = tuple(dataset.transform)[:6]
    if transform != _IDENTITY:
        is_sound = not dataset.transform.is_degenerate
        return Georeference(dataset.crs or None, transform, rpcs=rpcs) if is_sound else None
    listed = tuple((p.row, p.col, p.x, p.y, p.z or 0.0) for p in points)
    if listed:
        crs = points_crs.to_wkt() if points_crs else None
        if spline_through(listed, in_degrees(crs)):
            return Georeference(crs, best_affine(*tied(listed, in_degrees(crs)))[0], listed, rpcs)
        if not (upright := from_gcps(points)).is_degenerate:  # Two points give a north-up grid.
            return Georeference(crs, upright, listed, rpcs)
    with suppress(KeyError, ValueError, IndexError):
        if rpcs:
            return Georeference("EPSG:4326", camera_affine(rpcs), rpcs=rpcs, by_rpcs=True)
    return Georeference(dataset.crs or None, transform, rpcs=rpcs) if dataset.crs or rpcs else None


def _describe(dataset: Any, path: Path, page: int, member: str = "") -> Raster:
    name = str(path / member)
    if not dataset.count:
        raise ValueError(f"{name} is a container of several images. Export the one you want.")
    check_size(name, (dataset.count, *dataset.shape))
    if any("complex" in dtype for dtype in dataset.dtypes):
        raise ValueError(f"{name} holds complex numbers. Export their magnitude or real part.")
    dtype = np.result_type(*set(dataset.dtypes))
    _check_length(dataset, path, dtype)
    colours = ["gray" if c.name == "palette" else c.name for c in dataset.colorinterp]
    flags = {flag for band in dataset.mask_flag_enums for flag in band}
    place = georeference_of(dataset)
    # The transparent entries of a picture's palette are alpha, and hide nothing.
    is_clear = _has_palette(dataset) and dataset.driver in ("PNG", "GIF") and place is None
    can_miss = flags != {MaskFlags.all_valid} and MaskFlags.alpha not in flags and not is_clear
    # A colour key hides the pixels that match it in all their bands, and has no one value.
    is_keyed = COLOUR_KEY in _tags(dataset) and dataset.count > 1
    values = [value for value in dataset.nodatavals if value is not None]
    nodata = values[0] if values and can_miss and not is_keyed else None
    scaled = any(scale != 1 for scale in dataset.scales) or any(dataset.offsets)
    names, band_tags = _band_names(dataset), [_band_tags(dataset, k) for k in dataset.indexes]
    profile = Profile(
        georeference=place,
        nodata=nodata,
        masked=can_miss and nodata is None,
        dtype=dtype.name,
        band_names=names if any(names) else (),
        colours=tuple(colours),
        scales=dataset.scales if scaled else (),
        offsets=dataset.offsets if scaled else (),
        tags=_tags(dataset) if dataset.driver not in ("PNG", "JPEG") or place or is_keyed else {},
        band_tags=tuple(band_tags) if any(band_tags) else (),
    )
    if dataset.driver == "ENVI":
        profile = with_header_fields(profile, path, dataset.count)
    parts = map(Path, dataset.files[1:_MOST_PARTS]) if dataset.driver == "VRT" else ()
    pixels = GdalPixels(HeldFile(path, list(parts)), name, can_miss, page, member)
    bands = tuple(range(dataset.count))
    raster = Raster(name, (), bands, dataset.shape, dtype, pixels, profile, can_miss)
    raster = replace(raster, has_overviews=bool(dataset.overviews(1)))
    if "alpha" not in colours[1:]:
        return raster
    last = colours.index("alpha", 1)
    alpha = replace(raster.select([last]), pixels=replace(pixels, masked=False), can_miss=False)
    return replace(raster.select([band for band in bands if band != last]), alpha=alpha)


def _has_palette(dataset: Any) -> bool:
    return dataset.colorinterp[0].name == "palette"


def _as_shown(raster: Raster, dataset: Any) -> Raster:
    if _has_palette(dataset) and raster.bands == 1:
        entries = dataset.colormap(1)
        table = np.array([entries[index] for index in range(len(entries))], np.uint8).T
        raster = through_palette(raster, table)
    else:
        bits = int(dataset.tags(1, "IMAGE_STRUCTURE").get("NBITS", 8))
        raster = with_levels(raster, bits, False, raster.georeference is None)
    return with_alpha_mask(raster)


def _band_names(dataset: Any) -> tuple[str, ...]:
    try:
        names = tuple(text or "" for text in dataset.descriptions)
    except UnicodeDecodeError:  # rasterio knows only UTF-8, and Windows writes µm otherwise.
        return ()
    return () if names == tuple(f"Band {k}" for k in dataset.indexes) else names


def _tags(dataset: Any, band: int = 0, domain: str | None = None) -> dict[str, str]:
    """The metadata that stays true once the values have changed."""
    try:
        found = dataset.tags(band, domain)
    except UnicodeDecodeError:
        return {}
    return {key: text for key, text in found.items() if not _OF_THE_FILE.match(f"{key}={text}")}


def _band_tags(dataset: Any, band: int) -> dict[str, str]:
    tags = _tags(dataset, band)
    if centre := _tags(dataset, band, "IMAGERY").get("CENTRAL_WAVELENGTH_UM"):
        tags = {"wavelength": centre, "wavelength_units": "Micrometers"} | tags
    with suppress(UnicodeDecodeError):
        if unit := dataset.units[band - 1]:
            tags[UNIT] = unit
    return tags


def _check_length(dataset: Any, path: Path, dtype: np.dtype[Any]) -> None:
    """GDAL believes any header, and reads the lost end of an ENVI file as zeros."""
    if dataset.driver in ("PNG", "BMP"):  # At best one bit a pixel, deflated 1032 times.
        least = dataset.height * dataset.width / 8 / 1032
        check_claim(str(path), dataset.shape, least, path.stat().st_size)
    header = header_fields(path) if dataset.driver == "ENVI" else None
    if header is not None and header.get("file compression", "0") == "0":
        needed = dataset.count * dataset.height * dataset.width * dtype.itemsize
        check_length(path, needed + int(header.get("header offset") or 0))

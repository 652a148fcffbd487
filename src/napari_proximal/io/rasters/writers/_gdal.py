"""Writing GeoTIFF, and the formats that GDAL copies from it."""

import errno
import io
import os
import re
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.enums import ColorInterp, Resampling
from rasterio.errors import RasterioIOError
from rasterio.io import MemoryFile
from rasterio.windows import Window

from napari_proximal.io.rasters._envi import complete_header
from napari_proximal.io.rasters._gdal import GDAL_ERRORS, first_cause, gdal_session, open_dataset
from napari_proximal.io.rasters._geo import Georeference
from napari_proximal.io.rasters._profile import COLOUR_KEY, INVERTED_LUT, RGB, UNIT, Profile
from napari_proximal.io.rasters._raster import Raster
from napari_proximal.io.rasters._units import converted
from napari_proximal.io.rasters.readers import open_raster
from napari_proximal.io.rasters.writers._blocks import BLOCK_SIDE, Blocks, missing_in
from napari_proximal.io.rasters.writers._losses import same_place
from napari_proximal.io.rasters.writers._picture import JPEG_QUALITY, annotate_png, write_jpeg

_OVERVIEWS_FROM = 4096
# Each way is tried in turn until the place reads back rightly. The last leaves it to a sidecar.
_JP2 = {"codec": "JP2", "quality": 100, "reversible": True, "ycc": False, "write_metadata": True}
_COPY_OPTIONS: dict[str, list[dict[str, Any]]] = {
    "JP2OpenJPEG": [_JP2, _JP2 | {"geojp2": False}, _JP2 | {"geojp2": False, "gmljp2": False}],
    "JPEG": [{"quality": JPEG_QUALITY}],
}
_PLACE_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 42113, 50844)


def write_with_gdal(path: Path, blocks: Blocks, driver: str) -> list[str]:
    """Write one plane, and return notes on what the format could not hold."""
    try:
        with gdal_session():
            if driver == "GTiff":
                _write_geotiff(path, blocks, final=True)
                return []
            return _write_copy(path, blocks, driver)
    except GDAL_ERRORS as error:
        if shutil.disk_usage(path.parent).free < 2**20:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from error
        raise OSError(first_cause(error)) from error


def _write_copy(path: Path, blocks: Blocks, driver: str) -> list[str]:
    raster, profile, notes = blocks.raster, blocks.raster.profile, []
    draft = path.with_name(f"{path.name}.draft")
    opaque = driver in ("JPEG", "BMP")
    if opaque and raster.alpha is not None:
        notes.append(f"A {path.suffix} file has no transparency, so alpha was left out.")
        blocks.raster = replace(raster, alpha=None)
    if driver == "ENVI":  # Its lists have no way to quote.
        names = tuple(re.sub(r"[,{}]", ";", name) for name in profile.band_names)
        blocks.raster = replace(raster, profile=replace(profile, band_names=names))
    _write_geotiff(draft, blocks, final=False)
    if opaque and blocks.encoder.missing:
        notes.append(f"A {path.suffix} file cannot mark missing pixels. A .tif or .png file can.")
    # What the format cannot hold goes into files beside it.
    place = raster.georeference
    beside = place is not None or (blocks.encoder.missing > 0 and blocks.encoder.key is None)
    for options in _COPY_OPTIONS.get(driver, [{}]):
        if driver == "JPEG" and not beside:
            write_jpeg(path, open_raster(draft, nodata="none").read(), profile)
        else:
            with rasterio.Env(GDAL_PAM_ENABLED=beside):
                rasterio.shutil.copy(draft, path, driver=driver, **options)
        if driver == "PNG":
            annotate_png(path, profile)
        found = _verify(path, None if driver == "JPEG" else draft)
        if is_placed := same_place(place, found.georeference, raster.size):
            break
    draft.unlink()
    if driver == "ENVI":
        complete_header(path, profile, None if is_placed else place)
        if not is_placed:
            notes.append(
                "ENVI's map info cannot describe this grid, so other programs will find no place "
                f"in {path.name}. A .tif file holds it."
            )
    if driver == "JPEG":
        notes.append("JPEG compression has altered the values. A .tif or .png file keeps them.")
    return notes


def _write_geotiff(path: Path, blocks: Blocks, final: bool) -> None:
    raster, encoder = blocks.raster, blocks.encoder
    profile, (height, width) = raster.profile, raster.size
    colours = list(profile.colours or ["gray", *["undefined"] * (raster.bands - 1)])
    if not profile.colours and raster.bands == 3 and not final:
        colours = list(RGB)
    options: dict[str, Any] = {"photometric": "RGB" if colours[:3] == list(RGB) else "MINISBLACK"}
    if final and profile.luts == (INVERTED_LUT,):
        options["photometric"] = "MINISWHITE"
    if raster.alpha is not None:
        colours.append("alpha")
        options["alpha"] = "YES" if len(colours) in (2, 4) else "UNSPECIFIED"
    if min(height, width) > 4 * BLOCK_SIDE:
        options |= {"tiled": True, "blockxsize": BLOCK_SIDE, "blockysize": BLOCK_SIDE}
    if final and encoder.dtype.kind != "f":  # Floats shrink too little to repay the time.
        options |= {"compress": "deflate", "zlevel": 1}
    with open_dataset(
        path,
        "w",
        driver="GTiff",
        height=height,
        width=width,
        count=blocks.count,
        dtype=encoder.dtype,
        nodata=encoder.nodata,
        bigtiff="IF_SAFER",
        **options,
        **_placement(profile.georeference),
    ) as dataset:
        if options["photometric"] != "MINISWHITE":
            dataset.colorinterp = [ColorInterp[colour] for colour in colours]
        _annotate(dataset, profile)
        if encoder.key is not None:
            dataset.update_tags(**{COLOUR_KEY: " ".join(map(str, encoder.key))})
        for plane, rows, columns in blocks.windows():
            dataset.write(
                blocks.read(plane, rows, columns), window=Window.from_slices(rows, columns)
            )
        if encoder.nodata is None and encoder.key is None and encoder.missing:
            _mark_missing(dataset, blocks)
        if final and max(height, width) > _OVERVIEWS_FROM:
            factors = [2**k for k in range(2, (max(height, width) // BLOCK_SIDE).bit_length())]
            dataset.build_overviews(factors, Resampling.nearest)
    _verify(path)


def _placement(place: Georeference | None) -> dict[str, Any]:
    if place is None:
        return {}
    if place.control_points:
        points = [GroundControlPoint(*point) for point in place.control_points]
        return {"gcps": points, "crs": place.system or CRS(), "rpcs": place.rpcs}
    if place.by_rpcs:
        return {"rpcs": place.rpcs}
    transform = None if place.affine.is_identity else place.affine
    return {"transform": transform, "crs": place.system, "rpcs": place.rpcs}


def geotiff_tags(place: Georeference | None, nodata: float | None) -> list[tuple[Any, ...]]:
    """The TIFF tags in which GDAL would write these, for tifffile to put on every page."""
    if place is None and nodata is None:
        return []
    import tifffile

    layout = {"driver": "GTiff", "height": 1, "width": 1, "count": 1, "dtype": "float64"}
    with gdal_session(), MemoryFile(ext=".tif") as memory:
        open_dataset(memory.name, "w", **layout, nodata=nodata, **_placement(place)).close()
        with tifffile.TiffFile(io.BytesIO(memory.read())) as tiff:
            tags = [tag for tag in tiff.pages.first.tags.values() if tag.code in _PLACE_TAGS]
            return [(tag.code, tag.dtype, tag.count, tag.value) for tag in tags]


def _annotate(dataset: Any, profile: Profile) -> None:
    for band, name in enumerate(profile.band_names, start=1):
        dataset.set_band_description(band, name)
    if tags := {key: text for key, text in profile.tags.items() if key != COLOUR_KEY}:
        dataset.update_tags(**_as_keywords(tags))
    for band, tags in enumerate(profile.band_tags, start=1):
        dataset.update_tags(band, **_as_keywords({k: v for k, v in tags.items() if k != UNIT}))
        if UNIT in tags:
            dataset.set_band_unit(band, tags[UNIT])
    if profile.scales:
        extra = dataset.count - len(profile.scales)
        dataset.scales = (*profile.scales, *[1.0] * extra)
        dataset.offsets = (*profile.offsets, *[0.0] * extra)
    if {"X", "Y"} <= set(profile.spacing) and profile.georeference is None:
        unit = "inch" if profile.unit == "inch" else "cm"
        factor = converted(1, unit, profile.unit)
        dataset.update_tags(
            TIFFTAG_XRESOLUTION=(factor or 1) / profile.spacing["X"],
            TIFFTAG_YRESOLUTION=(factor or 1) / profile.spacing["Y"],
            TIFFTAG_RESOLUTIONUNIT={"inch": 2, "cm": 3}[unit] if factor else 1,
        )


def _as_keywords(tags: dict[str, str]) -> dict[str, str]:
    return {key: text for key, text in tags.items() if key not in ("bidx", "ns")}


def _mark_missing(dataset: Any, blocks: Blocks) -> None:
    """Without a nodata value from the source, use NaN where that is possible, or else a mask."""
    raster = blocks.raster
    if blocks.encoder.dtype.kind == "f" and not raster.profile.masked and raster.alpha is None:
        dataset.nodata = np.nan
        return
    for plane, rows, columns in blocks.windows():
        valid = ~missing_in(raster.read(plane, rows, columns)).any(axis=0)
        dataset.write_mask(valid, window=Window.from_slices(rows, columns))


def _verify(path: Path, original: Path | None = None) -> Raster:
    """GDAL writes as it closes a file, and an error there is lost. So look at what it left."""
    try:
        found = open_raster(path)
        if original is not None and _checksums(path) != _checksums(original):
            raise ValueError
    except ValueError:
        raise RasterioIOError("the file came out incomplete") from None
    return found


def _checksums(path: Path) -> list[int]:
    with open_dataset(path) as dataset:
        return [dataset.checksum(band) for band in dataset.indexes]

"""Reading NetCDF and HDF5 with GDAL. Each variable is a series, and its other axes a stack."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.windows import Window

from napari_proximal._core import Array, Shape
from napari_proximal.io._text import read_bytes
from napari_proximal.io.rasters._gdal import gdal_session, open_dataset
from napari_proximal.io.rasters._missing import with_nodata
from napari_proximal.io.rasters._profile import UNIT, Profile
from napari_proximal.io.rasters._raster import Raster, check_claim, noted
from napari_proximal.io.rasters._units import in_seconds
from napari_proximal.io.rasters._views import without_single_planes
from napari_proximal.io.rasters.readers._appearance import upright
from napari_proximal.io.rasters.readers._gdal import georeference_of
from napari_proximal.io.rasters.readers._library import library_raster, reading_header
from napari_proximal.io.rasters.readers._series import Series

PLANE_DATES = "PLANE_DATES"  # Among the tags: the time of each plane, in ISO text with commas.
_COORDINATES = re.compile(r"(.*[_/])?(bnds|bounds|lat|latitude|lon|longitude)", re.IGNORECASE)
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_UNWRITTEN = 9.969209968386869e36  # NetCDF's fill for floats, where a variable names none.


@contextmanager
def _dataset(location: str, path: Path) -> Iterator[Any]:
    """`location` is GDAL's name for a variable, with a NUL in place of the file's."""
    with gdal_session(), rasterio.Env(GDAL_NETCDF_ASSUME_LONGLAT=True):
        dataset = open_dataset(location.replace("\0", str(path.absolute())))
    with dataset:
        yield dataset


@dataclass(frozen=True)
class _Variable:
    """GDAL has a band for each plane."""

    dataset: Any
    stack: Shape

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        *place, rows, columns = index
        band = int(np.ravel_multi_index(place, self.stack)) if place else 0
        window = Window.from_slices((rows.start, rows.stop), (columns.start, columns.stop))
        with gdal_session():
            return self.dataset.read(band + 1, window=window)[:: rows.step, :: columns.step]


@contextmanager
def _opened(location: str, stack: Shape, path: Path) -> Iterator[_Variable]:
    with _dataset(location, path) as dataset:
        yield _Variable(dataset, stack)


def open_variables(path: Path, channel_axis: int | None) -> list[Series]:
    """List the variables. Coordinates and their bounds are opened only by name."""
    found, needed = [], 0
    with reading_header(path):
        with _dataset("\0", path) as file:
            listed = [name for key, name in file.tags(ns="SUBDATASETS").items() if "NAME" in key]
            listed = [name.replace(str(path.absolute()), "\0") for name in listed]
            listed = listed or (["\0"] if file.count else [])
        for location in listed:
            with _dataset(location, path) as one:
                if not one.count:
                    continue
                title = location.rpartition(":")[2].strip("/\0") or _name_of(one)
                shape = (*(n for n in _stack(one).values() if n > 1), *one.shape)
                needed += math.prod(shape) * np.dtype(one.dtypes[0]).itemsize
            is_minor = bool(_COORDINATES.fullmatch(title))
            variable = partial(_variable, path, location)
            found.append(Series(title, shape, variable, is_minor, is_version=is_minor))
    if found and path.is_file() and read_bytes(path, 3) == b"CDF":  # Its lost end reads as zeros.
        check_claim(str(path), found[-1].shape, needed, path.stat().st_size)
    return found


def _name_of(dataset: Any) -> str:
    return dataset.tags(1).get("NETCDF_VARNAME", "")


def _listed(text: str) -> list[str]:
    return [item for item in text.strip("{}").split(",") if item]


def _stack(dataset: Any) -> dict[str, int]:
    """The length of each axis before the plane, by its name."""
    tags = dataset.tags()
    names = _listed(tags.get("NETCDF_DIM_EXTRA", ""))
    lengths = {name: int(_listed(tags.get(f"NETCDF_DIM_{name}_DEF", "0"))[0]) for name in names}
    return lengths if math.prod(lengths.values()) == dataset.count else {"": dataset.count}


def _variable(path: Path, location: str) -> Raster:
    with reading_header(path), _dataset(location, path) as dataset:
        tags, stack, place = dataset.tags(), _stack(dataset), georeference_of(dataset)
        axes = "".join(_letter(name, tags) for name in stack)
        scale, offset, unit = dataset.scales[0], dataset.offsets[0], dataset.units[0]
        is_packed = (scale, offset) != (1, 0)
        dates = _dates([*stack][axes.index("T")], tags) if "T" in axes else []
        profile = Profile(
            georeference=place,
            band_names=(_name_of(dataset),) if _name_of(dataset) else (),
            scales=(scale,) if is_packed else (),
            offsets=(offset,) if is_packed else (),
            band_tags=({UNIT: unit},) if unit else (),
            tags={PLANE_DATES: ",".join(dates)} if dates else {},
        )
        lengths, dtype, nodata = tuple(stack.values()), dataset.dtypes[0], dataset.nodata
        opener, shape = partial(_opened, location, lengths), (*lengths, *dataset.shape)
        raster = without_single_planes(
            library_raster(path, opener, axes + "YX", shape, dtype, profile)
        )
        if place is None and dataset.driver == "netCDF":  # GDAL turns any bare array upside down.
            raster = upright(raster, 4)
        if place is None and dataset.tags(ns="GEOLOCATION"):
            raster = noted(raster, f"{path} is a swath, on no grid, so it has no place on the map.")
    if nodata is None:
        return raster
    raster = with_nodata(raster, nodata)
    is_own = not math.isclose(nodata, _UNWRITTEN, rel_tol=1e-6)
    return raster if is_own else replace(raster, profile=replace(raster.profile, nodata=math.nan))


def _letter(name: str, tags: dict[str, str]) -> str:
    if " since " in tags.get(f"{name}#units", "") or name.lower() in ("t", "time"):
        return "T"
    return "Z" if "Z" in (tags.get(f"{name}#axis"), name.upper()) else "Q"


def _dates(name: str, tags: dict[str, str]) -> list[str]:
    """From "days since 2020-01-01"; nothing in a model's calendar, whose years have other days."""
    unit, _, start = tags.get(f"{name}#units", "").partition(" since ")
    with suppress(ValueError, TypeError, KeyError, OverflowError):
        year, month, day, *clock = map(int, re.findall(r"\d+", start)[:6])
        origin = datetime(year, month, day, *clock[:3])  # type: ignore[arg-type]
        # Before 1583 the standard calendar is the Julian one.
        if tags.get(f"{name}#calendar", "standard").lower() in _CALENDARS and year > 1582:
            step = timedelta(seconds=in_seconds(1, unit) or math.nan)
            times = _listed(tags[f"NETCDF_DIM_{name}_VALUES"])
            return [(origin + float(time) * step).isoformat(timespec="seconds") for time in times]
    return []

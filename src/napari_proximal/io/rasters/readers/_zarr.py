"""Reading OME-Zarr (0.1 to 0.5) with zarr: images, their pyramids and labels, and plates."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_proximal._core import Array, Shape
from napari_proximal.io.rasters._axes import guess_band_axis, name_axes
from napari_proximal.io.rasters._profile import PROVENANCE, RGB, Profile
from napari_proximal.io.rasters._raster import Raster
from napari_proximal.io.rasters._views import without_single_planes
from napari_proximal.io.rasters.readers._library import library_raster, reading_header
from napari_proximal.io.rasters.readers._microscopy import ramp_to, with_spacing
from napari_proximal.io.rasters.readers._netcdf import open_variables
from napari_proximal.io.rasters.readers._series import Series

OWN_ZARR_KEY = "napari-proximal"
_BY_TYPE = {"time": "T", "channel": "C"}


def open_zarr(path: Path, channel_axis: int | None) -> Raster | list[Series]:
    """A bare array is read like a .npy file, and a group without OME's terms by GDAL."""
    with reading_header(path):
        root = zarr.open(path, mode="r")
        if isinstance(root, zarr.Array):
            axis = guess_band_axis(root.shape) if channel_axis is None else channel_axis
            return _level(path, root, name_axes(root.ndim, axis), Profile(band_axis=axis))
        found = [
            Series(
                group.path.replace("/", "-") or _ome(group)["multiscales"][0].get("name") or "",
                group[_ome(group)["multiscales"][0]["datasets"][0]["path"]].shape,
                partial(_image, path, group),
                is_minor="labels" in group.path.split("/"),
            )
            for group in _images(root)
        ]
    return found or open_variables(path, channel_axis)


def _ome(group: Any) -> dict[str, Any]:
    return group.attrs.get("ome") or group.attrs.asdict()


def _images(group: Any) -> Iterator[Any]:
    """Those of a plate's wells, or of a converted file's series, lie in groups below it."""
    if _ome(group).get("multiscales"):
        yield group
    for _, child in sorted(group.groups(), key=lambda item: (len(item[0]), item[0])):
        yield from _images(child)


def _open_array(inside: str, path: Path) -> Any:
    return nullcontext(zarr.open_array(path, path=inside, mode="r"))


def _level(path: Path, array: Any, axes: str, profile: Profile) -> Raster:
    opener = partial(_open_array, array.path)
    return library_raster(path, opener, axes, array.shape, array.dtype, profile)


def _image(path: Path, group: Any) -> Raster:
    with reading_header(path):
        pyramid = _ome(group)["multiscales"][0]
        listed = pyramid.get("axes", "tczyx")
        listed = [{"name": axis} if isinstance(axis, str) else axis for axis in listed]
        axes = "".join(map(_letter, listed))
        scales = [
            _scale(one, len(axes)) * _scale(pyramid, len(axes)) for one in pyramid["datasets"]
        ]
        steps = {
            letter: (step, axis["unit"])
            for letter, step, axis in zip(axes, scales[0], listed, strict=True)
            if letter in "TZYX" and axis.get("unit")
        }
        profile, notes = with_spacing(steps, steps.get("X", (1, None))[1])
        profile = _with_channels(profile, _ome(group).get("omero", {}).get("channels", []))
        profile = _with_own(profile, group.attrs.get(OWN_ZARR_KEY, {}))
        full, *smaller = (
            without_single_planes(_level(path, group[one["path"]], axes, profile))
            for one in pyramid["datasets"]
        )
    levels = {1: full} | {
        round(full.size[1] / one.size[1]): one for one in smaller if one.stack == full.stack
    }
    levels[1] = full
    pixels = partial(_from_pyramid, levels)
    return replace(full, pixels=pixels, has_overviews=len(levels) > 1, notes=tuple(notes))


def _letter(axis: dict[str, str]) -> str:
    name = axis["name"].upper()
    return _BY_TYPE.get(axis.get("type", ""), name if name in list("TCZYX") else "Q")


def _scale(owner: dict[str, Any], ndim: int) -> Array:
    listed = owner.get("coordinateTransformations", ())
    return np.prod([np.ones(ndim), *(one["scale"] for one in listed if "scale" in one)], axis=0)


def _with_channels(profile: Profile, channels: list[dict[str, Any]]) -> Profile:
    names = tuple(one.get("label") or "" for one in channels)
    windows = [one.get("window", {}) for one in channels]
    ends = [(one.get("start", 0), one.get("end", 0)) for one in windows]
    return replace(
        profile,
        dialect="ome",
        band_names=names if any(names) else (),
        luts=tuple(ramp_to(bytes.fromhex(one.get("color", "").lstrip("#"))) for one in channels),
        ranges=tuple((low, high) if low < high else None for low, high in ends),
    )


def _with_own(profile: Profile, own: dict[str, Any]) -> Profile:
    """Add what our writer keeps, for which the format has no terms."""
    optics = {k: tuple(v) if isinstance(v, list) else v for k, v in own.get("optics", {}).items()}
    if own.get("rgb"):
        profile = replace(profile, colours=RGB, dialect=None, luts=(), ranges=())
    steps = {PROVENANCE: own[PROVENANCE]} if own.get(PROVENANCE) else {}
    return replace(profile, optics=optics, tags=profile.tags | steps)


def _from_pyramid(
    levels: dict[int, Raster],
    plane: Shape,
    bands: Sequence[int],
    rows: slice,
    columns: slice,
    step: int,
) -> Array:
    """Read from the smallest level that is fine enough. Its sides may have been rounded down."""
    factor = max(factor for factor in levels if step % factor == 0)
    level = levels[factor]
    if factor == 1:
        return level.pixels(plane, bands, rows, columns, step)
    down, across = (
        np.minimum(np.arange(span.start, span.stop, step) * new // old, new - 1)
        for span, old, new in zip((rows, columns), levels[1].size, level.size, strict=True)
    )
    window = slice(down[0], down[-1] + 1), slice(across[0], across[-1] + 1)
    return level.pixels(plane, bands, *window, 1)[:, down[:, None] - down[0], across - across[0]]

"""Writing OME-Zarr 0.4, the version that Fiji, QuPath and napari's plugins all read."""

from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal.io.rasters._pixel_size import is_print_size
from napari_proximal.io.rasters._profile import PROVENANCE, RGB, Profile
from napari_proximal.io.rasters._raster import glimpse, with_nan
from napari_proximal.io.rasters._units import converted
from napari_proximal.io.rasters.readers import OWN_ZARR_KEY
from napari_proximal.io.rasters.writers._blocks import Blocks
from napari_proximal.io.rasters.writers._stack import ome_axes, unmarked

_CHUNK = 512
_LENGTHS = ("micrometer", "nanometer", "angstrom", "millimeter", "meter")
_TYPES = {"T": "time", "C": "channel"}


def write_zarr(path: Path, blocks: Blocks) -> list[str]:
    """Write the image, and levels of every second pixel until one fits a chunk."""
    import zarr

    raster, dtype = blocks.raster, blocks.encoder.dtype
    blocks.encoder.nodata = None
    stack = ome_axes(raster.profile.axes, channels_free=False)
    if "Q" in stack:
        raise ValueError("OME-Zarr holds no axis but time, channels and depth. Write a .tif file.")
    lengths = dict(zip(stack + "CYX", raster.shape, strict=True))
    axes = [axis for axis in "TCZYX" if axis in lengths]
    group, levels = zarr.open_group(path, mode="w", zarr_format=2), list[Any]()
    while not levels or max(levels[-1].shape[-2:]) > _CHUNK:
        size = [-(-side // 2 ** len(levels)) for side in raster.size]
        array = group.create_array(
            str(len(levels)),
            shape=(*(lengths[axis] for axis in axes[:-2]), *size),
            chunks=(*[1] * len(axes[:-2]), *(min(side, _CHUNK) for side in size)),
            dtype=dtype,
            chunk_key_encoding={"name": "v2", "separator": "/"},
        )
        levels.append(array)
    for plane, rows, columns in blocks.windows():
        place = dict(zip(stack + "CYX", (*plane, slice(None), rows, columns), strict=True))
        values = blocks.read(plane, rows, columns)[: raster.bands]
        levels[0][tuple(place[axis] for axis in axes)] = values
    for finer, level in pairwise(levels):
        _halve(finer, level)
    group.attrs.update(_description(path, blocks, axes, len(levels)))
    lost = ["OME-Zarr has no alpha, so it was left out."] if raster.alpha else []
    return [*lost, *unmarked(blocks, "An OME-Zarr image")]


def _halve(finer: Any, level: Any) -> None:
    *outer, height, width = level.shape
    for *at, row, column in product(
        *map(range, outer), range(0, height, _CHUNK), range(0, width, _CHUNK)
    ):
        source = (slice(2 * start, 2 * (start + _CHUNK), 2) for start in (row, column))
        level[*at, row : row + _CHUNK, column : column + _CHUNK] = finer[*at, *source]


def _description(path: Path, blocks: Blocks, axes: list[str], levels: int) -> dict[str, Any]:
    profile = blocks.raster.profile
    unit = next((name for name in _LENGTHS if converted(1, profile.unit, name) == 1), _LENGTHS[0])
    steps = {
        axis: size if axis == "T" else converted(size, profile.unit, unit)
        for axis, size in profile.spacing.items()
        if axis == "T" or not is_print_size(profile)
    }
    listed = [{"name": axis.lower(), "type": _TYPES.get(axis, "space")} for axis in axes]
    for axis, about in zip(axes, listed, strict=True):
        if steps.get(axis):
            about["unit"] = "second" if axis == "T" else unit
    scales = (
        [(steps.get(axis) or 1.0) * (2**level if axis in "YX" else 1) for axis in axes]
        for level in range(levels)
    )
    datasets = [
        {"path": str(level), "coordinateTransformations": [{"type": "scale", "scale": scale}]}
        for level, scale in enumerate(scales)
    ]
    name = path.name.removesuffix(".zarr").removesuffix(".ome")
    sample = with_nan(glimpse(blocks.raster, tuple(n // 2 for n in blocks.raster.stack)))
    return {
        "multiscales": [{"version": "0.4", "name": name, "axes": listed, "datasets": datasets}],
        "omero": {"channels": [_channel(profile.select([k]), v) for k, v in enumerate(sample)]},
        OWN_ZARR_KEY: {
            "optics": profile.optics,
            "rgb": profile.colours == RGB,
            PROVENANCE: profile.tags.get(PROVENANCE),
        },
    }


def _channel(band: Profile, sample: Any) -> dict[str, Any]:
    """The format asks for a colour and a window for each."""
    known = sample[np.isfinite(sample)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 1.0)
    start, end = map(float, (band.ranges and band.ranges[0]) or (low, high))
    colour = bytes([255] * 3)
    if band.luts and band.luts[0] and any(band.luts[0][255::256]):
        colour = band.luts[0][255::256]
    elif band.colours and band.colours[0] in RGB:
        colour = bytes(255 * (name == band.colours[0]) for name in RGB)
    return {
        "label": band.band_names[0] if band.band_names else "",
        "color": colour.hex().upper(),
        "window": {"start": start, "end": end, "min": min(low, start), "max": max(high, end)},
        "active": True,
    }

"""Writing the formats that hold stacks: ImageJ and OME TIFF, and .npy."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._core import Array
from napari_proximal.io.rasters._profile import RGB
from napari_proximal.io.rasters._raster import Raster
from napari_proximal.io.rasters.writers._blocks import Blocks

# These writers hold a whole plane in memory.
_LARGEST_PLANE = 2**26


def suits_microscopy(path: Path, raster: Raster) -> bool:
    """Whether a TIFF file needs the terms of ImageJ or OME, rather than those of GeoTIFF."""
    if math.prod(raster.stack) > 1 or ".ome." in path.name.lower():
        return True
    profile = raster.profile
    calibrated = profile.unit not in (None, "inch", "cm") and profile.georeference is None
    return calibrated and math.prod(raster.size) <= _LARGEST_PLANE


def write_stack(path: Path, blocks: Blocks, driver: str) -> list[str]:
    """Write for ImageJ if that format can hold everything, and otherwise as OME-TIFF."""
    import tifffile

    raster, dtype = blocks.raster, blocks.encoder.dtype
    profile, spacing = raster.profile, raster.profile.spacing
    blocks.encoder.nodata = None
    colour = profile.colours == RGB
    axes = _ome_axes(profile.axes, channels_free=colour or blocks.count == 1)
    bands = (blocks.count,) * (blocks.count > 1)
    shape = (*raster.stack, *((*raster.size, *bands) if colour else (*bands, *raster.size)))
    metadata: dict[str, Any] = {"axes": axes + ("YXS" if colour else "C" * len(bands) + "YX")}
    imagej = (
        ".ome." not in path.name.lower()
        and axes in ("", "T", "Z", "TZ")
        and dtype.name in (("uint8",) if colour else ("uint8", "uint16", "float32"))
        and math.prod(shape) * dtype.itemsize < 2**32 - 2**25
        and not profile.band_names
    )
    if imagej:
        unit = profile.unit and profile.unit.replace("µ", "u").encode("ascii", "replace").decode()
        listed = {"unit": unit, "spacing": spacing.get("Z"), "finterval": spacing.get("T")}
        metadata |= {key: value for key, value in listed.items() if value}
    else:
        metadata |= _ome_metadata(raster, named=not colour and raster.alpha is None)

    def pages() -> Iterator[Array]:
        for plane, _, _ in blocks.windows(whole_planes=True):
            values = blocks.read(plane)
            yield from [np.moveaxis(values, 0, -1)] if colour else values

    tifffile.imwrite(
        path,
        pages(),
        shape=shape,
        dtype=dtype,
        photometric="rgb" if colour else "minisblack",
        resolution=(1 / spacing["X"], 1 / spacing["Y"]) if {"X", "Y"} <= set(spacing) else None,
        resolutionunit=None if imagej else "NONE",
        metadata=metadata,
        imagej=imagej,
        ome=not imagej and "Q" not in axes and dtype.name not in ("int64", "uint64"),
        bigtiff=math.prod(shape) * dtype.itemsize >= 2**32 - 2**25,
    )
    return _lost(blocks, "An ImageJ or OME file")


def _ome_axes(axes: str, channels_free: bool) -> str:
    """Give the letters Z, T and C, in that order, to axes that have none of them."""
    spare = [letter for letter in "ZTC"[: 2 + channels_free] if letter not in axes]
    named = [axis if axis in "TZ" else spare.pop(0) if spare else "Q" for axis in reversed(axes)]
    return "".join(reversed(named))


def _ome_metadata(raster: Raster, named: bool) -> dict[str, Any]:
    profile = raster.profile
    metadata: dict[str, Any] = {}
    for axis, size in profile.spacing.items():
        if axis == "T":
            metadata["TimeIncrement"] = size
        else:
            unit = {None: "pixel", "inch": "in"}.get(profile.unit, profile.unit)
            metadata |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": unit}
    if named and profile.band_names:
        metadata["Channel"] = {"Name": list(profile.band_names)}
    return metadata


def write_npy(path: Path, blocks: Blocks, driver: str) -> list[str]:
    """Write a bare array: with the axes of a bare source, or else with the bands last."""
    raster, dtype = blocks.raster, blocks.encoder.dtype
    blocks.encoder.nodata = None
    axis, lengths = raster.profile.band_axis, [*raster.stack, *raster.size]
    banded = blocks.count > 1 or axis is not None
    axis = len(lengths) if axis is None else axis % (len(lengths) + 1)
    shape = (*lengths[:axis], blocks.count, *lengths[axis:])
    header = {"descr": dtype.str, "fortran_order": False, "shape": shape if banded else (*lengths,)}
    with path.open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, header)
        offset = stream.tell()
        # A full disk must show here: in a mapped file it would kill the process.
        for left in range(math.prod(shape) * dtype.itemsize, 0, -(2**24)):
            stream.write(bytes(min(left, 2**24)))
    for plane, rows, columns in blocks.windows():
        mapped = np.memmap(path, dtype, "r+", offset, shape)
        np.moveaxis(mapped, axis, -3)[plane][:, rows, columns] = blocks.read(plane, rows, columns)
        del mapped
    return _lost(blocks, "A .npy file")


def _lost(blocks: Blocks, kind: str) -> list[str]:
    notes = []
    if blocks.raster.georeference is not None:
        notes.append(f"{kind} holds no georeferencing. A GeoTIFF of one plane does.")
    if blocks.encoder.missing and blocks.encoder.dtype.kind != "f":
        notes.append(f"{kind} of integers cannot mark missing pixels; they were written as 0.")
    return notes

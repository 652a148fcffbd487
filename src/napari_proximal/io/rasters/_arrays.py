"""Rasters made of arrays: in memory, lazy, or laid out plainly in a file such as .npy."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._core import Array, Shape, real_array
from napari_proximal.io._held import HeldFile
from napari_proximal.io.rasters._axes import guess_band_axis, name_axes
from napari_proximal.io.rasters._geo import Georeference
from napari_proximal.io.rasters._profile import RGB, Profile
from napari_proximal.io.rasters._raster import Raster
from napari_proximal.io.rasters._views import behind


@dataclass(frozen=True)
class FileArray:
    """An array in a file. It is mapped anew for each read, so that its pages are let go."""

    path: Path
    offset: int
    shape: Shape
    dtype: np.dtype[Any]
    order: Any = "C"
    file: HeldFile = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "file", HeldFile(self.path))

    def __getitem__(self, index: Any) -> Array:
        with self.file.reading() as path:
            mapped = np.memmap(path, self.dtype, "r", self.offset, self.shape, self.order)
            return np.array(mapped[index], self.dtype.newbyteorder("="))


@dataclass(frozen=True)
class ArrayPixels:
    """Windows of anything that can be sliced. `axes` has a letter for each axis; C is the bands."""

    array: Any
    axes: str

    def __call__(
        self, plane: Shape, bands: Sequence[int], rows: slice, columns: slice, step: int
    ) -> Array:
        parts = {
            "C": slice(min(bands), max(bands) + 1),
            "Y": slice(rows.start, rows.stop, step),
            "X": slice(columns.start, columns.stop, step),
        }
        places = iter(plane)
        # With a step, dask is worth its cost: it thins one chunk at a time.
        array = (step == 1 and behind(self.array)) or self.array
        block = array[tuple(parts[a] if a in parts else next(places) for a in self.axes)]
        if hasattr(block, "compute"):  # This may well be running inside a dask task already.
            block = block.compute(scheduler="synchronous")
        block, left = np.asanyarray(block), [axis for axis in self.axes if axis in parts]
        if "C" not in left:
            block, left = block[None], ["C", *left]
        block = block.transpose([left.index(axis) for axis in "CYX"])
        return block[[band - min(bands) for band in bands]]


def array_raster(array: Any, axes: str, name: str, profile: Profile) -> Raster:
    """Describe `array`, whose `axes` are lettered, as a raster."""
    lengths = dict(zip(axes, array.shape, strict=True))
    stack = [(axis, n) for axis, n in zip(axes, array.shape, strict=True) if axis not in "CYX"]
    dtype = real_array(np.zeros(1, array.dtype), f"image {name}").dtype.newbyteorder("=")
    return Raster(
        name=name,
        stack=tuple(n for _, n in stack),
        indexes=tuple(range(lengths.get("C", 1))),
        size=(lengths["Y"], lengths["X"]),
        stored=dtype,
        pixels=ArrayPixels(array, axes),
        profile=replace(profile, axes="".join(axis for axis, _ in stack), dtype=dtype.name),
        can_miss=isinstance(getattr(array, "_meta", array), np.ma.MaskedArray),
    )


def as_raster(
    array: Any,
    georeference: Georeference | None = None,
    channel_axis: int | None = None,
    name: str = "The image",
) -> Raster:
    """View any array that can be sliced as a raster. One that is a raster stays as it is."""
    if isinstance(array, Raster):
        return array
    axes = name_axes(len(array.shape), channel_axis)
    raster = array_raster(array, axes, name, Profile(georeference))
    return replace(raster, can_miss=raster.can_miss or raster.stored.kind == "f")


def bare_raster(array: Any, name: str, channel_axis: int | None, profile: Profile) -> Raster:
    """Describe an array with unnamed axes. A last axis too short for columns is the bands."""
    shape = array.shape
    if len(shape) < 3:
        channel_axis = None
    elif channel_axis is None:
        channel_axis = guess_band_axis(shape)
    axes = name_axes(len(shape), channel_axis)
    colours = RGB if axes[-1] == "C" and shape[-1] == 3 else ()
    return array_raster(
        array, axes, name, replace(profile, colours=colours, band_axis=channel_axis)
    )


def split_alpha(raster: Raster) -> Raster:
    """Take the last band as the opacity of the others."""
    *bands, last = range(raster.bands)
    return replace(raster.select(bands), alpha=raster.select([last]))

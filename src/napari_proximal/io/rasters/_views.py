"""Parts of a raster, and a raster as an array with its bands on any axis. Nothing is read here."""

import uuid
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from napari_proximal._core import Array, Shape
from napari_proximal.io.rasters._raster import Pixels, Raster, full_index

# By the name of each dask array that `as_dask` made, for as long as that is alive.
_BEHIND: "weakref.WeakValueDictionary[str, Arranged]" = weakref.WeakValueDictionary()


def cropped(raster: Raster, row: int, column: int, size: tuple[int, int]) -> Raster:
    """The window of this `size` whose first pixel is at `row` and `column`."""
    place = raster.georeference
    if place is not None and (row or column):
        place = place.window(row, column)
    return replace(
        raster,
        size=size,
        pixels=partial(_shifted, raster.pixels, (row, column)),
        profile=replace(raster.profile, georeference=place),
        alpha=raster.alpha and cropped(raster.alpha, row, column, size),
    )


def _shifted(
    pixels: Pixels, corner: Shape, plane: Shape, bands: Sequence[int], *window: Any
) -> Array:
    *spans, step = window
    rows, columns = (slice(s.start + k, s.stop + k) for s, k in zip(spans, corner, strict=True))
    return pixels(plane, bands, rows, columns, step)


def substack(raster: Raster, kept: Sequence[int], place: Shape = ()) -> Raster:
    """The planes along the `kept` axes of the stack, in that order, at a `place` on the others."""
    if list(kept) == list(range(len(raster.stack))):
        return raster
    order = [*kept, *(axis for axis in range(len(raster.stack)) if axis not in kept)]
    return replace(
        raster,
        stack=tuple(raster.stack[axis] for axis in kept),
        pixels=partial(_at_place, raster.pixels, place, tuple(np.argsort(order).tolist())),
        profile=replace(raster.profile, axes="".join(raster.axes[axis] for axis in kept)),
        alpha=raster.alpha and substack(raster.alpha, kept, place),
    )


def _at_place(pixels: Pixels, place: Shape, order: Shape, plane: Shape, *window: Any) -> Array:
    both = (*plane, *place)
    return pixels(tuple(both[k] for k in order), *window)


def without_single_planes(raster: Raster) -> Raster:
    """Without the axes of its stack that have a length of 1, as some formats have them all."""
    kept = [axis for axis, length in enumerate(raster.stack) if length > 1]
    return substack(raster, kept, (0,) * (len(raster.stack) - len(kept)))


def with_depth_last(raster: Raster) -> Raster:
    """The axes of a stack in the order that viewers expect: T and Z last."""
    order = sorted(range(len(raster.stack)), key=lambda axis: "TZ".find(raster.axes[axis]))
    return substack(raster, order)


@dataclass(frozen=True, eq=False)
class Arranged:
    """A raster as an array with its bands on `channel_axis`; with None, its first band."""

    raster: Raster
    channel_axis: int | None

    @property
    def order(self) -> list[int]:
        """The axis of the raster that each of these is."""
        order = list(range(self.raster.ndim))
        bands = order.pop(-3)
        if self.channel_axis is not None:
            order.insert(self.channel_axis % self.raster.ndim, bands)
        return order

    @property
    def shape(self) -> Shape:
        return tuple(self.raster.shape[axis] for axis in self.order)

    @property
    def ndim(self) -> int:
        return len(self.order)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.raster.dtype

    def __getitem__(self, index: Any) -> Array:
        parts = dict(zip(self.order, full_index(index, self.ndim), strict=True))
        block = self.raster[tuple(parts.get(axis, 0) for axis in range(self.raster.ndim))]
        left = [axis for axis, part in parts.items() if isinstance(part, slice)]
        return block.transpose([sorted(left).index(axis) for axis in left])


def bands_last(raster: Raster) -> Array:
    """Read all of it as a tool takes it: bands last, and no axis for a single one."""
    return Arranged(raster, -1 if raster.bands > 1 else None)[...]


def as_dask(raster: Raster, channel_axis: int | None, chunk: int = 1024) -> Any:
    """`Arranged`, as a dask array with all the bands of a square of one plane in each chunk."""
    import dask.array

    view, name = Arranged(raster, channel_axis), f"raster-{uuid.uuid4().hex}"
    _BEHIND[name] = view
    sides = (*[1] * len(raster.stack), -1, chunk, chunk)
    chunks, meta = tuple(sides[axis] for axis in view.order), np.empty((0,) * view.ndim, view.dtype)
    return dask.array.from_array(view, chunks, name=name, fancy=False, meta=meta)


def behind(array: Any) -> Arranged | None:
    """What `as_dask` made this array of, which is quicker to slice."""
    return _BEHIND.get(getattr(array, "name", ""))

"""Sets of pixels, small enough to keep by the thousand on a scene of any size."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from napari_proximal._core import Array, Mask, Shape

Point: TypeAlias = tuple[int, int]
Window: TypeAlias = tuple[slice, slice]

UNTOUCHED = 255  # In a patch: the pixel is no part of it.
_BLOCK = 1024


@dataclass(frozen=True, eq=False)
class Patch:
    """Values for a box (top, left, bottom, right), as runs of equal values, row after row."""

    box: tuple[int, int, int, int]
    values: Array
    lengths: Array

    @classmethod
    def of(cls, where: Mask, values: Any = 0, corner: Point = (0, 0)) -> "Patch | None":
        """Set `values` at the pixels `where`, an array that starts at `corner`; if any."""
        rows, columns = np.flatnonzero(where.any(axis=1)), np.flatnonzero(where.any(axis=0))
        if not rows.size:
            return None
        top, left, bottom, right = map(int, (rows[0], columns[0], rows[-1] + 1, columns[-1] + 1))
        inner = np.s_[top:bottom, left:right]
        new = np.broadcast_to(np.asarray(values, np.uint8), where.shape)
        flat = np.where(where[inner], new[inner], np.uint8(UNTOUCHED)).ravel()
        starts = np.concatenate([[0], np.flatnonzero(flat[1:] != flat[:-1]) + 1])
        row, column = map(int, corner)
        box = top + row, left + column, bottom + row, right + column
        return cls(box, flat[starts], np.diff(starts, append=flat.size))

    @classmethod
    def at(cls, point: Point, shape: Shape) -> "Patch":
        """One pixel of a map of this `shape`."""
        row, column = map(int, point)
        if not (0 <= row < shape[0] and 0 <= column < shape[1]):
            raise ValueError(f"The point ({row}, {column}) lies outside the map.")
        return cls((row, column, row + 1, column + 1), np.zeros(1, np.uint8), np.ones(1, int))

    @classmethod
    def union(cls, patches: Sequence["Patch"]) -> "Patch":
        """All their pixels. Later values cover earlier ones."""
        boxes = boxes_of(patches)
        low, high = boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)
        block = np.full(high - low, UNTOUCHED, np.uint8)
        for patch in patches:
            patch.paint(block, tuple(low))
        union = cls.of(block != UNTOUCHED, block, tuple(low))
        assert union is not None
        return union

    @property
    def corner(self) -> Point:
        return self.box[0], self.box[1]

    @property
    def window(self) -> Window:
        return np.s_[self.box[0] : self.box[2], self.box[1] : self.box[3]]

    @property
    def block(self) -> Array:
        return np.repeat(self.values, self.lengths).reshape(self.box[2] - self.box[0], -1)

    @property
    def inside(self) -> Mask:
        return self.block != UNTOUCHED

    @property
    def area(self) -> int:
        return int(self.lengths[self.values != UNTOUCHED].sum())

    def marking(self, mark: int) -> "Patch":
        """The same pixels, all set to `mark`."""
        values = np.where(self.values == UNTOUCHED, UNTOUCHED, mark).astype(np.uint8)
        return replace(self, values=values)

    def without(self, others: Iterable["Patch"]) -> "Patch | None":
        """The pixels that none of `others` has, if any; the very same patch if that is all."""
        taken = np.full(self.block.shape, UNTOUCHED, np.uint8)
        for other in others:
            other.paint(taken, self.corner)
        rest = self.inside & (taken == UNTOUCHED)
        return self if rest.sum() == self.area else Patch.of(rest, self.block, self.corner)

    def cut(self, window: Window, step: int = 1) -> tuple[Window, Array]:
        """Its part in a `window` of every `step`th pixel: where in the window, and the values."""
        there, here = [], []
        for span, first, last in zip(window, self.box[:2], self.box[2:], strict=True):
            low = max(-(-first // step), span.start)
            high = max(min(-(-last // step), span.stop), low)
            there.append(slice(low - span.start, high - span.start))
            here.append(slice(low * step - first, high * step - first, step))
        return (there[0], there[1]), self.block[here[0], here[1]]

    def paint(self, marks: Array, corner: Point = (0, 0)) -> None:
        """Write into `marks`, a window of the image whose first pixel lies at `corner`."""
        (top, left), (height, width) = corner, marks.shape
        there, block = self.cut(np.s_[top : top + height, left : left + width])
        np.copyto(marks[there], block, where=block != UNTOUCHED)

    def mask(self, shape: Shape) -> Mask:
        """Its pixels on a whole image."""
        mask = np.zeros(shape, bool)
        mask[self.window] = self.inside
        return mask

    def value_at(self, point: Point) -> int:
        top, left, bottom, right = self.box
        if not (top <= point[0] < bottom and left <= point[1] < right):
            return UNTOUCHED
        offset = (point[0] - top) * (right - left) + point[1] - left
        return int(self.values[np.searchsorted(self.lengths.cumsum(), offset, side="right")])

    def holds(self, point: Point) -> bool:
        return self.value_at(point) != UNTOUCHED


def boxes_of(patches: Sequence[Patch]) -> Array:
    return np.array([patch.box for patch in patches], np.int64).reshape(-1, 4)


def touching(boxes: Array, window: Window, step: int = 1) -> list[int]:
    """Which of these boxes reach into a `window` of every `step`th pixel."""
    low, high = ([step * getattr(span, end) for span in window] for end in ("start", "stop"))
    return np.flatnonzero(((boxes[:, :2] < high) & (boxes[:, 2:] > low)).all(axis=1)).tolist()


def at_point(point: Point) -> Window:
    return np.s_[point[0] : point[0] + 1, point[1] : point[1] + 1]


def blocks(shape: Shape) -> Iterator[Window]:
    """Windows that cover an image, each small enough to hold."""
    spans = ([slice(k, min(k + _BLOCK, n)) for k in range(0, n, _BLOCK)] for n in shape[:2])
    return ((rows, columns) for rows, columns in product(*spans))


def read(image: Any, window: Any) -> Array:
    """A window of an image that may be lazy. This may well be running inside a dask task."""
    block = image[window]
    return block.compute(scheduler="synchronous") if hasattr(block, "compute") else block

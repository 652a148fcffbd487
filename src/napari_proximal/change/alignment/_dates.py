"""Reading two dates a window at a time, whether they are in memory or not."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Protocol, TypeAlias

import numpy as np

from napari_proximal._core import Array, Mask, Shape, size_text
from napari_proximal.change.alignment._alignment import Alignment
from napari_proximal.change.alignment._resampling import resample, source_window, within_frame

Box: TypeAlias = tuple[slice, slice]

# Estimates are made on the whole scene up to this many pixels, and on as many in patches beyond.
_SAMPLE_PIXELS = 1_100_000
_PATCH = 256


class Date(Protocol):
    """An image that gives windows as float (channels, rows, columns), NaN where missing."""

    @property
    def size(self) -> Shape: ...

    def read(self, rows: slice, columns: slice) -> Array: ...


@dataclass(frozen=True)
class ArrayDate:
    """A date in memory."""

    values: Array

    @property
    def size(self) -> Shape:
        return self.values.shape[1:]

    def read(self, rows: slice, columns: slice) -> Array:
        return self.values[:, rows, columns]


@dataclass(frozen=True)
class MaskedDate:
    """A date that is also missing wherever `exclude` is nonzero."""

    date: Date
    exclude: Date

    def __post_init__(self) -> None:
        if tuple(self.exclude.size) != tuple(self.size):
            raise ValueError(
                f"The mask to leave out ({size_text(self.exclude.size)}) must have the size of "
                f"the first date ({size_text(self.size)})."
            )

    @property
    def size(self) -> Shape:
        return self.date.size

    def read(self, rows: slice, columns: slice) -> Array:
        hidden = (np.nan_to_num(self.exclude.read(rows, columns)) != 0).any(0)
        return np.where(hidden, np.nan, self.date.read(rows, columns))


@dataclass(frozen=True)
class Patch:
    """One window of both dates on the first's grid, in their own units.

    `measured` is `valid` without the thin rim on which the second date only repeats its edge.
    """

    before: Array
    after: Array
    valid: Mask
    measured: Mask
    origin: Shape
    scene: Shape


def read_aligned(date: Date, alignment: Alignment, origin: Shape, shape: Shape) -> Array:
    """The second date over a window of the first's grid, which may reach past its frame."""
    box = (slice(origin[0], origin[0] + shape[0]), slice(origin[1], origin[1] + shape[1]))
    inside = all(0 <= span.start < span.stop <= n for span, n in zip(box, date.size, strict=True))
    if alignment.is_identity and inside:
        return date.read(*box)
    rows, columns = source_window(alignment, origin, shape, date.size)
    return resample(alignment, date.read(rows, columns), origin, shape, (rows.start, columns.start))


@dataclass(frozen=True)
class Dates:
    """Two dates and the map between them."""

    before: Date
    after: Date
    alignment: Alignment

    def patch(self, rows: slice, columns: slice) -> Patch:
        before, origin = self.before.read(rows, columns), (rows.start, columns.start)
        after = read_aligned(self.after, self.alignment, origin, before.shape[1:])
        valid = np.logical_not(np.isnan(before).any(0) | np.isnan(after).any(0))
        measured = valid & within_frame(self.alignment, origin, valid.shape, self.after.size)
        return Patch(before, after, valid, measured, origin, tuple(self.before.size))

    def samples(self) -> Iterator[Patch]:
        """Patches that stand for the scene. They do not depend on how it is later tiled."""
        size = self.before.size
        if size[0] * size[1] <= _SAMPLE_PIXELS:
            boxes = [(slice(0, size[0]), slice(0, size[1]))]
        else:
            boxes = _scattered_boxes(size)
        found = 0
        for box in boxes:
            patch = self.patch(*box)
            if patch.valid.any():
                found += int(np.count_nonzero(patch.valid))
                yield patch
            if found >= _SAMPLE_PIXELS:
                return
        if not found:
            raise ValueError(
                "No pixel has data in every band of both dates. Check their nodata, their overlap "
                "and the mask to leave out."
            )


def _scattered_boxes(size: Shape) -> list[Box]:
    """All the squares of a grid, in an order whose every beginning is spread over the scene."""
    places = np.array(list(product(*(range(0, n, _PATCH) for n in size))))
    # The fractional parts of these multiples are a low-discrepancy sequence in the plane.
    order = np.argsort((places // _PATCH) @ (0.7548776662, 0.5698402910) % 1, kind="stable")
    return [
        (slice(top, min(top + _PATCH, size[0])), slice(left, min(left + _PATCH, size[1])))
        for top, left in places[order].tolist()
    ]

"""The state of a stencil solver, laid out so that many iterations run in one pass over memory.

An iteration needs only neighbouring rows. So iteration k + 1 can follow iteration k down the image
a row behind, while those rows are still in cache. Each thread sweeps a private band of rows as if
it were a whole image. What is wrong at the band's ends moves in by a row an iteration, so each band
carries a halo of its neighbours' rows, renewed after every pass.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from napari_proximal._core import Array, aligned, inner, run_together, split

# The most iterations in one pass.
DEPTH = 12
# Zeros before each row: they stand for the flux across the left edge, and keep rows aligned.
PAD = 8
# Column indices are unsigned, which spares numba's test for negative ones.
ONE, SKIP = np.uint64(1), np.uint64(PAD)
# Fields that start a whole number of pages apart fight for the cache, and run at half the speed.
_PAGE, _STAGGER = 4096, 13 * 64
_HALO = DEPTH + 1  # One more row, to measure the objective.

# Separate arrays: LLVM does not vectorise a loop that writes to several places in one array.
Fields: TypeAlias = tuple[Array, ...]


@dataclass(frozen=True)
class _Band:
    block: Array
    fields: Fields
    lines: Fields
    top: int
    start: int
    stop: int


class Bands:
    """Several fields the size of `image`, all zero at first.

    A kernel gets a band's `fields`, each (rows, channels, PAD + columns and more); three scratch
    arrays `lines`, each of 2·DEPTH such rows; the image; and `top`, the image's row at which the
    band begins.
    """

    def __init__(self, image: Array, fields: int) -> None:
        self.image = image
        rows = image.shape[1]
        count = len(split(max(rows // (3 * _HALO), 1), 4 * image.size))
        self._bands = []
        for first, last in pairwise(rows * band // count for band in range(count + 1)):
            top, bottom = max(first - _HALO, 0), min(last + _HALO, rows)
            block, lines = self._zeros(fields, bottom - top), self._zeros(3, 2 * DEPTH)
            self._bands.append(_Band(block, (*block,), (*lines,), top, first - top, last - top))

    def fill(self, field: int, values: Array) -> None:
        """Set a field."""
        for band in self._bands:
            rows = self._pixels(band, field)
            rows[...] = values[:, band.top : band.top + rows.shape[1]]

    def read(self, field: int) -> Array:
        """A copy of a field."""
        own = [self._pixels(band, field)[:, band.start : band.stop] for band in self._bands]
        return np.concatenate(own, axis=1, out=np.empty_like(self.image))

    def sweep(self, function: Callable[..., None], *args: Any) -> None:
        """Call `function(fields, lines, image, top, *args)` on each band, then renew the halos."""
        run_together(function, [(b.fields, b.lines, self.image, b.top, *args) for b in self._bands])
        for upper, lower in pairwise(band.block for band in self._bands):
            upper[:, -_HALO:] = lower[:, _HALO : 2 * _HALO]
            lower[:, :_HALO] = upper[:, -2 * _HALO : -_HALO]

    def total(self, function: Callable[..., Any], *args: Any) -> Array:
        """Sum `function(fields, lines, image, top, start, stop, *args)` over the bands.

        Rows `start` to `stop` of a band are its own.
        """
        calls = [
            (b.fields, b.lines, self.image, b.top, b.start, b.stop, *args) for b in self._bands
        ]
        return np.asarray(np.sum(run_together(function, calls), axis=0))

    def _pixels(self, band: _Band, field: int) -> Array:
        return band.fields[field][:, :, PAD : PAD + self.image.shape[2]].swapaxes(0, 1)

    def _zeros(self, count: int, rows: int) -> Array:
        channels, _, width = self.image.shape
        shape = (count, rows, channels, PAD * (2 + width // PAD))
        size = math.prod(shape[1:]) * self.image.itemsize
        stride = size + (_STAGGER - size) % _PAGE
        arrays = aligned((count, stride), np.uint8)[:, :size]
        return arrays.view(self.image.dtype).reshape(shape)


@inner
def columns(image: Array) -> Any:
    """The places of a row's pixels in a field. Place j is column j − SKIP of the image."""
    return range(SKIP, np.uint64(PAD + image.shape[2]))


@inner
def row_behind(front: int, lag: int) -> int:
    """front − lag, which is never below −1.

    The clamp hides from LLVM that the row falls as the lag rises. Seeing that, it hoists its
    overlap tests out of the loop, where they fail on the negative stride and scalar code runs.
    """
    return max(front - lag, -1)

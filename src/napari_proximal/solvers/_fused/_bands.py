"""The state of a stencil solver, laid out so that many iterations run in one pass over memory.

An iteration needs only neighbouring rows. So iteration k + 1 can follow iteration k down the image
a row behind, while those rows are still in cache. Each thread sweeps a private band of rows as if
it were a whole image. What is wrong at the band's ends moves in by a row an iteration, so each band
carries a halo of its neighbours' rows, renewed after every pass.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from napari_proximal._core.compiled import kernel, run_together, split
from napari_proximal._core.types import Array

# The most iterations in one pass.
DEPTH = 12
# Zeros before each row: they stand for the flux across the left edge, and keep rows aligned.
PAD = 8
_ALIGNMENT = 64


class Bands:
    """Several fields the size of `image`, all zero at first.

    Kernels see a band as an array (rows, fields, channels, PAD + columns and more).
    """

    def __init__(self, image: Array, fields: int) -> None:
        channels, rows, self.width = self.shape = image.shape
        self.dtype = image.dtype
        self._halo = DEPTH + 1  # One more row, to measure the objective.
        count = len(split(max(rows // (3 * self._halo), 1), image.size * 4))
        self._own = list(pairwise(rows * band // count for band in range(count + 1)))
        self._held = [(max(a - self._halo, 0), min(b + self._halo, rows)) for a, b in self._own]
        self._row = (channels, PAD * (2 + self.width // PAD))
        self._bands = [self._zeros(b - a, fields) for a, b in self._held]
        self._scratch = [self._zeros(DEPTH + 1, 2) for _ in self._bands]

    def fill(self, field: int, values: Array | float, minus: float = 0.0) -> None:
        """Set a field to `values` − `minus`."""
        values = np.broadcast_to(values, self.shape).swapaxes(0, 1)
        for band, (top, bottom) in zip(self._bands, self._held, strict=True):
            np.subtract(values[top:bottom], minus, out=band[:, field, :, PAD : PAD + self.width])

    def read(self, field: int) -> Array:
        """A copy of a field."""
        image = np.empty(self.shape, self.dtype)
        for band, (top, _), (a, b) in zip(self._bands, self._held, self._own, strict=True):
            rows = band[a - top : b - top, field, :, PAD : PAD + self.width]
            image[:, a:b] = rows.swapaxes(0, 1)
        return image

    def sweep(self, function: Callable[..., None], *args: Any) -> None:
        """Call `function(band, scratch, width, *args)` on every band, then renew the halos."""
        pairs = zip(self._bands, self._scratch, strict=True)
        run_together(function, [(*pair, self.width, *args) for pair in pairs])
        halo = self._halo
        for upper, lower in pairwise(self._bands):
            upper[-halo:] = lower[halo : 2 * halo]
            lower[:halo] = upper[-2 * halo : -halo]

    def visit(self, function: Callable[..., Any], *args: Any) -> list[Any]:
        """Call `function(band, scratch, width, start, stop, top, *args)` on every band.

        Rows `start` to `stop` of the band are its own, and its row 0 is row `top` of the image.
        """
        places = zip(self._bands, self._scratch, self._held, self._own, strict=True)
        calls = [
            (band, scratch, self.width, a - top, b - top, top, *args)
            for band, scratch, (top, _), (a, b) in places
        ]
        return run_together(function, calls)

    def _zeros(self, *leading: int) -> Array:
        shape = (*leading, *self._row)
        size = int(np.prod(shape)) * self.dtype.itemsize
        memory = np.zeros(size + _ALIGNMENT, np.uint8)
        skip = -memory.ctypes.data % _ALIGNMENT
        return memory[skip : skip + size].view(self.dtype).reshape(shape)


@kernel
def columns(width: int) -> Any:
    """The places of a row's pixels. Unsigned, which spares numba's test for negative indices."""
    return range(np.uint64(PAD), np.uint64(PAD + width))


ONE = np.uint64(1)

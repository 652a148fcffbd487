"""A raster on its way to a file, in pieces that fit in memory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_proximal._core import Array, Callback, Shape, checkpoint
from napari_proximal.io.rasters._raster import EVERYTHING, Raster
from napari_proximal.io.rasters.writers._encoding import Encoder, encode_alpha

BLOCK_SIDE = 256
_VALUES_AT_ONCE = 2**22


@dataclass
class Blocks:
    """The windows of `raster`, and their values as stored, with alpha as a last band."""

    raster: Raster
    encoder: Encoder
    on_step: Callback | None = None
    is_picture: bool = False  # Its viewers take only the largest alpha for opaque.

    @property
    def count(self) -> int:
        """The number of bands that are written."""
        return self.raster.bands + (self.raster.alpha is not None)

    def windows(self, whole_planes: bool = False) -> Iterator[tuple[Shape, slice, slice]]:
        """Each (plane, rows, columns) in turn, with progress reported."""
        height, width = down, across = self.raster.size
        if not whole_planes:
            units = max(1, _VALUES_AT_ONCE // (self.count * BLOCK_SIDE**2))
            across = min(units, -(-width // BLOCK_SIDE)) * BLOCK_SIDE
            down = units * BLOCK_SIDE // across * BLOCK_SIDE
        grid = (*self.raster.stack, -(-height // down), -(-width // across))
        for done, (*plane, i, j) in enumerate(np.ndindex(grid)):
            checkpoint(self.on_step, "Writing", done / math.prod(grid))
            rows = slice(i * down, min((i + 1) * down, height))
            yield tuple(plane), rows, slice(j * across, min((j + 1) * across, width))

    def read(self, plane: Shape, rows: slice = EVERYTHING, columns: slice = EVERYTHING) -> Array:
        """One window, as it is stored."""
        values = self.encoder(self.raster.read(plane, rows, columns))
        if self.raster.alpha is None:
            return values
        alpha = self.raster.alpha.read(plane, rows, columns)
        if self.is_picture or alpha.dtype != values.dtype or alpha.dtype.kind == "f":
            alpha = encode_alpha(alpha, self._opaque, values.dtype)
        return np.concatenate([values, np.ma.getdata(alpha)])

    @cached_property
    def _opaque(self) -> float:
        assert self.raster.alpha
        return opaque_value(self.raster.alpha)


def opaque_value(alpha: Raster) -> float:
    """The alpha that hides what is behind: 1, 255 or 65535. Some 16-bit files stop at 255."""
    if alpha.stored == np.uint8:
        return 255.0
    glimpse = alpha.reduced(max(alpha.size) // 1024 + 1).read((0,) * len(alpha.stack))
    top = np.nan_to_num(glimpse).max()
    return 1.0 if top <= 1 and alpha.stored.kind in "fb" else 255.0 if top <= 255 else 65535.0

"""A sensor with larger pixels."""

import math

import numpy as np
from scipy import sparse

from napari_proximal._core import Array, Shape
from napari_proximal.operators._base import Operator, deliver


class Decimation(Operator):
    """Each pixel of a coarser grid over the same ground takes `gain` times the mean of its area.

    The gain makes the norm 1, and AA* = Id when the ratios of the sizes are whole numbers.

    Parameters
    ----------
    shape : (channels, rows, columns) of the fine grid.
    size : (rows, columns) of the coarse one.
    """

    norm = 1.0

    def __init__(self, shape: Shape, size: Shape) -> None:
        if (len(shape), len(size)) != (3, 2) or min(size) < 1 or any(np.greater(size, shape[1:])):
            raise ValueError(f"Cannot decimate images of shape {shape} to {size}.")
        self.input_shape, self.output_shape = tuple(shape), (shape[0], *size)
        self.gain = math.sqrt(math.prod(shape[1:]) / math.prod(size))
        self.coisometry = not np.mod(shape[1:], size).any()
        self._rows, self._columns = map(_overlaps, shape[1:], size)

    def __call__(self, x: Array, out: Array | None = None) -> Array:
        rows, columns = self._rows.astype(x.dtype), self._columns.astype(x.dtype)
        return deliver(np.array([(columns @ (rows @ plane).T).T for plane in x]), out)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        rows, columns = self._rows.T.astype(y.dtype), self._columns.T.astype(y.dtype)
        return deliver(np.array([rows @ (columns @ plane.T).T for plane in y]), out)


def _overlaps(fine: int, coarse: int) -> sparse.csr_array:
    """The length that each coarse pixel shares with each fine one, scaled to norm 1."""
    # On a line of fine × coarse units, every border between pixels is at a whole number.
    borders = np.union1d(np.arange(fine + 1) * coarse, np.arange(coarse + 1) * fine)
    lengths = np.diff(borders) / math.sqrt(fine * coarse)
    return sparse.csr_array((lengths, (borders[:-1] // fine, borders[:-1] // coarse)))

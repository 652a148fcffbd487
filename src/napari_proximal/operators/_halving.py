"""Haar's low-pass filter, which takes multilevel methods from one grid to the next."""

import numpy as np

from napari_proximal._core import Array, Shape
from napari_proximal.operators._base import Operator


class Halving(Operator):
    """Half the sum of each 2×2 block. An odd last row or column is a block of its own."""

    norm = 1.0

    def __init__(self, shape: Shape) -> None:
        channels, rows, columns = self.input_shape = tuple(shape)
        self.output_shape = (channels, -(-rows // 2), -(-columns // 2))

    def __call__(self, x: Array, out: Array | None = None) -> Array:
        _, rows, columns = self.input_shape
        pairs = x[:, ::2].copy()
        pairs[:, : rows // 2] += x[:, 1::2]
        blocks = pairs[:, :, ::2].copy()
        blocks[:, :, : columns // 2] += pairs[:, :, 1::2]
        return np.multiply(blocks, 0.5, out=blocks if out is None else out)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        _, rows, columns = self.input_shape
        out = np.empty(self.input_shape, y.dtype) if out is None else out
        np.multiply(y, 0.5, out=out[:, ::2, ::2])
        out[:, ::2, 1::2] = out[:, ::2, ::2][:, :, : columns // 2]
        out[:, 1::2] = out[:, ::2][:, : rows // 2]
        return out

"""The transform of JPEG."""

import numpy as np
from scipy import fft

from napari_proximal._core import Array, Shape
from napari_proximal.operators._base import Operator, deliver

_COSINES = fft.dct(np.eye(8), axis=0, norm="ortho")
_BASIS = np.kron(_COSINES, _COSINES)


class BlockDCT(Operator):
    """The orthonormal DCT of each 8×8 block.

    (channels, rows, columns) gives (channels, rows / 8, columns / 8, 64), where the last axis
    runs through the 8×8 frequencies row by row.
    """

    norm = 1.0
    isometry = coisometry = True

    def __init__(self, shape: Shape) -> None:
        if len(shape) != 3 or shape[1] % 8 or shape[2] % 8:
            raise ValueError(f"The block DCT needs sides that are multiples of 8, not {shape}.")
        self.input_shape = tuple(shape)
        self.output_shape = (shape[0], shape[1] // 8, shape[2] // 8, 64)

    def __call__(self, x: Array, out: Array | None = None) -> Array:
        blocks = x.reshape(-1, 8, self.output_shape[2], 8).swapaxes(1, 2).reshape(-1, 64)
        return deliver((blocks @ _BASIS.T.astype(x.dtype)).reshape(self.output_shape), out)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        blocks = (y.reshape(-1, 64) @ _BASIS.astype(y.dtype)).reshape(-1, y.shape[2], 8, 8)
        return deliver(blocks.swapaxes(1, 2).reshape(self.input_shape), out)

"""Keeping the low frequencies of an image, on a coarser grid."""

import math

import numpy as np
from scipy import fft

from napari_proximal._core import Array, Shape, thread_count
from napari_proximal.operators._base import Operator, deliver


class Truncation(Operator):
    """The ideal low-pass filter, then sampling on a coarser grid that covers the same ground.

    It keeps the lowest coefficients of the orthonormal DCT, or of the Fourier transform if
    `periodic`. So AA* = Id, and values come out multiplied by `gain`.

    Parameters
    ----------
    shape : (channels, rows, columns) of the fine grid.
    size : (rows, columns) of the coarse one.
    """

    norm = 1.0
    coisometry = True

    def __init__(self, shape: Shape, size: Shape, *, periodic: bool = False) -> None:
        if len(size) != len(shape) - 1 or min(size) < 1 or any(np.greater(size, shape[1:])):
            raise ValueError(f"Cannot truncate images of shape {shape} to {size}.")
        self.input_shape, self.output_shape = tuple(shape), (shape[0], *size)
        self.gain = math.sqrt(math.prod(shape[1:]) / math.prod(size))
        self._resize = _resize_fourier if periodic else _resize_cosine

    def __call__(self, x: Array, out: Array | None = None) -> Array:
        result = x
        for axis in reversed(range(1, x.ndim)):
            result = self._resize(result, axis, self.output_shape[axis])
        return deliver(result, out)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        result = y
        for axis in range(1, y.ndim):
            result = self._resize(result, axis, self.input_shape[axis])
        return deliver(result, out)


def _resize_cosine(x: Array, axis: int, size: int) -> Array:
    spectrum = fft.dct(x, axis=axis, norm="ortho", workers=thread_count())
    return fft.idct(spectrum, n=size, axis=axis, norm="ortho", workers=thread_count())


def _resize_fourier(x: Array, axis: int, size: int) -> Array:
    length = x.shape[axis]
    coarse = min(length, size)
    spectrum = np.moveaxis(fft.rfft(x, axis=axis, norm="ortho", workers=thread_count()), axis, -1)
    spectrum = spectrum[..., : coarse // 2 + 1]
    # The first pixel's centre is half a pixel inside the frame, on either grid.
    spectrum *= np.exp(1j * np.pi * np.arange(coarse // 2 + 1) * (1 / size - 1 / length))
    if coarse % 2 == 0 and size != length:
        # The coarse grid holds one real wave at its Nyquist frequency; the fine grid, a pair.
        spectrum[..., -1] *= math.sqrt(2 if size < length else 0.5)
    spectrum = np.moveaxis(spectrum, -1, axis)
    return fft.irfft(spectrum, n=size, axis=axis, norm="ortho", workers=thread_count())

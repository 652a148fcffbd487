"""Solving (κ + L²)ψ = r, where L = ∇*∇, with no transform along the first spatial axis.

A cosine transform along the other axes leaves L = T + λ, with T tridiagonal. Then ψ is the
imaginary part of (T + λ − i√κ)⁻¹ r / √κ, which the Thomas algorithm gives for all λ side by side.
Unlike a real factorisation of κ + L², this keeps its accuracy in float32 when κ is small.
"""

import math
from typing import Any

import numpy as np
from scipy import fft

from napari_proximal._core import Array, Shape, aligned, in_parallel, kernel
from napari_proximal.operators import laplacian_symbol
from napari_proximal.solvers._fused._bands import row_behind


class Potential:
    """The equation on arrays (channels, *space): `write` all rows of r, `solve`, and `read` ψ."""

    def __init__(self, shape: Shape, dtype: np.dtype[Any], kappa: float) -> None:
        self._real, self._imaginary = aligned(shape, dtype), aligned(shape, dtype)
        self._axes, root = tuple(range(2, len(shape))), math.sqrt(kappa)
        frequencies = [np.pi * np.arange(n) / n for n in shape[2:]]
        shift = laplacian_symbol(frequencies, [1] * len(frequencies)).ravel() - 1j * root
        parts = (x.reshape(*shape[:2], -1) for x in (self._real, self._imaginary))
        lines = (aligned(len(shift), dtype) for _ in range(2))
        pivots = _inverse_pivots(shift, shape[1], dtype)
        self._width, self._arguments = len(shift), (*parts, *pivots, *lines, dtype.type(1 / root))

    def write(self, rows: slice, right: Array) -> None:
        """Set some rows of r. `right` is overwritten."""
        self._real[:, rows] = fft.dctn(right, axes=self._axes, overwrite_x=True)

    def solve(self) -> None:
        in_parallel(_thomas, self._width, *self._arguments, work=self._real.size // 4)

    def read(self, rows: slice) -> Array:
        """Some rows of ψ, which `write` leaves alone."""
        return np.asarray(fft.idctn(self._imaginary[:, rows], axes=self._axes))


def _inverse_pivots(shift: Array, rows: int, dtype: np.dtype[Any]) -> Array:
    """One over the pivots of T + shift: of its first rows until they settle, and of its last.

    The real parts come first, then the imaginary.
    """
    rate = 2 * np.arccosh(1 + shift[0] / 2).real  # At which the slowest of them settles.
    count = min(rows, 2 - int(math.log(np.finfo(dtype).eps) / rate))
    inverses, inverse = aligned((2, count, len(shift)), dtype), np.ones_like(shift)
    for row in range(count):
        inverse = 1 / ((2 if row < count - 1 else 1) - inverse + shift)
        inverses[:, row] = inverse.real, inverse.imag
    return inverses


@kernel
def _thomas(
    start: int, stop: int, re: Array, im: Array, p: Array, q: Array, x: Array, y: Array, gain: float
) -> None:
    """re + i·im = (T + shift)⁻¹ gain·re, where p + i·q are the inverse pivots. x, y are scratch."""
    columns, last = range(np.uint64(start), np.uint64(stop)), re.shape[1] - 1
    for c in range(len(re)):
        for j in columns:
            x[j] = y[j] = 0
        for i in range(last + 1):
            k = len(p) - 1 if i == last else min(i, len(p) - 2)
            for j in columns:
                a, b = x[j] + gain * re[c, i, j], y[j]
                re[c, i, j] = x[j] = a * p[k, j] - b * q[k, j]
                im[c, i, j] = y[j] = a * q[k, j] + b * p[k, j]
        for back in range(last):
            i = row_behind(last - 1, back)
            k = min(i, len(p) - 2)
            for j in columns:
                a, b = x[j], y[j]
                x[j] = re[c, i, j] + a * p[k, j] - b * q[k, j]
                im[c, i, j] = y[j] = im[c, i, j] + a * q[k, j] + b * p[k, j]

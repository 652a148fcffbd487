"""f(x) = Σ weight·‖x_group‖₂. Of the gradient, it is the total variation."""

import math

import numpy as np

from napari_proximal._core import Array
from napari_proximal.functions._base import Function


class GroupNorm(Function):
    """The sum of the Euclidean norms taken along `axes`.

    The default axes are those of a gradient's directions and channels. `weight` is a number, or an
    array with one entry for each group.
    """

    def __init__(self, weight: float | Array, axes: tuple[int, ...] = (0, 1)) -> None:
        if np.any(np.asarray(weight) < 0):
            raise ValueError("The weight of a norm must be zero or more.")
        self.weight = weight
        self.axes = tuple(axes)

    def __call__(self, x: Array) -> float:
        return float(np.sum(self.weight * self._lengths(x), dtype=np.float64))

    def prox(self, x: Array, step: float) -> Array:
        return x * (1 - self._share_within(x, step))

    def conjugate_prox(self, y: Array, step: float) -> Array:
        return y * self._share_within(y, 1.0)

    def gradient(self, x: Array) -> Array:
        lengths = self._lengths(x)
        scale = np.divide(self.weight, lengths, out=np.zeros_like(lengths), where=lengths > 0)
        return x * np.expand_dims(scale, self.axes)

    def conjugate(self, y: Array) -> float:
        slack = 1 + 100 * np.finfo(y.dtype).eps  # A projected point is inside up to rounding.
        return 0.0 if np.all(self._lengths(y) <= self.weight * slack) else math.inf

    def _lengths(self, x: Array) -> Array:
        every = list(range(x.ndim))
        kept = [axis for axis in every if axis not in self.axes and axis - x.ndim not in self.axes]
        return np.asarray(np.sqrt(np.einsum(x, every, x, every, kept)))

    def _share_within(self, x: Array, step: float) -> Array:
        """The share of each group's length that lies within step·weight of the origin."""
        radius = np.asarray(step * self.weight, x.dtype)
        lengths = np.maximum(self._lengths(x), np.maximum(radius, np.finfo(x.dtype).tiny))
        return np.expand_dims(radius / lengths, self.axes)

"""½‖w·(x − f)‖², for Gaussian noise."""

import math

import numpy as np
from numpy.typing import ArrayLike

from napari_proximal._core import Array
from napari_proximal.functions._data_term import DataTerm
from napari_proximal.operators import combine, dot


class SquaredDistance(DataTerm):
    """½‖weights·(x − target)‖². Weight 0 ignores a sample, and weight ∞ fixes it."""

    separable = True

    def __init__(self, target: ArrayLike, weights: ArrayLike | None = None) -> None:
        super().__init__(target, weights)
        self.curvature = np.square(self.finite)
        self.lipschitz = float(self.curvature.max()) if self.exact is None else math.inf
        least = 1.0 if self.weights is None else float(self.weights.min())
        self.convexity = least**2 if least < math.inf else 0.0

    def _value(self, x: Array) -> float:
        residual = self._weigh(self._residual(x))
        return dot(residual, residual) / 2

    def gradient(self, x: Array) -> Array:
        residual = self._residual(x)
        if self.weights is not None:
            residual *= self.curvature
        return residual

    def prox(self, x: Array, step: float) -> Array:
        if self.curvature.ndim == 0 and self.target.shape == x.shape:
            pull = step * float(self.curvature)
            return self._pin(combine((1 / (1 + pull), x), (pull / (1 + pull), self.target)))
        moved = self._residual(x)
        with np.errstate(divide="ignore", over="ignore"):  # Also right for the weights 0 and ∞.
            moved /= 1 + 1 / (step * self.curvature)
        return self._pin(np.subtract(x, moved, out=moved))

    def _compliance(self, y: Array) -> Array:
        """y/w²: zero at exact samples, and at unknown ones."""
        return np.divide(y, self.curvature, out=np.zeros_like(y), where=self.curvature > 0)

    def conjugate(self, y: Array) -> float:
        if (
            self.weights is not None
            and not self.convexity
            and np.any((self.weights == 0) & (y != 0))
        ):
            return math.inf
        return dot(y, y if self.weights is None else self._compliance(y)) / 2 + self._pairing(y)

    def conjugate_gradient(self, y: Array) -> Array:
        return np.add(
            y if self.weights is None else self._compliance(y), self.target, dtype=y.dtype
        )

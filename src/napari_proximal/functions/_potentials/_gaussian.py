"""φ(x) = weight·x²."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from napari_proximal._core import Array, kernel
from napari_proximal.functions._potentials._weighted import Weighted


class Gaussian(Weighted):
    """Σ weight·x². With weight = σ²/(2·variance), its prox is Wiener's filter."""

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        super().__init__(weight)
        self.lipschitz = 2 * float(self.weight.max())
        self.convexity = 2 * float(self.weight.min())

    @classmethod
    def shapes(cls) -> list[Self]:
        return [cls()]

    def values(self, x: Array) -> Array:
        return self._times_weight(x * x)

    def prox(self, x: Array, step: float) -> Array:
        return self._sweep(_shrink, x, 2 * step)

    def conjugate_prox(self, y: Array, step: float) -> Array:
        return self._sweep(_conjugate_shrink, y, step / 2)

    def gradient(self, x: Array) -> Array:
        return self._times_weight(2 * x)

    def conjugate(self, y: Array) -> float:
        return float(np.sum(y * self.conjugate_gradient(y), dtype=np.float64)) / 2

    def conjugate_gradient(self, y: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.divide(y, 2 * self.weight, out=np.zeros_like(y), where=y != 0)


@kernel
def _shrink(start: int, stop: int, x: Array, weights: Array, step: float, out: Array) -> None:
    each, one = weights.size > 1, out.dtype.type(1)
    x, weights, out = x[start:stop], weights[start * each :], out[start:stop]
    for i in range(x.size):
        out[i] = x[i] / (one + step * (weights[i] if each else weights[0]))


@kernel
def _conjugate_shrink(
    start: int, stop: int, x: Array, weights: Array, step: float, out: Array
) -> None:
    each, one = weights.size > 1, out.dtype.type(1)
    x, weights, out = x[start:stop], weights[start * each :], out[start:stop]
    for i in range(x.size):
        out[i] = x[i] / (one + step / (weights[i] if each else weights[0]))

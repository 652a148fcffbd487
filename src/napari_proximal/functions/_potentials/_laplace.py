"""φ(x) = weight·|x|."""

import math
from typing import Self

import numpy as np

from napari_proximal._core import Array, kernel
from napari_proximal.functions._potentials._weighted import Weighted


class Laplace(Weighted):
    """Σ weight·|x|: the ℓ¹ norm, whose prox is the soft threshold."""

    @classmethod
    def shapes(cls) -> list[Self]:
        return [cls()]

    def values(self, x: Array) -> Array:
        return self._times_weight(np.abs(x))

    def prox(self, x: Array, step: float) -> Array:
        return self._sweep(_soft_threshold, x, step)

    def conjugate_prox(self, y: Array, step: float) -> Array:
        return self._sweep(_clip, y, 1.0)

    def gradient(self, x: Array) -> Array:
        return self._times_weight(np.sign(x))

    def conjugate(self, y: Array) -> float:
        slack = 1 + 100 * np.finfo(y.dtype).eps  # A projected point is inside up to rounding.
        return 0.0 if np.all(np.abs(y) <= self.weight * slack) else math.inf


@kernel
def _soft_threshold(
    start: int, stop: int, x: Array, weights: Array, step: float, out: Array
) -> None:
    each = weights.size > 1
    x, weights, out = x[start:stop], weights[start * each :], out[start:stop]
    for i in range(x.size):
        limit = step * (weights[i] if each else weights[0])
        out[i] = x[i] - min(max(x[i], -limit), limit)


@kernel
def _clip(start: int, stop: int, x: Array, weights: Array, step: float, out: Array) -> None:
    each = weights.size > 1
    x, weights, out = x[start:stop], weights[start * each :], out[start:stop]
    for i in range(x.size):
        limit = step * (weights[i] if each else weights[0])
        out[i] = min(max(x[i], -limit), limit)

"""φ(x) = x²/2 − κ·ln x, for x > 0."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from napari_proximal._core import Array
from napari_proximal.functions._potentials._potential import Potential, elementwise, parameter
from napari_proximal.functions._potentials._roots import quadratic_root


class Chi(Potential):
    """Σ x²/2 − κ·ln x on x > 0."""

    support = (0.0, math.inf)

    def __init__(self, kappa: ArrayLike = 1.0) -> None:
        self.kappa = parameter("kappa", kappa)
        self.mode = np.sqrt(self.kappa)

    @classmethod
    def shapes(cls) -> list[Self]:
        return [cls()]

    def values(self, x: Array) -> Array:
        return x * x / 2 - self.kappa * np.log(x)

    def prox(self, x: Array, step: float) -> Array:
        return self.keep_inside(_prox(x, step, self.kappa))


@elementwise
def _prox(x: float, step: float, kappa: float) -> float:
    return quadratic_root(x / (1 + step), step * kappa / (1 + step))

"""φ(x) = κ·|x|ᵖ."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from napari_proximal._core import Array
from napari_proximal.functions._potentials._potential import Potential, elementwise, parameter
from napari_proximal.functions._potentials._roots import power_root


class GeneralizedGaussian(Potential):
    """Σ κ·|x|ᵖ, for p > 1. The prox is in closed form at p = 4/3, 3/2, 2, 3 and 4."""

    def __init__(self, kappa: ArrayLike = 1.0, p: ArrayLike = 4 / 3) -> None:
        self.kappa = parameter("kappa", kappa, or_equal=True)
        self.p = parameter("p", p, above=1)
        if np.all(self.p == 2):
            self.lipschitz = 2 * float(self.kappa.max())

    @classmethod
    def shapes(cls) -> list[Self]:
        return [cls(1, p) for p in (4 / 3, 1.1, 3 / 2, 2, 3, 4)]

    def values(self, x: Array) -> Array:
        return self.kappa * np.abs(x) ** self.p

    def prox(self, x: Array, step: float) -> Array:
        return _prox(x, step * self.kappa, self.p)

    def gradient(self, x: Array) -> Array:
        return np.copysign(self.kappa * self.p * np.abs(x) ** (self.p - 1), x).astype(x.dtype)


@elementwise
def _prox(x: float, kappa: float, p: float) -> float:
    return math.copysign(power_root(abs(x), kappa * p, p), x)

"""φ(x) = ω·x − κ·ln x, for x > 0."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from napari_proximal._core import Array
from napari_proximal.functions._potentials._potential import Potential, elementwise, parameter
from napari_proximal.functions._potentials._roots import quadratic_root


class Gamma(Potential):
    """Σ ω·x − κ·ln x on x > 0."""

    support = (0.0, math.inf)

    def __init__(self, omega: ArrayLike = 1.0, kappa: ArrayLike = 1.0) -> None:
        self.omega, self.kappa = parameter("omega", omega), parameter("kappa", kappa)
        self.mode = self.kappa / self.omega

    @classmethod
    def shapes(cls) -> list[Self]:
        return [cls(1, kappa) for kappa in (0.1, 0.02, 0.5, 2, 8)]

    def values(self, x: Array) -> Array:
        return self.omega * x - self.kappa * np.log(x)

    def prox(self, x: Array, step: float) -> Array:
        return self.keep_inside(_prox(x, step * self.omega, step * self.kappa))


@elementwise
def _prox(x: float, omega: float, kappa: float) -> float:
    return quadratic_root(x - omega, kappa)

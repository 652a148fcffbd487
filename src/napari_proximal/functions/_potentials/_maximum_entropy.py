"""φ(x) = ω·|x| + τ·x² + κ·|x|ᵖ."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from napari_proximal._core import Array
from napari_proximal.functions._potentials._potential import Potential, elementwise, parameter
from napari_proximal.functions._potentials._roots import power_root


class MaximumEntropy(Potential):
    """Σ ω·|x| + τ·x² + κ·|x|ᵖ: the density of most entropy with these three moments given."""

    def __init__(
        self,
        omega: ArrayLike = 1.0,
        tau: ArrayLike = 1.0,
        kappa: ArrayLike = 1.0,
        p: ArrayLike = 4 / 3,
    ) -> None:
        self.omega = parameter("omega", omega, or_equal=True)
        self.tau = parameter("tau", tau, or_equal=True)
        self.kappa = parameter("kappa", kappa, or_equal=True)
        self.p = parameter("p", p, above=1)

    @classmethod
    def shapes(cls) -> list[Self]:
        rows = [
            (1, 0.001, 0.02, 4 / 3),
            (1, 0.01, 0.2, 4 / 3),
            (1, 0.05, 0.5, 3 / 2),
            (1, 0.5, 0.5, 3 / 2),
            (0.5, 1, 0.1, 3),
            (0.2, 1, 0.2, 4),
        ]
        return [cls(*row) for row in rows]

    def values(self, x: Array) -> Array:
        size = np.abs(x)
        return (self.omega + self.tau * size) * size + self.kappa * size**self.p

    def prox(self, x: Array, step: float) -> Array:
        return _prox(x, step * self.omega, step * self.tau, step * self.kappa, self.p)

    def gradient(self, x: Array) -> Array:
        size = np.abs(x)
        slope = self.omega + 2 * self.tau * size + self.kappa * self.p * size ** (self.p - 1)
        return (np.sign(x) * slope).astype(x.dtype)


@elementwise
def _prox(x: float, omega: float, tau: float, kappa: float, p: float) -> float:
    shrink = 1 / (1 + 2 * tau)
    return math.copysign(power_root(max(abs(x) - omega, 0.0) * shrink, kappa * p * shrink, p), x)

"""φ(x) = ω·x + ρ/x − κ·ln x, for x > 0."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from napari_proximal._core import Array
from napari_proximal.functions._potentials._potential import Potential, elementwise, parameter
from napari_proximal.functions._potentials._roots import quadratic_root


class GeneralizedInverseGaussian(Potential):
    """Σ ω·x + ρ/x − κ·ln x on x > 0. The prox is found by Newton's method."""

    support = (0.0, math.inf)

    def __init__(
        self, omega: ArrayLike = 1.0, kappa: ArrayLike = 1.0, rho: ArrayLike = 1.0
    ) -> None:
        self.omega, self.rho = parameter("omega", omega), parameter("rho", rho)
        self.kappa = parameter("kappa", kappa, or_equal=True)
        radical = np.sqrt(self.kappa**2 + 4 * self.omega * self.rho)
        self.mode = (self.kappa + radical) / (2 * self.omega)

    @classmethod
    def shapes(cls) -> list[Self]:
        return [cls(1, 0, rho) for rho in (0.05, 0.005, 0.5, 5, 50)]

    def values(self, x: Array) -> Array:
        return self.omega * x + self.rho / x - self.kappa * np.log(np.where(x > 0, x, 1))

    def prox(self, x: Array, step: float) -> Array:
        return self.keep_inside(_prox(x, step * self.omega, step * self.kappa, step * self.rho))


@elementwise
def _prox(x: float, omega: float, kappa: float, rho: float) -> float:
    # y − b − κ/y − ρ/y² is concave, so from below Newton's steps climb straight to its root.
    b = x - omega
    floor = (rho / 2) ** (1 / 3)
    y = max(quadratic_root(b, kappa), min(floor, math.sqrt(rho / (-2 * b))) if b < 0 else floor)
    for _ in range(200):
        move = (b - y + (kappa + rho / y) / y) / (1 + (kappa + 2 * rho / y) / (y * y))
        y += move
        if not move > 1e-9 * y:
            break
    return y

"""φ(x) = ω·xᵖ − κ·ln x, for x > 0."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from napari_proximal._core import Array
from napari_proximal.functions._potentials._potential import Potential, elementwise, parameter
from napari_proximal.functions._potentials._roots import quadratic_root


class Weibull(Potential):
    """Σ ω·xᵖ − κ·ln x on x > 0, for p > 1. The prox is found by Newton's method."""

    support = (0.0, math.inf)

    def __init__(self, omega: ArrayLike = 1.0, kappa: ArrayLike = 1.0, p: ArrayLike = 2.0) -> None:
        self.omega, self.kappa = parameter("omega", omega), parameter("kappa", kappa)
        self.p = parameter("p", p, above=1)
        self.mode = (self.kappa / (self.omega * self.p)) ** (1 / self.p)

    @classmethod
    def shapes(cls) -> list[Self]:
        return [cls(1, p - 1, p) for p in (1.1, 1.25, 1.5, 2, 3)]

    def values(self, x: Array) -> Array:
        return self.omega * x**self.p - self.kappa * np.log(x)

    def prox(self, x: Array, step: float) -> Array:
        return self.keep_inside(_prox(x, step * self.omega * self.p, step * self.kappa, self.p))


@elementwise
def _prox(x: float, a: float, kappa: float, p: float) -> float:
    # y² + a·yᵖ − x·y − κ is convex, so from above Newton's steps fall straight to its root.
    ceiling = max((2 * kappa / a) ** (1 / p), (2 * max(x, 0.0) / a) ** (1 / (p - 1)))
    y = min(quadratic_root(x, kappa), ceiling)
    for _ in range(200):
        power = a * y ** (p - 1)
        y, previous = (y * (y + (p - 1) * power) + kappa) / (2 * y + p * power - x), y
        if not y < previous * (1 - 1e-9):
            break
    return y

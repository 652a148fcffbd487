"""φ(x) = ω·|x| − ln(1 + ω·|x|)."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from napari_proximal._core import Array
from napari_proximal.functions._potentials._potential import Potential, elementwise, parameter
from napari_proximal.functions._potentials._roots import quadratic_root


class SmoothedLaplace(Potential):
    """Σ ω·|x| − ln(1 + ω·|x|): quadratic near zero, and nearly linear in the tails."""

    def __init__(self, omega: ArrayLike = 1.0) -> None:
        self.omega = parameter("omega", omega)
        self.lipschitz = float(self.omega.max()) ** 2

    @classmethod
    def shapes(cls) -> list[Self]:
        return [cls(4)]

    def values(self, x: Array) -> Array:
        size = self.omega * np.abs(x)
        return size - np.log1p(size)

    def prox(self, x: Array, step: float) -> Array:
        return _prox(x, step, self.omega)

    def gradient(self, x: Array) -> Array:
        return (self.omega**2 * x / (1 + self.omega * np.abs(x))).astype(x.dtype)


@elementwise
def _prox(x: float, step: float, omega: float) -> float:
    return math.copysign(quadratic_root(abs(x) - step * omega - 1 / omega, abs(x) / omega), x)

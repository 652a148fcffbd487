"""φ(x) = τ·x² where |x| ≤ ω/√(2τ), and ω·√(2τ)·|x| − ω²/2 beyond."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from napari_proximal._core import Array
from napari_proximal.functions._potentials._potential import Potential, elementwise, parameter


class Huber(Potential):
    """Quadratic (τ·x²) near zero, and linear with slope ω·√(2τ) in the tails."""

    def __init__(self, omega: ArrayLike = 1.0, tau: ArrayLike = 1.0) -> None:
        self.omega, self.tau = parameter("omega", omega), parameter("tau", tau)
        self.lipschitz = 2 * float(self.tau.max())
        self._slope = self.omega * np.sqrt(2 * self.tau)

    @classmethod
    def shapes(cls) -> list[Self]:
        return [cls(math.sqrt(knee), 0.5 / knee) for knee in (0.25, 0.1, 0.5, 1, 2, 4)]

    def values(self, x: Array) -> Array:
        slope = self.gradient(x)
        return slope * (x - slope / (4 * self.tau))

    def prox(self, x: Array, step: float) -> Array:
        return _prox(x, step * self._slope, step * self.tau)

    def gradient(self, x: Array) -> Array:
        slope = self._slope.astype(x.dtype)
        return np.clip((2 * self.tau).astype(x.dtype) * x, -slope, slope)


@elementwise
def _prox(x: float, slope: float, tau: float) -> float:
    return math.copysign(max(abs(x) / (1 + 2 * tau), abs(x) - slope), x)

"""φ(x) = ω·x, for x ≥ 0."""

import math
from typing import Self

from numpy.typing import ArrayLike

from napari_proximal._core import Array
from napari_proximal.functions._potentials._potential import Potential, elementwise, parameter


class Exponential(Potential):
    """Σ ω·x on x ≥ 0: sparse and positive."""

    support = (0.0, math.inf)

    def __init__(self, omega: ArrayLike = 1.0) -> None:
        self.omega = parameter("omega", omega, or_equal=True)

    @classmethod
    def shapes(cls) -> list[Self]:
        return [cls()]

    def values(self, x: Array) -> Array:
        return self.omega * x

    def prox(self, x: Array, step: float) -> Array:
        return _prox(x, step * self.omega)


@elementwise
def _prox(x: float, omega: float) -> float:
    return max(x - omega, 0.0)

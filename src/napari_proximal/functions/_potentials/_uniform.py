"""φ(x) = 0, for |x| ≤ ω."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from napari_proximal._core import Array
from napari_proximal.functions._potentials._potential import Potential, parameter


class Uniform(Potential):
    """The constraint |x| ≤ ω."""

    def __init__(self, omega: ArrayLike = 1.0) -> None:
        self.omega = parameter("omega", omega)
        self.support = (-self.omega, self.omega)

    @classmethod
    def shapes(cls) -> list[Self]:
        return [cls()]

    def values(self, x: Array) -> Array:
        return np.zeros_like(x)

    def prox(self, x: Array, step: float) -> Array:
        return self.keep_inside(x.astype(np.result_type(x, np.float32)))

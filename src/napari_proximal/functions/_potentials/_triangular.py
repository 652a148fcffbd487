"""φ(x) = −ln(1 − x/low) for low < x ≤ 0, and −ln(1 − x/high) for 0 ≤ x < high."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from napari_proximal._core import Array
from napari_proximal.functions._potentials._potential import Potential, elementwise, parameter


class Triangular(Potential):
    """The triangular density with its peak at zero, between low < 0 and high > 0."""

    def __init__(self, low: ArrayLike = -1.0, high: ArrayLike = 1.0) -> None:
        self.support = (-parameter("−low", np.negative(low)), parameter("high", high))

    @classmethod
    def shapes(cls) -> list[Self]:
        return [cls()]

    def values(self, x: Array) -> Array:
        return -np.log1p(-x / np.where(x < 0, *self.support))

    def prox(self, x: Array, step: float) -> Array:
        return self.keep_inside(_prox(x, step, *self.support))


@elementwise
def _prox(x: float, step: float, low: float, high: float) -> float:
    size, end = abs(x), -low if x < 0 else high
    radical = math.sqrt((size - end) ** 2 + 4 * step)
    return math.copysign(2 * max(size * end - step, 0.0) / (size + end + radical), x)

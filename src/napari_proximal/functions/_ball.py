"""The constraint ‖w·(x − f)‖ₚ ≤ radius."""

import math

import numpy as np
from numpy.typing import ArrayLike

from napari_proximal._core import Array
from napari_proximal.functions._constraint import relative_distance
from napari_proximal.functions._data_term import DataTerm
from napari_proximal.functions._projections import project_euclidean, project_max, project_sum
from napari_proximal.operators import distance, length

_PROJECTIONS = {1: project_sum, 2: project_euclidean, math.inf: project_max}


class Ball(DataTerm):
    """0 where ‖weights·(x − target)‖ₚ ≤ radius, else infinite; p is 1, 2 or infinity.

    Weight 0 leaves a sample free, and weight ∞ fixes it.
    """

    def __init__(
        self, target: ArrayLike, radius: float, p: float = 2, weights: ArrayLike | None = None
    ) -> None:
        super().__init__(target, weights)
        if p not in _PROJECTIONS:
            raise ValueError(f"p is {p!r}, but a ball needs p = 1, 2 or infinity.")
        if not 0 <= radius < math.inf:
            raise ValueError(f"The radius is {radius}. It must be finite and not negative.")
        self.radius, self.p = float(radius), p
        self.separable = p == math.inf or radius == 0

    def _value(self, x: Array) -> float:
        return 0.0

    def relaxed(self, x: Array) -> tuple[float, float]:
        allowed = self.prox(x, 1.0)
        violation = relative_distance(x, allowed)
        if self.radius == 0 or violation <= 4 * np.finfo(x.dtype).eps:
            return 0.0, violation
        # A ball is usually far smaller than the image, so its own size is the yardstick.
        away = distance(x, allowed)
        residual = np.where(self.finite > 0, self._residual(allowed), 0)
        return 0.0, away / (length(residual) or away / violation)

    def prox(self, x: Array, step: float) -> Array:
        result = _PROJECTIONS[self.p](self._residual(x), self.finite, self.radius)
        result += self.target
        return self._pin(result)

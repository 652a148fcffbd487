"""The constraint low ≤ x ≤ high."""

import numpy as np
from numpy.typing import ArrayLike

from napari_proximal._core import Array
from napari_proximal.functions._constraint import Constrained, relative_distance


class Box(Constrained):
    """0 where low ≤ x ≤ high, else infinite. Each bound is a number, an array, or None."""

    separable = True

    def __init__(self, low: ArrayLike | None = None, high: ArrayLike | None = None) -> None:
        self.low = np.asarray(-np.inf if low is None else low)
        self.high = np.asarray(np.inf if high is None else high)
        if not np.all((self.low <= self.high) & (self.low < np.inf) & (self.high > -np.inf)):
            raise ValueError("No value lies between the bounds. Are low and high swapped?")

    def relaxed(self, x: Array) -> tuple[float, float]:
        return 0.0, relative_distance(x, self.prox(x, 1.0))

    def prox(self, x: Array, step: float) -> Array:
        return np.clip(x, self.low, self.high, dtype=x.dtype)

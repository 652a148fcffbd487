"""Σ w·(x − f + f·log(f/x)), for Poisson noise."""

import numpy as np
from numpy.typing import ArrayLike

from napari_proximal._core import Array
from napari_proximal.functions._constraint import relative_distance
from napari_proximal.functions._data_term import DataTerm


class KullbackLeibler(DataTerm):
    """Σ weights·(x − target + target·log(target/x)), for x ≥ 0.

    Up to a constant, it is minus the log-likelihood of the counts `target` with mean x. Weight 0
    ignores a sample, and weight ∞ fixes it.
    """

    separable = True

    def __init__(self, target: ArrayLike, weights: ArrayLike | None = None) -> None:
        super().__init__(target, weights)
        if self.target.min() < 0:
            if np.any((self.target < 0) & (self.weights is None or self.weights > 0)):
                raise ValueError("Poisson counts cannot be negative. Add back their offset.")
            self.target = np.maximum(self.target, 0)

    def _value(self, x: Array) -> float:
        counts = self.target
        # Outside the domain, the value is taken just inside it.
        mean = np.maximum(x, 1e-12 * counts)
        ratio = np.divide(mean, counts, out=np.ones_like(mean), where=counts > 0)
        terms = np.where(counts > 0, counts * (ratio - 1 - np.log(ratio)), mean)
        return float(self._weigh(terms).sum(dtype=np.float64))

    def relaxed(self, x: Array) -> tuple[float, float]:
        if x.min() >= 0:
            return super().relaxed(x)
        allowed = self._pin(np.where(self.finite > 0, np.maximum(x, 0), x))
        return self._value(x), relative_distance(x, allowed)

    def prox(self, x: Array, step: float) -> Array:
        # The positive root of y² − b·y − c, in the form that does not cancel.
        reach = step * self.finite
        b = np.subtract(x, reach, dtype=x.dtype)
        c = np.multiply(reach, self.target, dtype=x.dtype)
        root = np.hypot(b, 2 * np.sqrt(c))
        root += np.abs(b)
        root /= 2
        np.divide(c, root, out=root, where=b < 0)
        if self.weights is not None:
            np.copyto(root, x, where=self.finite == 0)
        return self._pin(root)

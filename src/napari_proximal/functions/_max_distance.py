"""‖w·(x − f)‖∞, for uniform noise and quantisation."""

import numpy as np

from napari_proximal._core import Array
from napari_proximal.functions._data_term import DataTerm
from napari_proximal.functions._projections import project_max, sum_threshold


class MaxDistance(DataTerm):
    """max|weights·(x − target)|. Weight 0 ignores a sample, and weight ∞ fixes it."""

    def _value(self, x: Array) -> float:
        return float(self._weigh(np.abs(self._residual(x))).max())

    def gradient(self, x: Array) -> Array:
        residual = self._weigh(self._residual(x))
        worst = np.abs(residual).argmax()
        slope = np.zeros_like(x)
        slope.flat[worst] = np.sign(residual.flat[worst])
        return self._weigh(slope)

    def prox(self, x: Array, step: float) -> Array:
        # By Moreau's identity, the prox clips where the projection on the dual ball shrinks.
        residual, w = self._residual(x), self.finite
        inverse = np.divide(1, w, out=np.zeros_like(w), where=w > 0)
        result = project_max(residual, w, sum_threshold(residual, inverse, step))
        result += self.target
        return self._pin(result)

"""‖w·(x − f)‖₁, for impulse noise and outliers."""

import numpy as np

from napari_proximal._core import Array
from napari_proximal.functions._data_term import DataTerm


class AbsoluteDistance(DataTerm):
    """‖weights·(x − target)‖₁. Weight 0 ignores a sample, and weight ∞ fixes it."""

    separable = True

    def _value(self, x: Array) -> float:
        residual = self._residual(x)
        return float(self._weigh(np.abs(residual, out=residual)).sum(dtype=np.float64))

    def gradient(self, x: Array) -> Array:
        return self._weigh(np.sign(self._residual(x)))

    def prox(self, x: Array, step: float) -> Array:
        # The median of the target and x ± step·w.
        reach = step * self.finite
        result = np.subtract(x, reach, dtype=x.dtype)
        np.maximum(result, self.target, out=result)
        return self._pin(np.minimum(result, x + reach, out=result))

    def conjugate_prox(self, y: Array, step: float) -> Array:
        bound = 1 if self.weights is None else self.weights
        result = np.subtract(y, step * self.target, dtype=y.dtype)
        return np.clip(result, -bound, bound, out=result)

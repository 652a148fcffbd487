"""Running a kernel whose weight is one number for all entries, or one for each."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_proximal._core import Array, in_parallel
from napari_proximal.functions._potentials._potential import Potential


class Weighted(Potential):
    """weight·φ, for weights in [0, ∞]. These potentials fill whole images, so they are fused."""

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self.weight = np.asarray(weight)
        if not self.weight.min() >= 0:
            raise ValueError("The weight of a potential must be zero or more.")

    def _sweep(self, function: Callable[..., Any], x: Array, step: float) -> Array:
        """Call the kernel `function(start, stop, x, weights, step, out)` on flat arrays."""
        x = np.asarray(x, np.result_type(x, np.float32))
        weight = self.weight if self.weight.size == 1 else np.broadcast_to(self.weight, x.shape)
        out = np.empty(x.shape, x.dtype)
        arguments = frozen(x, x.dtype), frozen(weight, x.dtype), x.dtype.type(step), out.reshape(-1)
        in_parallel(function, x.size, *arguments, work=x.size // 4)
        return out

    def _times_weight(self, values: Array) -> Array:
        """weight·values, with ∞·0 = 0."""
        out = np.zeros(values.shape, values.dtype)
        return np.multiply(self.weight, values, out=out, where=values != 0)


def frozen(x: Array, dtype: np.dtype[Any]) -> Array:
    """Flat, contiguous and read-only, so that a kernel is compiled once for each dtype."""
    flat = np.ascontiguousarray(x, dtype).reshape(-1)
    flat.flags.writeable = False
    return flat

"""Operators that act on each sample alone."""

import numpy as np
from numpy.typing import ArrayLike

from napari_proximal._core import Array, Shape
from napari_proximal.operators._base import Operator, deliver


class Identity(Operator):
    """x ↦ x, on arrays of the given shape."""

    norm = 1.0
    isometry = coisometry = True

    def __init__(self, shape: Shape) -> None:
        self.input_shape = self.output_shape = tuple(shape)

    def __call__(self, x: Array, out: Array | None = None) -> Array:
        return x.copy() if out is None else deliver(x, out)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        return self(y, out)


class Diagonal(Operator):
    """x ↦ factors·x. With boolean factors it is a mask. They are broadcast to `shape`, if given."""

    def __init__(self, factors: ArrayLike, shape: Shape | None = None) -> None:
        self.factors = np.asarray(factors)
        if self.factors.dtype.kind not in "biuf" or not np.isfinite(self.factors).all():
            raise ValueError("The factors of a diagonal operator must be finite real numbers.")
        shape = self.factors.shape if shape is None else shape
        self.input_shape = self.output_shape = np.broadcast_to(self.factors, shape).shape
        self.norm = max(float(self.factors.max()), -float(self.factors.min()))

    def __call__(self, x: Array, out: Array | None = None) -> Array:
        return np.multiply(x, self.factors, out=out, dtype=x.dtype)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        return self(y, out)

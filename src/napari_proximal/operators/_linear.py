"""Operators from elsewhere: SciPy's `LinearOperator`, and dense or sparse matrices."""

import math
from typing import Any

import numpy as np

from napari_proximal._core import Array, Shape
from napari_proximal.operators._algebra import gram
from napari_proximal.operators._base import Operator, deliver

# Power iteration approaches the norm from below, and step sizes need a bound from above.
_MARGIN = 1.02


def estimate_norm(operator: Operator) -> float:
    """‖A‖ by power iteration on A*A, raised by a small margin."""
    x = np.random.default_rng(0).standard_normal(operator.input_shape)
    x /= np.linalg.norm(x)
    squared = 0.0
    for iteration in range(1, 201):
        x = gram(operator, x)
        previous, squared = squared, float(np.linalg.norm(x))
        if not 0 < squared < math.inf:
            break
        x = x / squared
        # The error falls at least as 1/k, so k times the last gain estimates what is left.
        if iteration >= 20 and iteration * (squared - previous) < 0.01 * squared:
            break
    return _MARGIN * math.sqrt(squared)


class _Foreign(Operator):
    def __init__(self, linear: Any, input_shape: Shape, output_shape: Shape) -> None:
        self.linear, self.input_shape, self.output_shape = linear, input_shape, output_shape
        self.norm = estimate_norm(self)

    # A foreign operator may return its argument or a buffer of its own, hence the copies.
    def __call__(self, x: Array, out: Array | None = None) -> Array:
        result = np.array(self.linear.matvec(x.ravel()), x.dtype)
        return deliver(result.reshape(self.output_shape), out)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        result = np.array(self.linear.rmatvec(y.ravel()), y.dtype)
        return deliver(result.reshape(self.input_shape), out)


def as_operator(
    linear: Any, input_shape: Shape | None = None, output_shape: Shape | None = None
) -> Operator:
    """Wrap a SciPy `LinearOperator` or a matrix, check its adjoint and estimate its norm.

    It sees arrays flattened in C order. Without shapes, the result acts on vectors.
    """
    if isinstance(linear, Operator):
        return linear
    from scipy.sparse.linalg import aslinearoperator  # Slow to import.

    try:
        linear = aslinearoperator(linear)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"A {type(linear).__name__} is not a linear operator. Pass an Operator, a SciPy "
            "LinearOperator or a 2D matrix."
        ) from error
    if np.dtype(linear.dtype).kind == "c":
        raise ValueError("The operator is complex. Stack its real and imaginary parts.")
    rows, columns = linear.shape
    input_shape, output_shape = tuple(input_shape or (columns,)), tuple(output_shape or (rows,))
    if (math.prod(output_shape), math.prod(input_shape)) != (rows, columns):
        raise ValueError(
            f"A {rows}×{columns} operator cannot map shape {input_shape} to shape {output_shape}."
        )
    _check_adjoint(linear)
    return _Foreign(linear, input_shape, output_shape)


def _check_adjoint(linear: Any) -> None:
    x = np.random.default_rng(0).standard_normal(linear.shape[1])
    y = np.array(linear.matvec(x), np.float64)
    if not np.isfinite(y).all():
        raise ValueError("The operator gives NaN or infinite values on finite input.")
    try:
        back = linear.rmatvec(y)
    except NotImplementedError as error:
        raise ValueError("The LinearOperator has no adjoint. Give it an `rmatvec`.") from error
    if not math.isclose(y @ y, x @ back, rel_tol=1e-3):
        raise ValueError("The operator's `rmatvec` is not the adjoint of its `matvec`.")

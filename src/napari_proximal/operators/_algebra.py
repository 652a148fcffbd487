"""Operators made of other operators."""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import accumulate, pairwise

import numpy as np

from napari_proximal._core import Array, Shape
from napari_proximal.operators._base import Operator


def gram(operator: Operator, x: Array) -> Array:
    """A*Ax, by the operator's own `gram` if it has one."""
    shortcut = getattr(operator, "gram", None)
    return shortcut(x) if shortcut else operator.adjoint(operator(x))


class Adjoint(Operator):
    """A*. The adjoint of a frame's analysis is its synthesis."""

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self.input_shape, self.output_shape = operator.output_shape, operator.input_shape
        self.isometry, self.coisometry = operator.coisometry, operator.isometry
        self.norm = operator.norm

    def __call__(self, x: Array, out: Array | None = None) -> Array:
        return self.operator.adjoint(x, out)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        return self.operator(y, out)


class Composition(Operator):
    """x ↦ outer(inner(x))."""

    def __init__(self, outer: Operator, inner: Operator) -> None:
        if tuple(outer.input_shape) != tuple(inner.output_shape):
            raise ValueError(
                f"The outer operator takes shape {outer.input_shape}, but the inner one gives "
                f"{inner.output_shape}. Are they in the wrong order?"
            )
        self.outer, self.inner = outer, inner
        self.input_shape, self.output_shape = inner.input_shape, outer.output_shape
        self.isometry = outer.isometry and inner.isometry
        self.coisometry = outer.coisometry and inner.coisometry
        self.norm = outer.norm * inner.norm

    def __call__(self, x: Array, out: Array | None = None) -> Array:
        return self.outer(self.inner(x), out)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        return self.inner.adjoint(self.outer.adjoint(y), out)

    def gram(self, x: Array) -> Array:
        return self.inner.adjoint(gram(self.outer, self.inner(x)))


def compose(*operators: Operator | None) -> Operator:
    """The product of operators, the last applied first. None stands for the identity."""
    factors = [operator for operator in operators if operator is not None]
    if not factors:
        raise ValueError("There is nothing to compose. Pass at least one operator.")
    return reduce(Composition, factors)


def factors(operator: Operator) -> tuple[Operator | None, Operator]:
    """What is applied last (None if nothing is), and what is applied first."""
    if isinstance(operator, Composition):
        return operator.outer, operator.inner
    return None, operator


def split_flat(flat: Array, shapes: Sequence[Shape]) -> list[Array]:
    """Views of the consecutive parts of `flat`."""
    edges = pairwise(accumulate(map(math.prod, shapes), initial=0))
    return [flat[a:b].reshape(shape) for (a, b), shape in zip(edges, shapes, strict=True)]


class Stack(Operator):
    """x ↦ (A₁x, A₂x, …), end to end in one flat array."""

    def __init__(self, *operators: Operator) -> None:
        if len({tuple(operator.input_shape) for operator in operators}) != 1:
            raise ValueError("A stack needs one or more operators, all with the same input shape.")
        self.operators = operators
        self.shapes = [operator.output_shape for operator in operators]
        self.input_shape = operators[0].input_shape
        self.output_shape = (sum(map(math.prod, self.shapes)),)
        self.norm = math.hypot(*(operator.norm for operator in operators))

    def split(self, y: Array) -> list[Array]:
        """Views of each operator's part of an output."""
        return split_flat(y, self.shapes)

    def join(self, parts: Sequence[Array]) -> Array:
        """The inverse of `split`."""
        return np.concatenate([np.ravel(part) for part in parts])

    def __call__(self, x: Array, out: Array | None = None) -> Array:
        out = np.empty(self.output_shape, x.dtype) if out is None else out
        for operator, part in zip(self.operators, self.split(out), strict=True):
            operator(x, part)
        return out

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        first, *rest = self.split(y)
        out = self.operators[0].adjoint(
            first, np.empty(self.input_shape, y.dtype) if out is None else out
        )
        for operator, part in zip(self.operators[1:], rest, strict=True):
            out += operator.adjoint(part)
        return out

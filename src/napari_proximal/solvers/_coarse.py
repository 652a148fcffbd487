"""Models of a problem on grids of half the size (Lauga et al., 2022)."""

import math
from collections.abc import Sequence

import numpy as np

from napari_proximal._core import Array, Shape
from napari_proximal.functions import Envelope, Function, SquaredDistance
from napari_proximal.operators import Adjoint, Halving, Operator, compose, factors
from napari_proximal.solvers._problem import Problem, Term
from napari_proximal.solvers._splitting import Smooth, UnsuitedError, is_smooth


class Level:
    """A smooth model on a coarser grid, and the way to it from the level above.

    Attributes
    ----------
    restriction : Haar's low-pass. Its adjoint prolongs.
    model : The restricted data term plus the Moreau envelope of the prior.
    below : The next level down, if any.
    """

    def __init__(self, terms: Sequence[Term], shape: Shape, depth: int) -> None:
        halving = Halving(shape)
        self.restriction: Operator = halving
        self.model = Smooth([_coarsened(term, halving) for term in terms])
        self.below = Level(self.model.terms, halving.output_shape, depth - 1) if depth > 1 else None


def images_of(problem: Problem) -> tuple[list[Term], Shape, Operator | None]:
    """The terms as functions of a 2D image, its shape, and the synthesis that gives it, if any."""
    terms, synthesis = list(problem.terms), None
    inner = problem.data.operator and factors(problem.data.operator)[1]
    if isinstance(inner, Adjoint) and inner.coisometry:
        outers = [factors(term.operator) for term in terms if term.operator]
        if all(first is inner for _, first in outers):
            synthesis = inner
            terms = [
                Term(t.function, factors(t.operator)[0] if t.operator else inner.operator)
                for t in terms
            ]
    shapes = [term.operator.input_shape for term in terms if term.operator]
    if not shapes or len(shapes[0]) != 3:
        raise UnsuitedError("needs a 2D image as the unknown, or its coefficients in a tight frame")
    return terms, shapes[0], synthesis


def hierarchy(problem: Problem, gamma: float, depth: int) -> Level:
    """The first of `depth` coarse levels, on which priors are Moreau envelopes with `gamma`."""
    terms, shape, synthesis = images_of(problem)
    smoothed = [
        term if is_smooth(term) else Term(Envelope(term.function, gamma), term.operator)
        for term in terms
    ]
    level = Level(smoothed, shape, depth)
    level.restriction = compose(level.restriction, synthesis)
    return level


def _coarsened(term: Term, halving: Operator) -> Term:
    function, operator, shape = term.function, term.operator, halving.output_shape
    halved = getattr(operator, "halved", None)
    if isinstance(function, SquaredDistance) and (operator is None or halved):
        # The target would add a linear term, which the first-order correction replaces anyway.
        data = SquaredDistance(np.zeros((), function.target.dtype), math.sqrt(function.lipschitz))
        return Term(data, halved(shape) if halved else None)
    if operator and (coarser := getattr(operator, "coarser", None)) and (frame := coarser(shape)):
        return Term(_head(function, operator.output_shape[0], frame.output_shape[0]), frame)
    # Always right, but no cheaper than the level above.
    return Term(function, compose(operator, Adjoint(halving)))


class _Head(Function):
    """A function of wavelet coefficients, on the leading ones, with the finest details at zero."""

    def __init__(self, function: Function, size: int) -> None:
        self.function, self.size, self.lipschitz = function, size, function.lipschitz
        self._buffer = np.zeros(0)

    def _padded(self, x: Array) -> Array:
        if self._buffer.size != self.size or self._buffer.dtype != x.dtype:
            self._buffer = np.zeros(self.size, x.dtype)
        self._buffer[: x.size] = x
        return self._buffer

    def __call__(self, x: Array) -> float:
        return self.function(self._padded(x))

    def prox(self, x: Array, step: float) -> Array:
        return self.function.prox(self._padded(x), step)[: x.size].copy()

    def gradient(self, x: Array) -> Array:
        return self.function.gradient(self._padded(x))[: x.size].copy()


def _head(function: Function, size: int, kept: int) -> Function:
    """`function` on the first `kept` of its `size` coefficients."""
    if isinstance(function, Envelope):
        return Envelope(_head(function.function, size, kept), function.mu)
    if isinstance(function, _Head):
        return _Head(function.function, function.size)
    return getattr(function, "head", lambda _: None)(kept) or _Head(function, size)

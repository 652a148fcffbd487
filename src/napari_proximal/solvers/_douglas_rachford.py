"""Douglas-Rachford splitting of two parts with an exact prox (Lions and Mercier, 1979)."""

from functools import partial

import numpy as np

from napari_proximal._core import Array
from napari_proximal.solvers._admm import SplitTerm
from napari_proximal.solvers._balance import epochs, first_penalties
from napari_proximal.solvers._normal import Inverse, Normal
from napari_proximal.solvers._problem import Problem, Term
from napari_proximal.solvers._splitting import (
    Simple,
    Smooth,
    UnsuitedError,
    curvature,
    largest_simple,
)
from napari_proximal.solvers._stopping import Point, Points


class _Quadratic:
    """A sum of least-squares terms whose prox is a division in a transform domain."""

    def __init__(self, terms: list[Term]) -> None:
        self.terms, self.smooth = terms, Smooth(terms)
        self.lipschitz = self.smooth.lipschitz
        self.normal = Normal([None, *(term.operator for term in terms)])
        self._inverse: tuple[float, Inverse] | None = None

    def prox(self, x: Array, step: float) -> Array:
        if self._inverse is None or self._inverse[0] != step:
            weights = [1 / step, *(curvature(term) or 0 for term in self.terms)]
            self._inverse = step, self.normal.inverse(weights, x.dtype)
        return x - self._inverse[1](self.smooth.gradient(x))


def two_simple(problem: Problem) -> tuple[Simple | _Quadratic, Simple]:
    """The two parts. The second gives the result, so it takes the bounds if it can."""
    terms = problem.terms
    for second in (largest_simple(terms)[0].terms, *([term] for term in reversed(terms))):
        first = [term for term in terms if term not in second]
        if not (first and second and Simple.accepts(second)):
            continue
        if Simple.accepts(first):
            return Simple(first), Simple(second)
        if all(curvature(term) is not None for term in first):
            quadratic = _Quadratic(first)
            if quadratic.normal.is_exact:
                return quadratic, Simple(second)
    raise UnsuitedError(
        "needs two parts that each have an exact prox, which total variation, redundant frames in "
        "analysis form and most blurs do not have"
    )


def douglas_rachford(first: Simple | _Quadratic, second: Simple, x: Array) -> Points:
    """Reflect through each prox in turn, and go most of the way there."""
    split = SplitTerm(Term(second), min(first_penalties([*first.terms, *second.terms], x)), x)
    rounding = float(np.finfo(x.dtype).eps)
    cancels = isinstance(first, _Quadratic) and first.normal.cancels
    for epoch in epochs():
        split.rebalance(1e3 * rounding * first.lipschitz if cancels else 0)
        for _ in range(epoch):
            other = first.prox(split.reflection(), 1 / split.rho)
            split.follow(other)
            yield Point(split.z, residual_gap=partial(split.mismatch, other))

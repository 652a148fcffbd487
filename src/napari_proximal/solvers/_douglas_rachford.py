"""Douglas-Rachford splitting, for two parts that each have an exact prox (Lions and Mercier, 1979)."""

from functools import partial

from napari_proximal._core.types import Array
from napari_proximal.operators._vectors import combine
from napari_proximal.solvers._balance import K, Odometer, epochs, first_penalties, revised
from napari_proximal.solvers._normal import Inverse, Normal
from napari_proximal.solvers._problem import Problem, Term
from napari_proximal.solvers._splitting import (
    Simple,
    Smooth,
    UnsuitedError,
    curvature,
    is_hard,
    largest_simple,
)
from napari_proximal.solvers._stopping import Point, Points, fenchel_gap


class _Quadratic:
    """A sum of least-squares terms whose prox is a division in a transform domain."""

    def __init__(self, terms: list[Term]) -> None:
        self.terms, self.smooth = terms, Smooth(terms)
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
    rho = min(first_penalties([*first.terms, *second.terms], x))
    v, x = x, second.prox(x, 1 / rho)
    odometer = Odometer([x, rho * (v - x)])
    for epoch in epochs():
        for _ in range(epoch):
            other = first.prox(combine((2, x), (-1, v)), 1 / rho)
            v = combine((1, v), (K["relax"], other), (-K["relax"], x))
            x = second.prox(v, 1 / rho)
            yield Point(x, doubt=partial(_mismatch, second, other, v, x, rho))
        y = rho * (v - x)
        dx, dy = odometer.read([x, y])
        (rho,) = revised([rho], [dy], [dx], [1])
        v = combine((1, x), (1 / rho, y))


def _mismatch(second: Simple, other: Array, v: Array, x: Array, rho: float) -> float:
    return fenchel_gap(second, other, x, combine((rho, v), (-rho, x)))

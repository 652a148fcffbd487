"""Gradient ascent on the dual, which is smooth when the data term is strongly convex.

Both methods start from a zero dual variable, and stop on the duality gap.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import count

import numpy as np

from napari_proximal._core import Array
from napari_proximal.functions import relaxed_value
from napari_proximal.operators import combine, dot
from napari_proximal.solvers._problem import Problem
from napari_proximal.solvers._splitting import Simple, UnsuitedError, is_bounds, offers, pull_back
from napari_proximal.solvers._stopping import Point


class Dual:
    """min F(x) + Σ gᵢ(Bᵢx), as a problem in the multipliers yᵢ of the Bᵢx."""

    def __init__(self, problem: Problem) -> None:
        self.data = problem.data.function
        convex = self.data.convexity > 0 and offers(self.data, "conjugate_gradient")
        if problem.data.operator or not convex:
            raise UnsuitedError(
                "needs a strongly convex data term: a penalty for Gaussian noise, in analysis "
                "form, with no blur and no missing pixels"
            )
        separable = self.data.separable
        self.bounds = Simple([term for term in problem.priors if separable and is_bounds(term)])
        self.terms = [term for term in problem.priors if term not in self.bounds.terms]
        self.step = self.data.convexity / (sum(term.norm**2 for term in self.terms) or 1)

    def zero(self, x: Array) -> list[Array]:
        shapes = (t.operator.output_shape if t.operator else x.shape for t in self.terms)
        return [np.zeros(shape, x.dtype) for shape in shapes]

    def primal(self, ys: Sequence[Array], like: Array) -> Array:
        """The x that minimises F(x) + Σ ⟨yᵢ, Bᵢx⟩."""
        force = -pull_back(self.terms, ys) if self.terms else np.zeros_like(like)
        return self.bounds.prox(self.data.conjugate_gradient(force), 1.0)

    def climb(self, ys: Sequence[Array], x: Array) -> None:
        """A gradient step, in place."""
        for term, y in zip(self.terms, ys, strict=True):
            combine((1, y), (self.step, term.forward(x)), out=y)

    def project(self, vs: Sequence[Array]) -> list[Array]:
        pairs = zip(self.terms, vs, strict=True)
        ys = [term.function.conjugate_prox(v, self.step) for term, v in pairs]
        return [y.copy() if y is v else y for y, v in zip(ys, vs, strict=True)]

    def value(self, vs: Sequence[Array], ys: Sequence[Array], like: Array) -> float:
        """The dual objective at ys = project(vs)."""
        x = self.primal(ys, like)
        total = relaxed_value(self.data, x)[0]
        for term, v, y in zip(self.terms, vs, ys, strict=True):
            g = term.function
            conjugate = g.conjugate(y) if offers(g, "conjugate") else math.inf
            if conjugate == math.inf:
                # By Moreau's identity y is a subgradient at z, where Fenchel's equality holds.
                z = g.prox(v / self.step, 1 / self.step)
                conjugate = dot(y, z) - relaxed_value(g, z)[0]
            total += dot(y, term.forward(x)) - conjugate
        return total


def dual_gradient(dual: Dual, x: Array) -> Iterator[Point]:
    """Projected gradient on the dual (Chambolle, 2005). The error falls as 1/k."""
    dual.step *= 1.9
    ys = dual.zero(x)
    x = dual.primal(ys, x)
    while True:
        dual.climb(ys, x)
        vs, ys = ys, dual.project(ys)
        x = dual.primal(ys, x)
        yield Point(x, partial(dual.value, vs, ys, x))


def accelerated_dual(dual: Dual, x: Array) -> Iterator[Point]:
    """Nesterov's scheme on the dual (Weiss, algorithms 4.4, 4.5 and 5.1).

    It yields a weighted mean of the primal points, for which the gap falls as 1/k².
    """
    ys, vs, mean, total = dual.zero(x), dual.zero(x), x, 0.0
    for k in count(1):
        x = dual.primal(vs, x)
        dual.climb(vs, x)
        previous, ys = ys, dual.project(vs)
        # Weights that grow as k² forget the first points sooner than the paper's, which grow as k.
        weight = (k + 2) ** 2
        total += weight
        mean = combine((1 - weight / total, mean), (weight / total, x))
        yield Point(mean, partial(dual.value, vs, ys, x))
        _extrapolate(ys, previous, (k - 1) / (k + 3), out=vs)
        del previous


def _extrapolate(ys: list[Array], previous: list[Array], inertia: float, out: list[Array]) -> None:
    for y, old, v in zip(ys, previous, out, strict=True):
        combine((1 + inertia, y), (-inertia, old), out=v)

"""The ways in which solvers read a problem. Each raises `UnsuitedError` if it cannot be so read."""

import math
from collections.abc import Sequence

import numpy as np

from napari_proximal._core.types import Array
from napari_proximal.functions._base import Function
from napari_proximal.functions._box import Box
from napari_proximal.operators._vectors import combine
from napari_proximal.solvers._problem import Problem, Term


class UnsuitedError(ValueError):
    """A solver cannot take a problem. The message completes "The solver … "."""


def offers(function: Function, method: str) -> bool:
    """Whether `function` implements one of the optional methods."""
    return getattr(type(function), method) is not getattr(Function, method)


def pull_back(terms: Sequence[Term], duals: Sequence[Array]) -> Array:
    """Σ Aᵢ*yᵢ. It may be one of `duals` itself."""
    parts = [term.adjoint(y) for term, y in zip(terms, duals, strict=True)]
    return parts[0] if len(parts) == 1 else combine(*((1, part) for part in parts))


class Smooth:
    """A sum of terms that have a gradient."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self.terms = terms
        self.lipschitz = sum(term.function.lipschitz * term.norm**2 for term in terms) or 1.0

    def __call__(self, x: Array) -> float:
        return sum(term.function(term.forward(x)) for term in self.terms)

    def gradient(self, x: Array) -> Array:
        return pull_back(self.terms, [t.function.gradient(t.forward(x)) for t in self.terms])


class Simple:
    """A sum of terms whose prox is exact: none, one, or a separable one with bounds."""

    def __init__(self, terms: Sequence[Term]) -> None:
        # In one dimension, the constrained minimiser is the clipped one: bounds go last.
        self.terms = sorted(terms, key=is_bounds)

    @staticmethod
    def accepts(terms: Sequence[Term]) -> bool:
        if len(terms) == 1:
            return terms[0].operator is None or terms[0].operator.coisometry
        return sum(not is_bounds(term) for term in terms) <= 1 and all(
            term.operator is None and getattr(term.function, "separable", False) for term in terms
        )

    def prox(self, x: Array, step: float) -> Array:
        for term in self.terms:
            z = term.forward(x)
            moved = term.function.prox(z, step)
            if term.operator is None or term.operator.isometry:
                x = term.adjoint(moved)
            else:
                x = x + term.adjoint(moved - z)
        return x


def is_bounds(term: Term) -> bool:
    return term.operator is None and isinstance(term.function, Box)


def is_smooth(term: Term) -> bool:
    return term.function.lipschitz < math.inf


def largest_simple(terms: Sequence[Term]) -> tuple[Simple, list[Term]]:
    """As many terms as one prox can take, bounds first so that they hold exactly, and the rest."""
    taken: list[Term] = []
    for term in sorted(terms, key=lambda term: not is_bounds(term)):
        if Simple.accepts([*taken, term]):
            taken.append(term)
    return Simple(taken), [term for term in terms if term not in taken]


def smooth_and_simple(problem: Problem) -> tuple[Smooth, Simple]:
    """For forward-backward methods."""
    smooth = [term for term in problem.terms if is_smooth(term)]
    rough = [term for term in problem.terms if not is_smooth(term)]
    if not smooth:
        raise UnsuitedError("needs a smooth term, such as the data term of Gaussian noise")
    if not Simple.accepts(rough):
        raise UnsuitedError(
            "needs the exact prox of all that is not smooth, which total variation, redundant "
            "frames in analysis form and sums of such terms do not have"
        )
    return Smooth(smooth), Simple(rough)


class Dual:
    """min F(x) + Σ gᵢ(Bᵢx) with F strongly convex, seen through its smooth dual in the yᵢ."""

    def __init__(self, problem: Problem) -> None:
        data = problem.data
        if data.operator or not (
            data.function.convexity and offers(data.function, "conjugate_gradient")
        ):
            raise UnsuitedError(
                "needs a strongly convex data term: a Gaussian penalty with no blur and no "
                "missing pixels"
            )
        self.data = data.function
        separable = getattr(self.data, "separable", False)
        self.bounds = Simple([term for term in problem.priors if separable and is_bounds(term)])
        self.terms = [term for term in problem.priors if term not in self.bounds.terms]
        self.lipschitz = sum(term.norm**2 for term in self.terms) / self.data.convexity or 1.0

    def zero(self, x: Array) -> list[Array]:
        return [
            np.zeros(t.operator.output_shape if t.operator else x.shape, x.dtype)
            for t in self.terms
        ]

    def primal(self, duals: Sequence[Array], like: Array) -> Array:
        """The x that answers the yᵢ best."""
        force = -pull_back(self.terms, duals) if self.terms else np.zeros_like(like)
        return self.bounds.prox(self.data.conjugate_gradient(force), 1.0)

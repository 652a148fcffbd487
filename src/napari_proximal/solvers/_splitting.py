"""The ways in which solvers read a problem. Each raises `UnsuitedError` if it cannot be so read."""

import math
from collections.abc import Sequence

import numpy as np

from napari_proximal._core import Array
from napari_proximal.functions import Ball, Box, Function, SquaredDistance, relaxed_value
from napari_proximal.operators import combine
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


def curvature(term: Term) -> float | None:
    """c, if the term is (c/2)·‖Ax − f‖²."""
    function = term.function
    if type(function) is SquaredDistance and function.exact is None and not function.curvature.ndim:
        return float(function.curvature)
    return None


class Smooth:
    """A sum of terms that have a gradient."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self.terms = terms
        self.lipschitz = sum(term.function.lipschitz * term.norm**2 for term in terms) or 1.0
        self._at_zero: dict[Term, list[tuple[float, Array]]] = {}

    def __call__(self, x: Array) -> float:
        return sum(term.function(term.forward(x)) for term in self.terms)

    def gradient(self, x: Array) -> Array:
        parts = self.parts(x)
        return parts[0][1] if len(parts) == 1 and parts[0][0] == 1 else combine(*parts)

    def descend(self, x: Array, step: float) -> Array:
        """x − step·gradient(x), in one pass."""
        return combine((1, x), *((-step * weight, array) for weight, array in self.parts(x)))

    def parts(self, x: Array) -> list[tuple[float, Array]]:
        """Weights and arrays that add up to the gradient."""
        return [part for term in self.terms for part in self._parts(term, x)]

    def _parts(self, term: Term, x: Array) -> list[tuple[float, Array]]:
        c, operator = curvature(term), term.operator
        if c is None or operator is None or not hasattr(operator, "gram"):
            return [(1, term.adjoint(term.function.gradient(term.forward(x))))]
        if term not in self._at_zero:
            slope = term.function.gradient(np.zeros(operator.output_shape, x.dtype))
            self._at_zero[term] = [(1, operator.adjoint(slope))] if slope.any() else []
        return [(c, operator.gram(x)), *self._at_zero[term]]


class Simple(Function):
    """A sum of terms whose prox is exact: none, one, or a separable one with bounds."""

    def __init__(self, terms: Sequence[Term]) -> None:
        # In one dimension, the constrained minimiser is the clipped one: bounds go last.
        self.terms = sorted(terms, key=is_bounds)

    @staticmethod
    def accepts(terms: Sequence[Term]) -> bool:
        if len(terms) == 1:
            return terms[0].operator is None or terms[0].operator.coisometry
        return sum(not is_bounds(term) for term in terms) <= 1 and all(
            term.operator is None and term.function.separable for term in terms
        )

    def __call__(self, x: Array) -> float:
        return sum(relaxed_value(term.function, term.forward(x))[0] for term in self.terms)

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


def is_constraint(term: Term) -> bool:
    return isinstance(term.function, Box | Ball)


def is_hard(term: Term) -> bool:
    """Whether the term rules points out: a constraint, or data with exact samples."""
    return is_constraint(term) or getattr(term.function, "exact", None) is not None


def largest_simple(terms: Sequence[Term]) -> tuple[Simple, list[Term]]:
    """As many terms as one prox can take, and the rest.

    Bounds and other constraints come first, since what a prox enforces holds exactly.
    """
    taken: list[Term] = []
    for term in sorted(terms, key=lambda t: (bool(t.operator), not is_bounds(t), not is_hard(t))):
        if Simple.accepts([*taken, term]):
            taken.append(term)
    return Simple(taken), [term for term in terms if term not in taken]


def smooth_and_simple(problem: Problem) -> tuple[Smooth, Simple]:
    """For forward-backward methods.

    A smooth prior joins the prox if it can, since its curvature then does not shorten the step.
    """
    smooth, simple = _by_smoothness(problem)
    priors = [term for term in smooth.terms[1:] if Simple.accepts([*simple.terms, term])]
    if not priors:
        return smooth, simple
    moved = max(priors, key=lambda term: term.function.lipschitz * term.norm**2)
    return Smooth([t for t in smooth.terms if t is not moved]), Simple([*simple.terms, moved])


def _by_smoothness(problem: Problem) -> tuple[Smooth, Simple]:
    smooth = [term for term in problem.terms if is_smooth(term)]
    rough = [term for term in problem.terms if not is_smooth(term)]
    if not smooth:
        raise UnsuitedError("needs a smooth term, such as the penalty for Gaussian noise")
    if not Simple.accepts(rough):
        raise UnsuitedError(
            "needs the exact prox of all that is not smooth, which total variation, redundant "
            "frames in analysis form and most sums of terms do not have"
        )
    return Smooth(smooth), Simple(rough)


def smooth_only(problem: Problem) -> tuple[Smooth]:
    """For gradient descent."""
    if not all(map(is_smooth, problem.terms)):
        raise UnsuitedError(
            "needs every term to be smooth, as are Gaussian noise and the Huber potential"
        )
    return (Smooth(problem.terms),)


def smooth_and_set(problem: Problem) -> tuple[Smooth, Simple]:
    """For projected gradient methods."""
    if not all(is_smooth(term) or is_constraint(term) for term in problem.terms):
        raise UnsuitedError("needs every term but the constraints to be smooth")
    return _by_smoothness(problem)


def slopes_and_set(problem: Problem) -> tuple[Smooth, Simple]:
    """For projected subgradient methods. The first part's gradient is only a subgradient."""
    sloped = [t for t in problem.terms if offers(t.function, "gradient") and not is_hard(t)]
    rest = [term for term in problem.terms if term not in sloped]
    if not sloped or not all(map(is_hard, rest)):
        raise UnsuitedError("needs terms that are finite everywhere and have a subgradient")
    if not Simple.accepts(rest):
        raise UnsuitedError("needs the exact projection on the constraints")
    return Smooth(sloped), Simple(rest)

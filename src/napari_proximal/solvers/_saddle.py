"""A problem as the saddle point of G(x) + Σ ⟨Bᵢx, yᵢ⟩ − gᵢ*(yᵢ), which every problem is."""

from collections.abc import Sequence
from functools import partial

from napari_proximal._core import Array
from napari_proximal.operators import combine, is_scratch
from napari_proximal.solvers._balance import Penalty, first_penalties
from napari_proximal.solvers._problem import Problem
from napari_proximal.solvers._splitting import Simple, largest_simple, pull_back
from napari_proximal.solvers._stopping import Point, fenchel_gap


class Saddle:
    """Proximal steps in x and in the yᵢ, whose sizes τ and σᵢ keep τ·Σ σᵢ‖Bᵢ‖² = 1."""

    def __init__(self, problem: Problem) -> None:
        self.simple, self.terms = largest_simple(problem.terms)
        if not self.terms:
            self.simple, self.terms = Simple(()), list(problem.terms)
        self._norms = [term.norm or 1.0 for term in self.terms]

    def begin(self, x: Array) -> list[Array]:
        """Choose the first steps, and return the first yᵢ."""
        sigmas = first_penalties([*self.terms, *self.simple.terms], x)[: len(self.terms)]
        self._penalties = list(map(Penalty, sigmas, self._norms))
        pairs = zip(self.terms, sigmas, strict=True)
        ys = [term.function.conjugate_prox(sigma * term.forward(x), sigma) for term, sigma in pairs]
        self.rebalance(x, ys)
        return [y.copy() for y in ys]  # They are updated in place.

    def rebalance(self, x: Array, ys: Sequence[Array]) -> None:
        """Revise the steps from the distances gone since the last call."""
        for penalty, y in zip(self._penalties, ys, strict=True):
            penalty.revise(x, y)
        self.sigmas = [penalty.rho for penalty in self._penalties]
        self.tau = 1 / sum(s * norm**2 for s, norm in zip(self.sigmas, self._norms, strict=True))

    def descend(self, x: Array, ys: Sequence[Array], stretch: float = 1.0) -> Array:
        """The proximal descent step from x, of size stretch·τ."""
        step = stretch * self.tau
        return self.simple.prox(combine((1, x), (-step, pull_back(self.terms, ys))), step)

    def ascend(self, ys: Sequence[Array], x: Array, stretch: float = 1.0) -> list[Array]:
        """The proximal ascent steps from the yᵢ, of sizes stretch·σᵢ."""
        result = []
        for term, y, sigma in zip(self.terms, ys, self.sigmas, strict=True):
            z = term.forward(x)
            z = combine((1, y), (stretch * sigma, z), out=z if is_scratch(z, x) else None)
            result.append(term.function.conjugate_prox(z, stretch * sigma))
        return result

    def point(self, x: Array, ys: Sequence[Array], bias: float = 0.0) -> Point:
        """x may stand still while the yᵢ grow, so the stop must see them too."""
        return Point(x, residual_gap=partial(self._mismatch, x, ys, bias))

    def _mismatch(self, x: Array, ys: Sequence[Array], total: float) -> float:
        for term, y, sigma in zip(self.terms, ys, self.sigmas, strict=True):
            argument = term.forward(x)
            v = combine((1 / sigma, y), (1, argument))
            total += fenchel_gap(
                term.function, argument, v, term.function.prox(v, 1 / sigma), sigma
            )
        return total


def blend(first: Sequence[Array], second: Sequence[Array], share: float) -> list[Array]:
    """(1 − share)·first + share·second, for each pair."""
    return [combine((1 - share, a), (share, b)) for a, b in zip(first, second, strict=True)]

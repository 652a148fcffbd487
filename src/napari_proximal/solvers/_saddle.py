"""A problem as the saddle point of G(x) + Σ ⟨Bᵢx, yᵢ⟩ − gᵢ*(yᵢ), which every problem is."""

from collections.abc import Sequence
from functools import partial

from napari_proximal._core.types import Array
from napari_proximal.operators._vectors import combine, is_scratch
from napari_proximal.solvers._balance import K, Odometer, first_penalties, revised
from napari_proximal.solvers._problem import Problem
from napari_proximal.solvers._splitting import largest_simple, pull_back
from napari_proximal.solvers._stopping import Point, fenchel_gap


class Saddle:
    """Proximal steps in x and in the yᵢ, whose sizes τ and σᵢ keep τ·Σ σᵢ‖Bᵢ‖² = 1."""

    def __init__(self, problem: Problem) -> None:
        self.simple, self.terms = largest_simple(problem.terms)
        if not self.terms:
            self.simple, self.terms = largest_simple(())[0], list(problem.terms)
        self._norms = [term.norm or 1.0 for term in self.terms]

    def begin(self, x: Array) -> list[Array]:
        """Choose the first steps, and return the first yᵢ."""
        penalties = first_penalties([*self.terms, *self.simple.terms], x)
        self._set(penalties[: len(self.terms)])
        pairs = zip(self.terms, self.sigmas, strict=True)
        ys = [t.function.conjugate_prox(sigma * t.forward(x), sigma) for t, sigma in pairs]
        self._odometer = Odometer([x, *ys])
        return ys

    def rebalance(self, x: Array, ys: Sequence[Array]) -> None:
        """Revise the steps from the distances gone since the last call."""
        dx, *dys = self._odometer.read([x, *ys])
        self._set(
            revised(self.sigmas, dys, [K["pd"] * dx * norm for norm in self._norms], self._norms)
        )

    def _set(self, sigmas: list[float]) -> None:
        self.sigmas = sigmas
        self.tau = 1 / sum(s * norm**2 for s, norm in zip(sigmas, self._norms, strict=True))

    def descend(self, x: Array, ys: Sequence[Array], stretch: float = 1.0) -> Array:
        """The best answer to the yᵢ near x, for the step stretch·τ."""
        step = stretch * self.tau
        return self.simple.prox(combine((1, x), (-step, pull_back(self.terms, ys))), step)

    def ascend(self, ys: Sequence[Array], x: Array, stretch: float = 1.0) -> list[Array]:
        """The best answers to x near the yᵢ, for the steps stretch·σᵢ."""
        result = []
        for term, y, sigma in zip(self.terms, ys, self.sigmas, strict=True):
            z = term.forward(x)
            z = combine((1, y), (stretch * sigma, z), out=z if is_scratch(z, x) else None)
            result.append(term.function.conjugate_prox(z, stretch * sigma))
        return result

    def point(self, x: Array, ys: Sequence[Array]) -> Point:
        """x may stand still while the yᵢ grow, so the stop must see them too."""
        return Point(x, doubt=partial(self._mismatch, x, ys))

    def _mismatch(self, x: Array, ys: Sequence[Array]) -> float:
        total = 0.0
        for term, y, sigma in zip(self.terms, ys, self.sigmas, strict=True):
            argument = term.forward(x)
            v = combine((1 / sigma, y), (1, argument))
            z = term.function.prox(v, 1 / sigma)
            total += fenchel_gap(term.function, argument, z, combine((sigma, v), (-sigma, z)))
        return total


def blend(first: Sequence[Array], second: Sequence[Array], share: float) -> list[Array]:
    """(1 − share)·first + share·second, for each pair."""
    return [combine((1 - share, a), (share, b)) for a, b in zip(first, second, strict=True)]

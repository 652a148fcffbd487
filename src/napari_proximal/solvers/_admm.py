"""ADMM, and Douglas-Rachford on the product space (Carlavan, Weiss and Blanc-Féraud, 2010).

Both give each term gᵢ(Aᵢx) a variable zᵢ of its own, and alternate between the proxes of the gᵢ and
a least-squares problem that ties the zᵢ to the Aᵢx. ADMM puts the quadratic terms in that problem.
"""

import math
from functools import partial

import numpy as np

from napari_proximal._core import Array
from napari_proximal.operators import combine
from napari_proximal.solvers._balance import Penalty, epochs, first_penalties
from napari_proximal.solvers._normal import Normal
from napari_proximal.solvers._problem import Problem, Term
from napari_proximal.solvers._splitting import Smooth, curvature, largest_simple
from napari_proximal.solvers._stopping import Point, Points, fenchel_gap

RELAXATION = 1.6


def admm(problem: Problem, x: Array) -> Points:
    """The alternating direction method of multipliers, over-relaxed."""
    quadratic = [term for term in problem.terms if curvature(term) is not None]
    # One term at least is split off, or there would be nothing to alternate with.
    return _alternate(problem, quadratic[: len(problem.terms) - 1], x)


def product_douglas_rachford(problem: Problem, x: Array) -> Points:
    """Douglas-Rachford between Σ gᵢ(zᵢ) and the subspace zᵢ = Aᵢx."""
    return _alternate(problem, [], x)


class SplitTerm:
    """A term's variable z and multiplier y, held as v = z + y/ρ, of which z is the prox."""

    def __init__(self, term: Term, rho: float, x: Array) -> None:
        self.term, self._penalty = term, Penalty(rho)
        self.v = term.forward(x).copy()
        self.z = term.function.prox(self.v, 1 / rho)

    @property
    def rho(self) -> float:
        return self._penalty.rho

    def reflection(self) -> Array:
        """z − y/ρ: the target for the argument in the linear step."""
        return combine((2, self.z), (-1, self.v))

    def follow(self, argument: Array) -> None:
        """Update z and y, given the argument from the linear step."""
        combine((1, self.v), (RELAXATION, argument), (-RELAXATION, self.z), out=self.v)
        del argument, self.z  # Both may be many times the size of the image.
        self.z = self.term.function.prox(self.v, 1 / self.rho)

    def rebalance(self, floor: float = 0.0, ceiling: float = math.inf) -> None:
        y = combine((self.rho, self.v), (-self.rho, self.z))
        self._penalty.revise(self.z, y, floor, ceiling)
        self.v = combine((1, self.z), (1 / self.rho, y), out=y)

    def mismatch(self, x: Array) -> float:
        return fenchel_gap(self.term.function, self.term.forward(x), self.v, self.z, self.rho)


def _alternate(problem: Problem, quadratic: list[Term], x: Array) -> Points:
    simple, terms = largest_simple([term for term in problem.terms if term not in quadratic])
    rhos = first_penalties([*terms, *simple.terms, *quadratic], x)
    splits = [SplitTerm(term, rho, x) for term, rho in zip(terms, rhos, strict=False)]
    if simple.terms:
        splits.append(SplitTerm(Term(simple), max(rhos[len(terms) :][: len(simple.terms)]), x))
    terms = [*(split.term for split in splits), *quadratic]
    normal, smooth = Normal([term.operator for term in terms]), Smooth(quadratic)
    for epoch in epochs():
        _rebalance(splits, smooth, normal)
        weights = [*(split.rho for split in splits), *(curvature(t) or 0.0 for t in quadratic)]
        inverse = normal.inverse(weights, x.dtype)
        # Solving for the move from an anchor keeps rounding errors in proportion to that move.
        anchor = x
        offset = combine(*((s.rho, s.term.gram(x)) for s in splits), *smooth.parts(x))
        for _ in range(epoch):
            pulls = ((split.rho, split.term.adjoint(split.reflection())) for split in splits)
            x = combine((1, anchor), (1, inverse(combine(*pulls, (-1, offset)))))
            for split in splits:
                split.follow(split.term.forward(x))
            # The output of a prox is the better answer: it is sparse, or meets its constraints.
            answer = splits[-1].z if simple.terms else x
            yield Point(answer, residual_gap=partial(_mismatch, splits, answer, x))


def _rebalance(splits: list[SplitTerm], quadratic: Smooth, normal: Normal) -> None:
    """Revise each ρ, but keep the linear system one that can be solved in working precision."""
    rounding = float(np.finfo(splits[0].v.dtype).eps)
    gains = [split.term.norm**2 or 1.0 for split in splits]
    total = sum(split.rho * gain for split, gain in zip(splits, gains, strict=True))
    total += quadratic.lipschitz if quadratic.terms else 0
    # For an equality constraint the best ρ is infinite, so it is capped.
    spread = 1e-3 / rounding if normal.is_exact and not normal.cancels else 100
    floor = 1e3 * rounding * total if normal.cancels else 0
    for split, gain in zip(splits, gains, strict=True):
        split.rebalance(floor / gain, spread * (total / gain - split.rho))


def _mismatch(splits: list[SplitTerm], answer: Array, x: Array) -> float:
    return sum(split.mismatch(x if split.z is answer else answer) for split in splits)

"""Step sizes that need no tuning.

A splitting method is fastest when it weighs a term's multiplier y against its argument z by
ρ = ‖Δy‖/‖Δz‖, the ratio of the distances they have to go. ρ starts from a probe of the term's
curvature, and then follows the distances gone in ever longer epochs (Applegate et al., 2021).
Nothing here depends on the units of the problem.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from napari_proximal._core.types import Array
from napari_proximal.functions._constraint import relaxed_value
from napari_proximal.functions._data_term import DataTerm
from napari_proximal.operators._vectors import combine, distance, dot, length
from napari_proximal.solvers._problem import Term

K = dict(
    first=4,
    grow=1.3,
    memory=0.5,
    probe=0.05,
    up=100,
    down=16,
    spread=1e4,
    pd=1.0,
    admm=1.0,
    pdrelax=1.8,
    relax=1.8,
    cg=0.3,
    cgmax=8,
    pre=1,
)


def expected_move(terms: Sequence[Term], x: Array) -> float:
    """A rough guess of the distance from x to the optimum: a few percent of its contrast."""
    move = K["probe"] * (length(x - x.mean()) or length(x))
    for term in terms:
        if isinstance(term.function, DataTerm) and term.norm:
            data = term.function
            misfit = np.subtract(term.forward(x), data.target, dtype=x.dtype)
            known = misfit if data.weights is None else misfit * (data.weights > 0)
            move = max(move, length(known) / term.norm / 2)
    return move or math.sqrt(x.size)


def first_penalties(terms: Sequence[Term], x: Array) -> list[float]:
    """Each term's curvature over a random move of the expected size."""
    probe = np.random.default_rng(0).standard_normal(x.shape, x.dtype)
    probe *= expected_move(terms, x) / length(probe)
    found = []
    for term in terms:
        z, move = term.forward(x), term.forward(probe)
        low, middle, high = (
            relaxed_value(term.function, combine((1, z), (sign, move)))[0] for sign in (-1, 0, 1)
        )
        bend = (low - 2 * middle + high) / (dot(move, move) or 1) / 2
        noise = 16 * np.finfo(x.dtype).eps * abs(middle)
        found.append(bend * term.norm**2 if noise < low - 2 * middle + high < math.inf else 0)
    # A constraint has no curvature to probe. At the optimum, it pulls as hard as the other terms.
    typical = min((pull for pull in found if pull), default=1.0)
    return [
        (pull or typical) / (term.norm**2 or 1) for pull, term in zip(found, terms, strict=True)
    ]


def epochs(first: int | None = None) -> Iterator[int]:
    """How many iterations to do between one revision of the steps and the next."""
    span = float(first or K["first"])
    while True:
        yield round(span)
        span *= K["grow"]


class Odometer:
    """Tells how far each of some arrays has moved. Of a large one it keeps only a sample."""

    def __init__(self, arrays: Sequence[Array]) -> None:
        self.samples = [_sample(array) for array in arrays]

    def read(self, arrays: Sequence[Array]) -> list[float]:
        """The distances since the last reading; 0 for a move that rounding could explain."""
        before, self.samples = self.samples, [_sample(array) for array in arrays]
        moves = []
        for array, old, new in zip(arrays, before, self.samples, strict=True):
            move = distance(new, old)
            real = move > 4 * np.finfo(array.dtype).eps * length(new)
            moves.append(move * math.sqrt(array.size / new.size) if real else 0.0)
        return moves


def _sample(array: Array) -> Array:
    stride = array.size >> 18
    # A prime stride visits all columns, unless it divides the width.
    while stride > 1 and any(stride % d == 0 for d in (*range(2, math.isqrt(stride) + 1),)):
        stride += 1
    return array.ravel()[:: stride or 1].copy()


def revised(
    penalties: Sequence[float],
    dual_moves: Sequence[float],
    moves: Sequence[float],
    norms: Sequence[float],
) -> list[float]:
    """Each ρ, brought halfway (in logarithm) to ‖Δy‖/‖Δz‖."""
    result = []
    for rho, dy, dz in zip(penalties, dual_moves, moves, strict=True):
        factor = dy / (rho * dz) if dz else (K["up"] if dy else 1)
        result.append(
            rho * min(max(factor, 1 / K["down"]), K["up"]) ** K["memory"]
            if factor == factor
            else rho
        )
    return result

"""Step sizes that need no tuning.

A splitting method is fastest when it weighs a term's multiplier y against its argument z by about
ρ = ‖Δy‖/‖Δz‖, the ratio of the distances they have to go. ρ starts from a probe of the term's
curvature, and then follows the distances gone in ever longer epochs (Applegate et al., 2021).
Nothing here depends on the units of the problem.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from napari_proximal._core import Array
from napari_proximal.functions import DataTerm, relaxed_value
from napari_proximal.operators import combine, distance, dot, length
from napari_proximal.solvers._problem import Term

# ρ is put a little above that ratio, which measures faster on nearly every problem.
_BIAS = 1.5
# It stays within this factor of its first value, however long one side stands still.
_RANGE = 1e6


def expected_move(terms: Sequence[Term], x: Array) -> float:
    """A rough guess of the distance from x to the optimum: a few percent of its contrast."""
    move = 0.05 * (length(x - x.mean()) or length(x))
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
    probe *= expected_move(terms, x) / (length(probe) or 1)
    pulls = [_probed_curvature(term, x, probe) * term.norm**2 for term in terms]
    # A constraint has no curvature to probe. At the optimum, it pulls as hard as the other terms.
    typical = min(filter(None, pulls), default=1.0)
    return [(pull or typical) / (t.norm**2 or 1) for pull, t in zip(pulls, terms, strict=True)]


def _probed_curvature(term: Term, x: Array, probe: Array) -> float:
    z, move = term.forward(x), term.forward(probe)
    low, high = (relaxed_value(term.function, combine((1, z), (s, move)))[0] for s in (-1, 1))
    middle = relaxed_value(term.function, z)[0]
    rise = (low + high) / 2 - middle
    is_real = 8 * float(np.finfo(x.dtype).eps) * abs(middle) < rise < math.inf
    return rise / dot(move, move) if is_real else 0.0


def epochs(first: float = 4) -> Iterator[int]:
    """How many iterations to do between one revision of the steps and the next."""
    while True:
        yield round(first)
        first *= 1.3


class Penalty:
    """One term's ρ. `gain` turns a distance in z into one in the space of y."""

    def __init__(self, rho: float, gain: float = 1.0) -> None:
        self.rho, self._first, self._gain = rho, rho, gain
        self._samples: tuple[Array, Array] | None = None

    def revise(self, z: Array, y: Array, floor: float = 0.0, ceiling: float = math.inf) -> None:
        """Bring ρ most of the way, in logarithm, to the ratio of the moves since the last call.

        If z cannot move, ρ rises, but not past `ceiling`.
        """
        before, self._samples = self._samples, (_sample(z), _sample(y))
        factor = 1.0
        if before is not None:
            (dz, size_z), (dy, size_y) = _moves((z, y), before, self._samples)
            # Ignore a move that rounding could explain.
            rounding = 4 * float(np.finfo(z.dtype).eps)
            dy = dy if dy > rounding * (size_y + self.rho * self._gain * size_z) else 0.0
            if dz > rounding * size_z:
                factor = _BIAS * dy / (self.rho * self._gain * dz)
            elif dy:
                factor = max(ceiling / self.rho, 1)
        rho = self.rho * min(100, max(1 / 16, factor)) ** 0.7
        self.rho = max(min(rho, self._first * _RANGE), self._first / _RANGE, floor)


def _moves(
    arrays: Iterable[Array], before: Iterable[Array], after: Iterable[Array]
) -> Iterator[tuple[float, float]]:
    """The distance that each array has gone, and its length, judged from samples."""
    for array, old, new in zip(arrays, before, after, strict=True):
        share = math.sqrt(new.size / array.size)
        yield distance(new, old) / share, length(new) / share


def _sample(array: Array) -> Array:
    """All of a small array; of a large one, entries a prime apart, which visit every column."""
    stride = max(array.size >> 18, 1)
    while any(stride % divisor == 0 for divisor in range(2, math.isqrt(stride) + 1)) or stride == 2:
        stride += 1
    return array.ravel()[::stride].copy()

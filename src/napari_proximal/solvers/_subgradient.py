"""Projected subgradient descent (Weiss, 2008). The objective error falls as 1/√k."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import count

from napari_proximal._core import Array
from napari_proximal.operators import combine, distance, dot, length
from napari_proximal.solvers._balance import expected_move
from napari_proximal.solvers._splitting import Simple, Smooth
from napari_proximal.solvers._stopping import Point


def subgradient(sloped: Smooth, constraint: Simple, x: Array) -> Iterator[Point]:
    """Moves of length D/√k, where the distance D to the optimum is the farthest gone so far.

    It yields a mean of the iterates that favours late ones, as they circle round the optimum.
    """
    start = mean = x
    reach = expected_move([*sloped.terms, *constraint.terms], x) * 2
    for k in count(1):
        slope = sloped.gradient(x)
        step = reach / math.sqrt(k) / (length(slope) or math.inf) / 2
        x = constraint.prox(combine((1, x), (-step, slope)), step)
        reach = max(reach, distance(x, start))
        mean = combine((1 - 4 / (k + 3), mean), (4 / (k + 3), x))
        # The iterates stray from the optimum by about what one step promises.
        yield Point(mean, residual_gap=partial(float, step * dot(slope, slope) / 2))


def polyak(
    sloped: Smooth, constraint: Simple, x: Array, optimum: float | None = None
) -> Iterator[Point]:
    """Polyak's step (f(x) − f*)/‖∇f‖², which yields the best point so far.

    An unknown f* is replaced by a level below the best value. The margin grows when the level is
    reached, and shrinks when a long path has not come halfway to it (Goffin and Kiwiel, 1999).
    """
    x = constraint.prox(x, 0.0)
    best, slope = x, sloped.gradient(x)
    value = least = record = sloped(x) + constraint(x)
    budget = expected_move([*sloped.terms, *constraint.terms], x) * 4
    margin, path, start = budget * length(slope) / 4, 0.0, x
    while True:
        level = record - margin if optimum is None else optimum
        step = max(value - level, 0) / (dot(slope, slope) or math.inf)
        x = constraint.prox(combine((1, x), (-step, slope)), step)
        path += step * length(slope)
        value = sloped(x) + constraint(x)
        if value < least:
            best, least = x, value
        if value <= record - margin / 2:
            record, path, margin = least, 0.0, 1.5 * margin
            budget = max(budget, distance(x, start))
        elif path > budget:
            record, path, margin, budget = least, 0.0, margin / 2, 1.1 * budget
        slope = sloped.gradient(x)
        yield Point(best, residual_gap=partial(float, 2 * margin))

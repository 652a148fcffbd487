"""Steps for ADMM where no term is strongly convex: long for most of the way, then ever shorter.

Long steps bring the point near the optimum soonest, but leave ripples that keep the objective up.
Short ones remove them. The constants were fitted on Meyer's model, for photographs and drawings.
"""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from itertools import chain, count, islice

from napari_proximal.solvers._driver import Iterate, remaining_error
from napari_proximal.solvers._fused._split import sweep

# The iterations of the opening sweep, and those before the objective's fall is believed.
_OPENING, _LEAST = 32, 100
# Shortening the steps to _SHORTEST divides the estimated error by _GAIN, and adds _SHARE to the
# iterations.
_SHORTEST, _GAIN, _SHARE = 0.003, 8.0, 0.4

Points = Generator[Iterate, int, None]


def annealed(solver: Callable[[Iterator[float]], Points], tol: float, max_iter: int) -> Points:
    """Run `solver(factors)`, and shorten the steps in time to meet `tol`, or `max_iter`."""
    iterations: list[int] = []
    values: list[float] = []
    done = began = 0

    def progress(iteration: int) -> float:
        start = min(began or math.inf, max(max_iter / (1 + _SHARE), _LEAST))
        return max(iteration - start, 0) / (_SHARE * start)

    def measure() -> tuple[float, float]:
        nonlocal began
        value = point.measure()[0] if point.measure else math.nan
        foreseen = _GAIN * tol * value
        # A larger move shows that the long steps had only stalled, and they are taken up again.
        if began and abs(values[-1] - value) <= foreseen:
            return value, foreseen * _GAIN ** -progress(done)
        iterations.append(done)
        values.append(value)
        if done < _LEAST and value:
            return value, math.inf
        began = done if remaining_error(iterations, values, 1.0) < foreseen else 0
        return value, math.nan

    later = (_SHORTEST ** min(progress(k), 1) for k in count(_OPENING))
    steps = solver(chain(islice(sweep(), _OPENING), later))
    point = next(steps)
    while True:
        done += point.count
        point = steps.send((yield replace(point, measure=measure)))

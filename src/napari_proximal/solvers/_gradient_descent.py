"""Gradient descent on a smooth function, with a line search (Weiss, 2008).

With a fixed or a Barzilai-Borwein step, it is forward-backward with no prox.
"""

import math
from collections.abc import Iterator

from napari_proximal._core import Array
from napari_proximal.operators import combine, dot
from napari_proximal.solvers._splitting import Smooth


def steepest_descent(smooth: Smooth, x: Array) -> Iterator[Array]:
    """Each step goes to the minimum along the gradient, where the slope vanishes."""
    step, gradient = 1 / smooth.lipschitz, smooth.gradient(x)
    while True:
        direction, initial = gradient, dot(gradient, gradient)
        low, high, descent, ascent = 0.0, math.inf, initial, 0.0
        # Secants, which are exact at once on a quadratic; then false position within a bracket.
        for _ in range(8):
            trial = combine((1, x), (-step, direction))
            gradient = smooth.gradient(trial)
            slope = dot(gradient, direction)
            if not abs(slope) > 0.01 * initial:
                break
            if slope < 0:
                high, ascent = step, slope
            else:
                low, descent = step, slope
            if high < math.inf:
                step = low + (high - low) * descent / (descent - ascent)
            else:
                step *= initial / max(initial - slope, initial / 100)
            step = max(step, 1 / smooth.lipschitz)
        x = trial
        yield x


def armijo_descent(smooth: Smooth, x: Array) -> Iterator[Array]:
    """Each step is doubled, then halved until it gains a share of what the slope promises."""
    safe = step = 1 / smooth.lipschitz
    value = smooth(x)
    while True:
        gradient = smooth.gradient(x)
        slope, before = dot(gradient, gradient), value
        step *= 4
        while True:
            step = max(step / 2, safe)
            trial = combine((1, x), (-step, gradient))
            value = smooth(trial)
            if value < before - 0.25 * step * slope or step == safe:
                break
        x = trial
        yield x

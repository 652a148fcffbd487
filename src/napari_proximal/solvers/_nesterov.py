"""Nesterov's multi-step schemes for smooth + simple. The objective error falls as 1/k².

With `restart`, a scheme forgets its past when that carries it uphill (O'Donoghue and Candès, 2015).
It then converges linearly wherever the problem is strongly convex, without being told so.
"""

import math
from collections.abc import Iterator
from itertools import count

from napari_proximal._core import Array
from napari_proximal.operators import combine, turn
from napari_proximal.solvers._splitting import Simple, Smooth


def next_weight(t: float) -> float:
    """The t′ with t′² − t′ = t²."""
    return (1 + math.sqrt(1 + 4 * t * t)) / 2


def fista(smooth: Smooth, simple: Simple, x: Array, restart: bool = True) -> Iterator[Array]:
    """Beck and Teboulle (2009). The error is at most 2L‖x₀ − x*‖²/(k + 1)²."""
    step, t, y = 1 / smooth.lipschitz, 1.0, x
    while True:
        previous, x = x, simple.prox(smooth.descend(y, step), step)
        yield x
        if restart and turn(previous, x, y) > 0:
            t = 1.0
        inertia, t = (t - 1) / next_weight(t), next_weight(t)
        y = combine((1 + inertia, x), (-inertia, previous))


def nesterov(smooth: Smooth, simple: Simple, x: Array, restart: bool = True) -> Iterator[Array]:
    """Weiss's algorithm 4.2: two gradients an iteration. The error is at most L‖x₀ − x*‖²/k²."""
    step = 1 / smooth.lipschitz
    while True:
        total, model, v = 0.0, x, x  # The model is x₀ − Σ aᵢ∇f(xᵢ).
        while True:
            a = step + math.sqrt(step * step + 2 * step * total)
            total += a
            y = combine((1 - a / total, x), (a / total, v))
            previous, x = x, simple.prox(smooth.descend(y, step), step)
            yield x
            if restart and turn(previous, x, y) > 0:
                break
            model = combine((1, model), (-a, smooth.gradient(x)))
            v = simple.prox(model, total)


def projected_nesterov(
    smooth: Smooth, constraint: Simple, x: Array, restart: bool = True
) -> Iterator[Array]:
    """Weiss's algorithm 4.3: one gradient an iteration. The error is at most 2L‖x₀ − x*‖²/k²."""
    step = 1 / smooth.lipschitz
    while True:
        model = y = x
        for k in count():
            gradient = smooth.gradient(y)
            previous, x = x, constraint.prox(combine((1, y), (-step, gradient)), step)
            yield x
            if restart and turn(previous, x, y) > 0:
                break
            model = combine((1, model), (-step * (k + 1) / 2, gradient))
            y = combine((2 / (k + 3), constraint.prox(model, step)), ((k + 1) / (k + 3), x))

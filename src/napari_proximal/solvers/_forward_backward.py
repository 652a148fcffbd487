"""Forward-backward splitting: a gradient step on a smooth part, then the prox of a simple one."""

from collections import deque
from collections.abc import Iterator

from napari_proximal._core import Array
from napari_proximal.operators import combine, dot
from napari_proximal.solvers._splitting import Simple, Smooth


def forward_backward(smooth: Smooth, simple: Simple, x: Array) -> Iterator[Array]:
    """With the step 1/L. The objective error falls as 1/k."""
    step = 1 / smooth.lipschitz
    while True:
        x = simple.prox(smooth.descend(x, step), step)
        yield x


def relaxed_forward_backward(smooth: Smooth, simple: Simple, x: Array) -> Iterator[Array]:
    """Each move is lengthened, almost to the limit 2 − step·L/2 (Combettes and Wajs, 2005)."""
    step, relaxation = 1.5 / smooth.lipschitz, 1.2
    while True:
        landing = simple.prox(smooth.descend(x, step), step)
        x = combine((1 - relaxation, x), (relaxation, landing))
        yield landing


def backtracking_forward_backward(smooth: Smooth, simple: Simple, x: Array) -> Iterator[Array]:
    """Each step is lengthened, then halved until the smooth part lies under its quadratic model."""
    safe = step = 1 / smooth.lipschitz
    value = smooth(x)
    while True:
        gradient, before = smooth.gradient(x), value
        step *= 3
        while True:
            step = max(step / 2, safe)
            trial = simple.prox(combine((1, x), (-step, gradient)), step)
            move, value = trial - x, smooth(trial)
            if value < before + dot(gradient, move) + dot(move, move) / (2 * step) or step == safe:
                break
        x = trial
        yield x


def barzilai_borwein(smooth: Smooth, simple: Simple, x: Array) -> Iterator[Array]:
    """The step is the inverse of the curvature along the last move.

    It is cut until the objective falls below the worst of the last few, which ensures convergence.
    """
    safe = step = 1 / smooth.lipschitz
    gradient, values = smooth.gradient(x), deque([smooth(x) + simple(x)], maxlen=8)
    while True:
        while True:
            trial = simple.prox(combine((1, x), (-step, gradient)), step)
            move, value = trial - x, smooth(trial) + simple(trial)
            squared = dot(move, move)
            if value <= max(values) - 1e-4 * squared / step or step == safe:
                break
            step = max(step / 4, safe)
        x, previous, gradient = trial, gradient, smooth.gradient(trial)
        values.append(value)
        bend = dot(move, gradient - previous)
        step = min(max(squared / bend, safe), 1e8 * safe) if bend > 0 else safe
        yield x

"""Forward-backward splitting: a gradient step on a smooth part, then the prox of a simple one."""

from collections import deque
from collections.abc import Iterator

from napari_proximal._core import Array
from napari_proximal.operators import combine, dot
from napari_proximal.solvers._splitting import Simple, Smooth


def forward_backward(
    smooth: Smooth, simple: Simple, x: Array, *, step: float | None = None, relaxation: float = 1.0
) -> Iterator[Array]:
    """Combettes and Wajs (2005), by default with the step 1/L. The objective error falls as 1/k."""
    step = 1 / smooth.lipschitz if step is None else step
    if step * smooth.lipschitz >= 2:
        raise ValueError(
            f"step is {step:g}. It must be below 2/L, here {2 / smooth.lipschitz:.4g}."
        )
    if relaxation >= (limit := 2 - step * smooth.lipschitz / 2):
        raise ValueError(
            f"relaxation is {relaxation:g}. It must be below 2 − step·L/2, here {limit:.4g}."
        )
    while True:
        landing = simple.prox(smooth.descend(x, step), step)
        x = landing if relaxation == 1 else combine((1 - relaxation, x), (relaxation, landing))
        yield landing


def relaxed_forward_backward(
    smooth: Smooth, simple: Simple, x: Array, *, step: float | None = None, relaxation: float = 1.2
) -> Iterator[Array]:
    """With the step 1.5/L, and each move lengthened almost to its limit."""
    step = 1.5 / smooth.lipschitz if step is None else step
    return forward_backward(smooth, simple, x, step=step, relaxation=relaxation)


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

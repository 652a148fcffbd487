"""The one loop: stopping, history, progress and cancelling."""

import math
from bisect import bisect_right
from collections.abc import Callable, Generator
from dataclasses import dataclass
from time import perf_counter
from typing import TypeAlias

from napari_proximal._core.progress import Callback, History, Progress, Status, cancels
from napari_proximal._core.types import Array

# Someone who watches a run hears from it at least this often, in seconds.
_PATIENCE = 0.1


@dataclass(frozen=True)
class Iterate:
    """What a solver yields when a bare array is not enough.

    Attributes
    ----------
    solution : Computes the current point.
    measure : Computes the objective and a bound on its excess over the optimum (NaN if none).
    count : The iterations done since the last yield. The driver sends the generator the number it
        would like before it next looks; a compiled solver may do up to that many in one pass.
    """

    solution: Callable[[], Array]
    measure: Callable[[], tuple[float, float]] | None = None
    count: int = 1


Steps: TypeAlias = Generator[Array | Iterate, int, None]


@dataclass(frozen=True)
class Solution:
    """The last point of a run, and how it got there."""

    x: Array
    history: History
    solver: str = ""

    @property
    def converged(self) -> bool:
        return self.history.status == "converged"


def drive(
    steps: Steps,
    objective: Callable[[Array], float],
    *,
    tol: float,
    max_iter: int,
    on_step: Callback | None = None,
    preview: Callable[[Array], Array] = lambda x: x,
    scale: float = 1.0,
    stage: str = "Solving",
) -> Solution:
    """Run a solver until its relative error is at most `tol`.

    `preview` turns a point into what the user is shown, and `scale` turns the objective into the
    user's units.
    """
    # The run stops only at its `checks`, whose places do not depend on the clock. So it gives the
    # same result whether or not it is watched, though a watcher also gets reports between them.
    history, checks = History(), History()
    iteration, next_check, stride, worked = 0, 1, 1, 0.0
    status: Status | None = None
    while status is None:
        began, before, target = perf_counter(), iteration, min(iteration + stride, next_check, max_iter)
        while iteration < target:
            step = steps.send(target - iteration) if iteration else next(steps)
            iteration += step.count if isinstance(step, Iterate) else 1
        point = step if isinstance(step, Iterate) else Iterate(step.view)
        value, gap = point.measure() if point.measure else (objective(point.solution()), math.nan)
        spent = perf_counter() - began
        worked += spent
        error = _relative_error(checks, iteration, value * scale, gap * scale)
        progress = Progress(
            iteration=iteration,
            time=worked,
            fraction=max(iteration / max_iter, _share_done(checks, error, tol)),
            objective=value * scale,
            error=error,
            stage=stage,
            preview=lambda point=point: preview(point.solution().copy()),  # type: ignore[misc]
        )
        history.record(progress)
        if is_check := iteration in (next_check, max_iter):
            checks.record(progress)
            next_check += _next_stride(checks, tol)
        cancelled = cancels(on_step, progress)
        if math.isnan(value):
            status = "diverged"
        elif is_check and tol > 0 and error <= tol:
            status = "converged"
        elif cancelled:
            status = "cancelled"
        elif iteration >= max_iter:
            status = "limit"
        watched = on_step is not None and spent > 0
        stride = math.ceil(_PATIENCE * (iteration - before) / spent) if watched else max_iter
    history.status = status
    x = point.solution()
    steps.close()
    return Solution(x, history)


def _relative_error(history: History, iteration: int, value: float, gap: float) -> float:
    """The certified error if there is a gap, else the spread over the last half of the run.

    An error that falls as 1/k is exactly what was gained since iteration k/2; a faster one is less.
    """
    if math.isnan(gap):
        half = bisect_right(history.iteration, iteration // 2) - 1
        if half < 1:
            return math.inf
        recent = [*history.objective[half:], value]
        gap = max(recent) - min(recent)
    if not math.isfinite(gap):
        return math.inf
    if gap <= 0:
        return 0.0
    return gap / abs(value) if value else math.inf


def _share_done(history: History, error: float, tol: float) -> float:
    first = next((past for past in history.error if math.isfinite(past)), error)
    if not 0 < tol < error < first:
        return float(error <= tol)
    return math.sqrt(tol / error) - math.sqrt(tol / first)


def _next_stride(history: History, tol: float) -> int:
    """Look about a dozen times for each tenfold rise in iterations, and sooner near the end."""
    iteration, error = history.iteration[-1], history.error[-1]
    stride = max(iteration // 4, min(iteration, 4))
    if len(history) > 1 and 0 < tol < error < history.error[-2] < math.inf:
        rate = math.log(history.error[-2] / error) / (iteration - history.iteration[-2])
        stride = min(stride, max(2, math.ceil(1.2 * math.log(error / tol) / rate)))
    return stride

"""The one loop: stopping, history, progress and cancelling."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from functools import partial
from threading import get_ident
from time import perf_counter
from typing import TypeAlias

import numpy as np

from napari_proximal._core import Array, Callback, History, Progress, Status, cancels

# The longest time between two calls of `on_step`, in seconds.
_PATIENCE = 0.1
_LONGEST_STRIDE = 24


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


class _AbandonedError(Exception):
    """Leaves an iteration that was cancelled halfway."""


class Schedule:
    """A run of a fixed number of long iterations, each of which measures its own error.

    Attributes
    ----------
    start : The result, if the first iteration is abandoned.
    ending : The status of a run that does them all.
    """

    def __init__(self, start: Array) -> None:
        self.start = start
        self.ending: Status = "finished"
        self.is_cancelled: Callable[[], bool] = lambda: False
        self.heard = perf_counter()
        self._thread, self._is_abandoned = get_ident(), False

    def report(self) -> None:
        """Give the user a chance to cancel in the middle of an iteration.

        Any thread may call it, but the user is asked only on the one that began the run.
        """
        if get_ident() == self._thread and perf_counter() - self.heard > 2 * _PATIENCE:
            self._is_abandoned = self.is_cancelled()
            self.heard = perf_counter()
        if self._is_abandoned:
            raise _AbandonedError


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
    schedule: Schedule | None = None,
) -> Solution:
    """Run a solver until its relative error is at most `tol`, or its `schedule` is done.

    `preview` turns a point into what the user is shown, and `scale` turns the objective into the
    user's units.
    """
    history, latest = History(), Progress(stage=stage)
    iteration, next_check, stride, worked = 0, 1, 1, 0.0
    if schedule:
        point = Iterate(schedule.start.view)
        schedule.is_cancelled = lambda: cancels(on_step, latest)

    def check(point: Iterate) -> Progress:
        nonlocal worked
        began = perf_counter()
        value, gap = point.measure() if point.measure else (objective(point.solution()), math.nan)
        worked += perf_counter() - began
        error = gap if schedule else _relative_error(history, iteration, value * scale, gap * scale)
        share = max(iteration / max_iter, _share_done(history, error, tol), latest.fraction)
        progress = Progress(iteration, worked, share, value * scale, error, stage)
        history.record(progress)
        return progress

    # The places of the checks do not depend on the clock, so a run gives the same result whether or
    # not it is watched. Between checks a watcher gets the last measure again, with a new preview.
    status: Status | None = None
    while status is None:
        began, before, target = perf_counter(), iteration, min(iteration + stride, next_check)
        try:
            while iteration < target:
                step = steps.send(target - iteration) if iteration else next(steps)
                iteration += step.count if isinstance(step, Iterate) else 1
        except _AbandonedError:
            status = "cancelled"
            break
        point = step if isinstance(step, Iterate) else Iterate(step.view)
        spent = perf_counter() - began
        worked += spent
        if iteration == next_check:
            latest = check(point)
            next_check = min(iteration + (1 if schedule else _next_stride(history, tol)), max_iter)
        cancelled = cancels(on_step, replace(latest, preview=partial(_show, point, preview)))
        if math.isnan(latest.objective):
            status = "diverged"
        elif tol > 0 and latest.error <= tol:
            status = "converged"
        elif schedule and iteration >= max_iter:
            status = schedule.ending
        elif cancelled:
            status = "cancelled"
        elif iteration >= max_iter:
            status = "limit"
        is_watched = on_step is not None and spent > 0
        stride = math.ceil(_PATIENCE * (iteration - before) / spent) if is_watched else max_iter
    if latest.iteration < iteration:
        check(point)
    history.status = status
    if schedule:
        del schedule.is_cancelled  # Break a reference cycle, which would keep the images alive.
    x = point.solution()
    steps.close()
    return Solution(x, history)


def _show(point: Iterate, preview: Callable[[Array], Array]) -> Array:
    return preview(point.solution().copy())


def remaining_error(iterations: list[int], values: list[float], least: float) -> float:
    """Estimate the objective's excess over the optimum from how its fall slows down.

    If each doubling of the iterations gains r times what the one before did, r/(1 − r) times the
    last gain is left: all of it for an error that falls as 1/k, a third for 1/k². No less than the
    share `least` of it is assumed.
    """
    last = iterations[-1]
    if last < 8:
        return math.inf
    # The objective at even steps through the last three quarters, interpolated in 1/k.
    samples = np.interp(-1 / np.linspace(last / 4, last, 25), -1 / np.array(iterations), values)
    if not np.isfinite(samples).all():
        return math.inf
    before, recent = float(np.ptp(samples[:9])), float(np.ptp(samples[8:]))
    ratio = min(recent / before, 0.95) if before else 0.95
    return recent * max(least, ratio / (1 - ratio))


def _relative_error(history: History, iteration: int, value: float, gap: float) -> float:
    if math.isnan(gap):
        if value == 0:  # Solvers with no gap minimise sums of norms.
            return 0.0
        gap = remaining_error([*history.iteration, iteration], [*history.objective, value], 1.0)
        # An optimum of zero is never reached to a relative accuracy.
        value = max(abs(value), 1e-5 * abs(history.objective[0])) if history else value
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
    """The iterations until the next check: few at first, and fewer again near the end.

    A duality gap, known from the first iteration on, needs fewer checks than an estimate does.
    """
    iteration, error = history.iteration[-1], history.error[-1]
    least = min(3 * iteration, 12) if math.isfinite(history.error[0]) else min(iteration, 4)
    stride = min(max(iteration // 4, least), max(_LONGEST_STRIDE, iteration // 50))
    if len(history) > 1 and 0 < tol < error < history.error[-2] < math.inf:
        rate = math.log(history.error[-2] / error) / (iteration - history.iteration[-2])
        stride = min(stride, max(2, math.ceil(1.2 * math.log(error / tol) / rate)))
    return stride

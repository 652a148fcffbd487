"""Runs whose passes are planned ahead, as those of plug-and-play are."""

import math
from collections.abc import Callable, Iterator
from operator import call
from typing import TypeAlias

import numpy as np

from napari_proximal._core import Array, Callback, run_together
from napari_proximal.solvers._driver import Iterate, Schedule, Solution, Steps, drive

# Each pass gives a point, which is never written to again, and the objective that it reached.
Passes: TypeAlias = Iterator[tuple[Array, float]]


def follow(
    schedule: Schedule,
    passes: Callable[[int], Passes],
    length: int,
    *,
    tol: float | None,
    max_iter: int,
    on_step: Callback | None,
    preview: Callable[[Array], Array],
    scale: float = 1.0,
) -> Solution:
    """Run `passes(length)`. The error is the change that a pass made.

    `max_iter` shortens the schedule and `tol=0` stretches it; either way the status is "limit".
    """
    count = max_iter if tol == 0 else min(length, max_iter)
    schedule.ending = "finished" if count == length and tol != 0 else "limit"

    def steps() -> Steps:
        before = schedule.start
        for point, objective in passes(count):
            spread, moved = run_together(call, [(np.std, point), (_distance, point, before)])
            change = moved / float(spread) if spread else 0.0
            before = point
            yield Iterate(point.view, lambda measured=(objective, change): measured)  # type: ignore[misc]

    return drive(
        steps(),
        lambda _: math.nan,
        tol=0,
        max_iter=count,
        on_step=on_step,
        preview=preview,
        scale=scale,
        stage="Restoring",
        schedule=schedule,
    )


def _distance(a: Array, b: Array) -> float:
    difference = a - b
    return math.sqrt(np.mean(np.square(difference, out=difference)))

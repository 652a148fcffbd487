"""Progress and cancelling for work that is not a solver's loop."""

import math
from collections.abc import Callable
from time import perf_counter
from typing import TypeAlias

from napari_proximal._core import Callback, CancelledError, Progress, cancels

# Called often during long work. It raises CancelledError if the user has asked to stop.
Tick: TypeAlias = Callable[[], None]

_QUIET_SECONDS = 0.05


def ticker(on_step: Callback | None, stage: str, expected: float = 50) -> Tick:
    """A tick for one stage, which will be called about `expected` times."""
    began, heard, count = perf_counter(), -math.inf, 0

    def tick() -> None:
        nonlocal heard, count
        count, now = count + 1, perf_counter()
        if now - heard >= _QUIET_SECONDS:
            heard, fraction = now, math.tanh(1.5 * count / expected)
            if cancels(on_step, Progress(count, now - began, fraction, stage=stage)):
                raise CancelledError

    return tick

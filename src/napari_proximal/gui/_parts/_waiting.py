"""How long a run has left, and whether it waits for the compiler."""

import math
from functools import cache
from time import perf_counter
from typing import Any

from numba.core import event

# A pace is believed once it has been watched for this many seconds, over this share of the work.
_LEAST_SECONDS, _LEAST_SHARE = 3.0, 0.02
_BETWEEN_KERNELS = 0.5  # Seconds.
COMPILING = "Compiling, for the first run only…"


class Pace:
    """The time left in a stage, if it goes on as it has so far."""

    def __init__(self) -> None:
        self._first = self._last = (0.0, math.inf)

    def add(self, now: float, fraction: float) -> None:
        # A new stage starts again from zero. The planes of a stack fall back only a little.
        if fraction <= self._first[1] or fraction < self._last[1] / 2:
            self._first = now, fraction
        self._last = now, fraction

    def left(self) -> str:
        """Such as "20 s left"; nothing while it is too early to tell."""
        (began, was), (now, done) = self._first, self._last
        if now - began < _LEAST_SECONDS or done - was < _LEAST_SHARE or done >= 1:
            return ""
        seconds = (now - began) * (1 - done) / (done - was)
        if seconds <= 90:
            return f"~{5 * math.ceil(seconds / 5)} s left"
        minutes = round(seconds / 60)
        return f"~{minutes} min left" if minutes < 100 else f"~{minutes / 60:.1f} h left"


class _Compiler(event.Listener):
    """numba compiles under one lock, and tells nothing of kernels that it finds in its cache."""

    depth, ended, has_compiled_ours = 0, -math.inf, False

    def on_start(self, started: Any) -> None:
        self.depth += 1
        home = started.data["dispatcher"].py_func.__module__ or ""
        self.has_compiled_ours |= home.startswith("napari_proximal.")

    def on_end(self, _: Any) -> None:
        self.depth, self.ended = max(self.depth - 1, 0), perf_counter()

    @property
    def is_busy(self) -> bool:
        return self.depth > 0 or perf_counter() - self.ended < _BETWEEN_KERNELS


@cache
def compiler() -> _Compiler:
    """Tells whether any thread is compiling, from the first call on."""
    listener = _Compiler()
    event.register("numba:compile", listener)
    return listener

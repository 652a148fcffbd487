"""History, progress and cancelling for a run whose passes are planned ahead."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from time import perf_counter
from typing import TypeAlias

import numpy as np

from napari_proximal._core import Array, Callback, History, Progress, cancels
from napari_proximal.restoration._model import Model

# Each pass gives an image, which is never written to again, and the objective that it reached.
Passes: TypeAlias = Iterator[tuple[Array, float]]

# Within a pass, someone who watches hears from the run about this often, in seconds.
_PATIENCE = 0.25


class _AbandonedError(Exception):
    """Leaves a pass that was cancelled halfway."""


class Watch:
    """Follows the passes of one run. `preview` turns an image into what the user is shown."""

    def __init__(
        self, model: Model, on_step: Callback | None, preview: Callable[[Array], Array]
    ) -> None:
        self._model, self._on_step, self._preview = model, on_step, preview
        self._progress = Progress(stage="Restoring")
        self._heard = perf_counter()

    def report(self) -> None:
        """Give the user a chance to cancel in the middle of a pass."""
        if perf_counter() - self._heard > _PATIENCE and self._cancels(
            replace(self._progress, preview=None)
        ):
            raise _AbandonedError

    def follow(
        self, passes: Callable[[int], Passes], length: int, image: Array, scale: float = 1.0
    ) -> tuple[Array, History]:
        """Run a plan of `length` passes from `image`; the error is the change that a pass made.

        `max_iter` shortens the plan and `tol=0` stretches it; either way the status is "limit".
        """
        is_stretched = self._model.tol == 0
        count = self._model.max_iter if is_stretched else min(length, self._model.max_iter)
        history = History(status="limit" if is_stretched or count < length else "converged")
        began = perf_counter()
        try:
            for iteration, (new, objective) in enumerate(passes(count), start=1):
                error, image = _relative_change(image, new), new
                self._progress = replace(
                    self._progress,
                    iteration=iteration,
                    time=perf_counter() - began,
                    fraction=iteration / count,
                    objective=objective * scale,
                    error=error,
                    preview=lambda new=new: self._preview(new),  # type: ignore[misc]
                )
                history.record(self._progress)
                if self._cancels(self._progress) and iteration < count:
                    raise _AbandonedError
        except _AbandonedError:
            history.status = "cancelled"
        return image, history

    def _cancels(self, progress: Progress) -> bool:
        self._heard = perf_counter()
        return cancels(self._on_step, progress)


def _relative_change(old: Array, new: Array) -> float:
    spread = float(np.std(new))
    return math.sqrt(np.mean(np.square(new - old))) / spread if spread else 0.0

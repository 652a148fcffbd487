"""What a run reports while it works, and the record it leaves."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from napari_proximal._core._types import Array

Status: TypeAlias = Literal["converged", "finished", "limit", "cancelled", "diverged"]


class CancelledError(Exception):
    """`on_step` cancelled a run before it had any result to give."""


@dataclass(frozen=True)
class Progress:
    """What `on_step` receives. Return True from `on_step` to cancel the run.

    Attributes
    ----------
    iteration : Iterations done in this stage.
    time : Seconds of work in this stage.
    fraction : An estimate of the share of this stage that is done, from 0 to 1.
    objective : The value being minimised; NaN in a stage that minimises nothing.
    error : What is compared with `tol`: the relative duality gap if the solver has one, else an
        estimate of the relative distance to the optimal objective.
    stage : What the tool is doing, in a few words.
    preview : Returns a copy of the result so far. Call it inside `on_step` only. None when there
        is nothing to show yet.
    psf : While a blur is being estimated, its kernel so far, which may be at a coarser scale.
    """

    iteration: int = 0
    time: float = 0.0
    fraction: float = 0.0
    objective: float = float("nan")
    error: float = float("nan")
    stage: str = "Solving"
    preview: Callable[[], Array] | None = field(default=None, repr=False)
    psf: Array | None = field(default=None, repr=False, compare=False)


Callback: TypeAlias = Callable[[Progress], Any]


def cancels(on_step: Callback | None, progress: Progress) -> bool:
    """Report `progress`, and tell whether the answer was to stop."""
    if on_step is None:
        return False
    answer = on_step(progress)
    return isinstance(answer, bool | np.bool_) and bool(answer)


def checkpoint(on_step: Callback | None, stage: str, fraction: float = 0.0) -> None:
    """Report on work that has no partial result to give, and raise if the answer is to stop."""
    if cancels(on_step, Progress(fraction=fraction, stage=stage)):
        raise CancelledError


@dataclass
class History:
    """The convergence record: one entry in each list for each time the objective was measured.

    Attributes
    ----------
    iteration : The iterations done.
    time : Seconds of work.
    objective : The value being minimised, in the image's units.
    error : What is compared with `tol`.
    status : How the run ended: "converged", "finished" (a fixed plan of passes, as the auto prior
        has, came to its end), "limit" (`max_iter` came first), "cancelled" or "diverged".
    """

    iteration: list[int] = field(default_factory=list)
    time: list[float] = field(default_factory=list)
    objective: list[float] = field(default_factory=list)
    error: list[float] = field(default_factory=list)
    status: Status = "converged"

    def __len__(self) -> int:
        return len(self.iteration)

    def __repr__(self) -> str:
        return f"History({self.iteration[-1] if self else 0} iterations, {self.status})"

    def record(self, progress: Progress) -> None:
        """Append one measurement."""
        self.iteration.append(progress.iteration)
        self.time.append(progress.time)
        self.objective.append(progress.objective)
        self.error.append(progress.error)

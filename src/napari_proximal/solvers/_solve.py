"""From a problem and a solver's name to a solution."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_proximal._core.progress import Callback
from napari_proximal._core.types import Array
from napari_proximal.solvers._driver import Solution, drive
from napari_proximal.solvers._problem import Problem
from napari_proximal.solvers._stopping import watched
from napari_proximal.solvers._table import SOLVERS, applicable_solvers, refusal, solver_names

__all__ = ["applicable_solvers", "solve", "solver_names"]


def solve(
    problem: Problem,
    start: Array,
    *,
    solver: str = "auto",
    tol: float = 1e-3,
    max_iter: int = 1000,
    on_step: Callback | None = None,
    preview: Callable[[Array], Array] = lambda x: x,
    scale: float = 1.0,
    stage: str = "Solving",
) -> Solution:
    """Minimise `problem` from `start`."""
    try:
        from napari_proximal.solvers._fused import fused_choice, fused_steps
    except ImportError:
        fused_choice = fused_steps = lambda *_: None
    start = np.ascontiguousarray(start)
    if solver == "auto":
        solver = fused_choice(problem) or next(
            name
            for name in ("accelerated-dual", "fista", "primal-dual")
            if not refusal(problem, name)
        )
    steps = fused_steps(problem, solver, start)
    if steps is None:
        if reason := refusal(problem, solver):
            raise ValueError(reason)
        read, method = SOLVERS[solver]
        steps = watched(problem, method(*read(problem), start), tol)
    solution = drive(
        steps,
        problem.objective,
        tol=tol,
        max_iter=max_iter,
        on_step=on_step,
        preview=preview,
        scale=scale,
        stage=stage,
    )
    return replace(solution, solver=solver)

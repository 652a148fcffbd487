"""From a problem and a solver's name to a solution."""

import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from napari_proximal._core import Array, Callback, real_array, working_dtype
from napari_proximal.functions import DataTerm
from napari_proximal.solvers._auto import fastest_solver
from napari_proximal.solvers._driver import Solution, drive
from napari_proximal.solvers._fused import fused_steps
from napari_proximal.solvers._problem import Problem
from napari_proximal.solvers._stopping import watched
from napari_proximal.solvers._table import SOLVERS, refusal


def solve(
    problem: Problem,
    start: ArrayLike,
    *,
    solver: str = "auto",
    tol: float = 1e-3,
    max_iter: int = 1000,
    on_step: Callback | None = None,
    preview: Callable[[Array], Array] = lambda x: x,
    scale: float = 1.0,
    stage: str = "Solving",
    contrast: float | None = None,
    step: float | None = None,
    relaxation: float | None = None,
    corrections: int | None = None,
    coarse_steps: int | None = None,
    gamma: float | None = None,
) -> Solution:
    """Minimise a problem.

    Parameters
    ----------
    start : The first point. The work is in float64 if it is float64, else in float32.
    solver : "auto", or one of `applicable_solvers(problem)`.
    tol : Stop when the relative error of the objective, and the relative violation of each
        constraint, are at most this. With 0, run exactly `max_iter` iterations.
    on_step : Receives a `Progress`, and cancels the run by returning True.
    preview, scale, stage : For `on_step`: what turns a point into a preview, a factor on the
        objective, and the name of the work.
    contrast : The spread of the solution's values, from which the compiled solvers set their steps.
        None measures it. Give the tiles of a scene the same one.
    step, relaxation : For forward-backward and gradient descent with a fixed step: the γ and λ of
        Chaux and others (2007).
    corrections, coarse_steps, gamma : For the multilevel solvers: the p, m and γ of Lauga and
        others (2022).
    """
    if not 0 <= tol < math.inf:
        raise ValueError(f"tol is {tol}. It must be a finite number, zero or more.")
    if not isinstance(max_iter, Integral) or max_iter < 1:
        raise ValueError(f"max_iter is {max_iter}. It must be a whole number, 1 or more.")
    if contrast is not None and not 0 < contrast < math.inf:
        raise ValueError(f"contrast is {contrast}. It must be a positive number, or None.")
    x = _checked(start, problem)
    options = _checked_options(
        solver,
        step=step,
        relaxation=relaxation,
        corrections=corrections,
        coarse_steps=coarse_steps,
        gamma=gamma,
    )
    solver = fastest_solver(problem) if solver == "auto" else solver
    if reason := refusal(problem, solver):
        raise ValueError(reason)
    steps = fused_steps(problem, solver, x, contrast)
    if steps is None:
        read, method = SOLVERS[solver]
        steps = watched(problem, method(*read(problem), x, **options), tol)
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
    is_shared = np.may_share_memory(solution.x, x)
    return replace(solution, x=solution.x.copy() if is_shared else solution.x, solver=solver)


def _checked_options(solver: str, **options: float | None) -> dict[str, float]:
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        is_count = name in ("corrections", "coarse_steps")
        if not (isinstance(value, Integral if is_count else Real) and 0 < value < math.inf):
            kind = "whole number" if is_count else "number"
            raise ValueError(f"{name} is {value}. It must be a positive {kind}.")
        if solver not in (takers := [n for n, row in SOLVERS.items() if name in row.options]):
            raise ValueError(
                f'The solver "{solver}" takes no {name}. Choose one of: {", ".join(takers)}.'
            )
    return given


def _checked(start: ArrayLike, problem: Problem) -> Array:
    given = real_array(start, "start")
    x = np.ascontiguousarray(given, working_dtype(given.dtype))
    if not (math.isfinite(x.min()) and math.isfinite(x.max())):
        raise ValueError("The start has NaN or infinite values. Replace them with any number.")
    for term in problem.terms:
        operator, function = term.operator, term.function
        if operator and tuple(operator.input_shape) != x.shape:
            raise ValueError(
                f"The start has shape {x.shape}, but {term} takes {operator.input_shape}. To use a "
                "SciPy operator on images, give their shapes to `as_operator`."
            )
        shape = tuple(operator.output_shape) if operator else x.shape
        if isinstance(function, DataTerm):
            for array in (function.target, function.finite):
                sizes = zip(array.shape[::-1], shape[::-1], strict=False)
                if array.ndim > len(shape) or any(own not in (1, size) for own, size in sizes):
                    raise ValueError(f"{term} has data of shape {array.shape}, not {shape}.")
    return x

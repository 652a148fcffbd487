"""Which solvers have a compiled form for a problem."""

from dataclasses import replace

import numpy as np

from napari_proximal._core import Array
from napari_proximal.solvers._driver import Steps
from napari_proximal.solvers._fused._curvature import curvature_steps, recognise_counts
from napari_proximal.solvers._fused._deconvolution import deconvolution_steps
from napari_proximal.solvers._fused._primal_dual import primal_dual_steps
from napari_proximal.solvers._fused._rof import rof_steps
from napari_proximal.solvers._fused._variation import Variation, recognise
from napari_proximal.solvers._problem import Problem


def fused_choice(problem: Problem) -> str | None:
    """The fastest solver that has a compiled form for `problem`, if any has."""
    if recognise_counts(problem):
        return "richardson-lucy"
    return next(iter(_compiled_for(recognise(problem))), None)


def fused_steps(
    problem: Problem, solver: str, start: Array, contrast: float | None = None
) -> Steps | None:
    """The compiled form of `solver` for `problem`, if there is one."""
    if solver == "richardson-lucy" and (counts := recognise_counts(problem)):
        return curvature_steps(counts, start)
    variation = recognise(problem)
    if variation is None or solver not in _compiled_for(variation):
        return None
    variation = replace(variation, contrast=contrast)
    if solver == "accelerated-dual":
        return rof_steps(np.ascontiguousarray(variation.data.target, start.dtype), variation.weight)
    if solver == "primal-dual":
        return primal_dual_steps(variation, start)
    return deconvolution_steps(variation, start, problem.objective)


def _compiled_for(problem: Variation | None) -> list[str]:
    if problem is None:
        return []
    applies = {
        "accelerated-dual": problem.is_stencil
        and problem.is_least_squares
        and not problem.is_bounded,
        "primal-dual": problem.is_stencil,
        "admm": problem.weight > 0 and problem.data.exact is None,
    }
    return [name for name, does in applies.items() if does]

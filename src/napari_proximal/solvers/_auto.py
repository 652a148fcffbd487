"""The fastest solver for a problem, as measured by `benchmarks.solver_choice`."""

from napari_proximal.solvers._fused import fused_choice
from napari_proximal.solvers._normal import Normal
from napari_proximal.solvers._problem import Problem
from napari_proximal.solvers._table import accepts


def fastest_solver(problem: Problem) -> str:
    """The solver that `solver="auto"` stands for."""
    if compiled := fused_choice(problem):
        return compiled
    if Normal([term.operator for term in problem.terms]).is_exact:
        return "admm"
    return "fista" if accepts(problem, "fista") else "admm"

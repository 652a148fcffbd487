"""The fastest solver for a problem, as measured by `benchmarks.solver_choice`."""

from napari_proximal.solvers._fused import fused_choice
from napari_proximal.solvers._normal import Normal
from napari_proximal.solvers._problem import Problem
from napari_proximal.solvers._splitting import curvature, is_smooth
from napari_proximal.solvers._table import accepts


def fastest_solver(problem: Problem) -> str:
    """The solver that `solver="auto"` stands for."""
    if compiled := fused_choice(problem):
        return compiled
    data, has_prox = problem.data, accepts(problem, "fista")
    # Gradient steps are set by the most trusted sample or the least, so those must be alike.
    is_even = data.function.lipschitz <= 10 * data.function.convexity
    if is_even and accepts(problem, "accelerated-dual"):
        is_threshold = has_prox and not any(map(is_smooth, problem.priors))
        return "fista" if is_threshold else "accelerated-dual"
    if curvature(data):
        return "admm"
    if data.operator is None or data.operator.coisometry:
        return "primal-dual"
    # A blur is ill-conditioned, and only ADMM's linear solve undoes that.
    if Normal([term.operator for term in problem.terms]).is_exact:
        return "admm"
    return "fista" if has_prox else "primal-dual"

"""The fastest solver for a problem, as measured by `benchmarks.solver_choice`."""

from napari_proximal.functions import MaxDistance
from napari_proximal.operators import factors
from napari_proximal.solvers._fused import fused_choice
from napari_proximal.solvers._normal import Normal
from napari_proximal.solvers._problem import Problem
from napari_proximal.solvers._splitting import curvature, is_smooth
from napari_proximal.solvers._table import accepts


def fastest_solver(problem: Problem) -> str:
    """The solver that `solver="auto"` stands for."""
    if compiled := fused_choice(problem):
        return compiled
    data = problem.data
    # Gradient steps are set by the most trusted sample or the least, so those must be alike.
    is_even = data.function.lipschitz <= 10 * data.function.convexity
    if is_even and accepts(problem, "accelerated-dual"):
        is_threshold = accepts(problem, "fista") and not any(map(is_smooth, problem.priors))
        return "fista" if is_threshold else "accelerated-dual"
    if data.operator is None or data.operator.coisometry:
        return "primal-dual"
    if isinstance(data.function, MaxDistance):  # Primal-dual oscillates on this term.
        return "admm"
    # A blur is ill-conditioned, and only ADMM's linear solve undoes that. Conjugate gradients are
    # worth their cost for least squares, unless they would run on a redundant frame's image.
    normal = Normal([term.operator for term in problem.terms])
    is_blur = (factors(data.operator)[0] or data.operator).is_convolution
    pays = normal.is_exact or (is_blur and curvature(data) and not normal.cancels)
    return "admm" if pays else "primal-dual"

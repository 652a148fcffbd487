"""The bounds of the theory hold at every iteration, on problems hard enough to break them."""

from functools import partial
from itertools import islice

import cvxpy as cp
import numpy as np
import pytest

from napari_proximal import functions as fn
from napari_proximal.operators import Gradient
from napari_proximal.solvers import Problem, Term
from napari_proximal.solvers._dual import Dual, accelerated_dual, dual_gradient
from napari_proximal.solvers._forward_backward import forward_backward
from napari_proximal.solvers._nesterov import fista, nesterov, projected_nesterov
from napari_proximal.solvers._splitting import slopes_and_set, smooth_and_simple
from napari_proximal.solvers._subgradient import polyak

N = 300
K = np.arange(1, N + 1)


def worst_case(rough):
    """Nesterov's hardest quadratic, with its optimum and L·‖x₀ − x*‖² for x₀ = 0."""
    differences = np.eye(201, 200) - np.eye(201, 200, -1)
    target, x = np.eye(201)[0], cp.Variable(200)
    cost = cp.sum_squares(differences @ x - target) / 2
    if rough == "box":
        term, program = Term(fn.Box(0, 0.9)), cp.Problem(cp.Minimize(cost), [x >= 0, x <= 0.9])
    else:
        term, program = Term(fn.Laplace(1e-5)), cp.Problem(cp.Minimize(cost + 1e-5 * cp.norm1(x)))
    program.solve(cp.CLARABEL)
    problem = Problem(Term(fn.SquaredDistance(target), differences), term)
    return problem, program.value, problem.data.norm**2 * (x.value @ x.value)


def errors(method, problem, optimum):
    points = method(*smooth_and_simple(problem), np.zeros(200))
    return np.array([problem.objective(x) - optimum for x in islice(points, N)])


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize(
    ("method", "rough", "bound"),
    [
        (fista, "l1", 2 / (K + 1) ** 2),
        (fista, "box", 2 / (K + 1) ** 2),
        (nesterov, "l1", 1 / K**2),
        (nesterov, "box", 1 / K**2),
        (projected_nesterov, "box", 2 / (K * (K + 1))),
    ],
)
def test_accelerated_schemes_meet_their_bound(method, rough, bound, restart):
    problem, optimum, size = worst_case(rough)
    assert np.all(errors(partial(method, restart=restart), problem, optimum) <= size * bound)


def test_forward_backward_meets_its_own_bound_but_not_the_accelerated_one():
    problem, optimum, size = worst_case("l1")
    plain = errors(forward_backward, problem, optimum)
    assert np.all(plain <= size / (2 * K))
    assert plain[-1] > 2 * size / N**2


@pytest.mark.parametrize("method", [fista, nesterov, projected_nesterov])
def test_restart_gives_linear_convergence_when_strongly_convex(method):
    weights = np.tile([0.05, 1], 100)
    problem = Problem(Term(fn.SquaredDistance(np.ones(200), weights)), Term(fn.Box(0, 2)))
    plain, restarted = (errors(partial(method, restart=r), problem, 0)[-50:].max() for r in (0, 1))
    assert restarted < 1e-3 * plain


def test_accelerated_dual_gap_falls_as_one_over_k_squared(rng):
    image, weight = np.cumsum(rng.standard_normal((1, 1, 200)), axis=2), 30.0
    gradient = Gradient(image.shape)
    problem = Problem(Term(fn.SquaredDistance(image)), Term(fn.GroupNorm(weight), gradient))

    def gaps(method):
        points = islice(method(Dual(problem), image), 4 * N)
        return np.array([problem.objective(point.x) - point.lower() for point in points])

    # 2L·max‖y‖²/k², the maximum being over the dual's feasible set.
    bound = 2 * gradient.norm**2 * weight**2 * image.size / np.arange(1, 4 * N + 1) ** 2
    accelerated = gaps(accelerated_dual)
    assert np.all((accelerated >= -1e-9) & (accelerated <= bound))
    assert gaps(dual_gradient)[-1] > bound[-1]


def test_polyak_step_with_a_known_optimum_is_linear_on_a_sharp_minimum(rng):
    operator, truth = rng.standard_normal((60, 10)), rng.standard_normal(10)
    problem = Problem(Term(fn.AbsoluteDistance(operator @ truth), operator))
    *_, last = islice(polyak(*slopes_and_set(problem), np.zeros(10), optimum=0), N)
    np.testing.assert_allclose(last.x, truth, atol=1e-9)

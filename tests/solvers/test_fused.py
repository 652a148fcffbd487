"""The compiled solvers against cvxpy, and against their plain NumPy twins."""

import cvxpy as cp
import numpy as np
import pytest

from napari_proximal._core import _compiled as compiled
from napari_proximal.functions import (
    AbsoluteDistance,
    Box,
    GroupNorm,
    KullbackLeibler,
    SquaredDistance,
)
from napari_proximal.operators import Blur, Gradient
from napari_proximal.solvers import Problem, Term, drive
from napari_proximal.solvers._fused import fused_choice, fused_steps
from tests.solvers.variation_oracle import matrix_of, total_variation

MISFITS = {
    SquaredDistance: lambda v, f, w: cp.sum_squares(cp.multiply(w, v - f)) / 2,
    AbsoluteDistance: lambda v, f, w: w @ cp.abs(v - f),
    KullbackLeibler: lambda v, f, w: w[w > 0] @ cp.kl_div(f[w > 0], v[w > 0]),
}


def scene(rng, shape):
    return 0.3 + 0.5 * (np.indices(shape).sum(0) > sum(shape) / 2.5) + 0.3 * rng.random(shape)


def pose(kind, f, weights=None, blur=None, bounds=None, spacing=None):
    """A problem, and its optimal objective according to cvxpy."""
    shape = blur.input_shape if blur else f.shape
    weight = 0.6 if kind is AbsoluteDistance else 0.05
    limits = [Term(Box(*bounds))] if bounds else []
    prior = Term(GroupNorm(weight), Gradient(shape, spacing))
    problem = Problem(Term(kind(f, weights), blur), prior, *limits)
    u = cp.Variable(int(np.prod(shape)))
    v = matrix_of(blur) @ u if blur else u
    w = np.ones(f.size) if weights is None else weights.ravel()
    exact = np.isinf(w)
    constraints = [u >= bounds[0], u <= bounds[1]] if bounds else []
    constraints += [v[exact] == f.ravel()[exact]] if exact.any() else []
    misfit = MISFITS[kind](v, f.ravel(), np.where(exact, 0, w))
    goal = cp.Minimize(misfit + weight * total_variation(u, shape, spacing))
    return problem, cp.Problem(goal, constraints).solve(solver=cp.CLARABEL)


def run(problem, solver, start, **options):
    return drive(fused_steps(problem, solver, start), problem.objective, **options)


@pytest.mark.parametrize("shape", [(1, 9, 11), (3, 6, 5), (1, 1, 12), (2, 12, 1)])
@pytest.mark.parametrize("solver", ["accelerated-dual", "primal-dual", "admm"])
def test_rof_reaches_the_optimum(rng, shape, solver):
    f = scene(rng, shape)
    problem, optimum = pose(SquaredDistance, f)
    result = run(problem, solver, f, tol=1e-6, max_iter=5000)
    assert fused_choice(problem) == "accelerated-dual"
    assert result.converged
    assert problem.objective(result.x) == pytest.approx(optimum, rel=3e-6)
    assert result.history.objective[-1] == pytest.approx(problem.objective(result.x))


@pytest.mark.parametrize("kind", MISFITS)
@pytest.mark.parametrize("case", ["plain", "weighted", "bounded"])
def test_pointwise_data_reach_the_optimum_and_the_gap_bounds_the_error(rng, kind, case):
    f = scene(rng, (2, 7, 8))
    levels = [0, 0.5, 1, 2] + [np.inf] * (kind is not KullbackLeibler)
    weights = rng.choice(levels, f.shape) if case == "weighted" else None
    problem, optimum = pose(kind, f, weights, bounds=(0.5, 0.9) if case == "bounded" else None)
    result = run(problem, fused_choice(problem), f, tol=1e-6, max_iter=20000)
    assert result.converged
    assert problem.measure(result.x) == pytest.approx((optimum, 0), rel=3e-6)
    objective, error = np.array(result.history.objective), np.array(result.history.error)
    assert np.all(objective * (1 - error) <= optimum * (1 + 1e-6))


@pytest.mark.parametrize("kind", MISFITS)
@pytest.mark.parametrize("boundary", ["auto", "reflect", "periodic"])
@pytest.mark.parametrize("case", ["symmetric", "lopsided", "weighted and bounded", "volume"])
def test_deblurring_reaches_the_optimum(rng, kind, boundary, case):
    f = scene(rng, (1, 3, 4, 5) if case == "volume" else (2, 5, 7))
    psf = np.outer([1, 2, 1], [1, 3, 1]) if case == "symmetric" else rng.random((3, 2))
    psf = rng.random((2, 2, 3)) if case == "volume" else psf
    blur = Blur(psf / psf.sum(), f.shape, boundary)
    options = {"spacing": (2, 1, 1)} if case == "volume" else {}
    if case == "weighted and bounded":
        options = {"weights": rng.choice([0, 1, 2.0], f.shape), "bounds": (0.5, 0.9)}
    problem, optimum = pose(kind, f, blur=blur, **options)
    result = run(problem, "admm", blur.extend(f), tol=1e-4, max_iter=5000)
    assert problem.objective(result.x) == pytest.approx(optimum, rel=2e-4)
    assert result.history.objective[-1] == pytest.approx(problem.objective(result.x))


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("threads", [1, 3])
def test_blocked_rof_equals_its_plain_twin(rng, monkeypatch, channels, threads):
    monkeypatch.setattr(compiled, "thread_count", lambda: threads)
    f, weight = rng.random((channels, 130, 401)), 0.3
    gradient = Gradient(f.shape)
    p, mean = np.zeros(gradient.output_shape), f
    for k in range(70):
        ahead = p + (k + 2) / 12 * gradient(mean)
        p = ahead / np.maximum(1, np.sqrt((ahead**2).sum((0, 1))) / weight)
        mean = mean + 6 / (k + 6) * (f - gradient.adjoint(p) - mean)
    problem = Problem(Term(SquaredDistance(f)), Term(GroupNorm(weight), gradient))
    result = run(problem, "accelerated-dual", f, tol=0, max_iter=70)
    np.testing.assert_allclose(result.x, mean, atol=1e-10)
    assert result.history.objective[-1] == pytest.approx(problem.objective(mean))


@pytest.mark.parametrize("weight", [0.02, 0.3, 5])
@pytest.mark.parametrize("pattern", ["noise", "checks", "step"])
def test_the_rof_gap_meets_nesterovs_bound(rng, weight, pattern):
    rows, columns = np.indices((24, 30))
    patterns = {"noise": rng.random(rows.shape), "checks": (rows + columns) % 2, "step": rows > 9}
    f = patterns[pattern][None].astype(float)
    problem = Problem(Term(SquaredDistance(f)), Term(GroupNorm(weight), Gradient(f.shape)))
    history = run(problem, "accelerated-dual", f, tol=0, max_iter=2000).history
    k, gap = np.array(history.iteration), np.multiply(history.error, history.objective)
    # 2·L·max‖p‖²/k², with L = 8.
    assert np.all((gap <= 16 * f.size * weight**2 / k**2)[k >= 10])


@pytest.mark.parametrize("solver", ["primal-dual", "admm"])
def test_results_do_not_depend_on_threads(rng, monkeypatch, solver):
    f = rng.random((1, 130, 801))
    problem = Problem(Term(AbsoluteDistance(f)), Term(GroupNorm(1), Gradient(f.shape)))
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(compiled, "thread_count", lambda threads=threads: threads)
        results.append(run(problem, solver, f, tol=0, max_iter=70))
    np.testing.assert_allclose(results[0].x, results[1].x, atol=1e-12)
    np.testing.assert_allclose(results[0].history.objective, results[1].history.objective)

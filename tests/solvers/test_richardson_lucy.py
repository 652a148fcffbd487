"""Richardson-Lucy against scikit-image's, and its compiled Hessian prior against cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import ndimage
from skimage.restoration import richardson_lucy

from napari_proximal import functions as fn
from napari_proximal import operators as op
from napari_proximal.solvers import Problem, Term, solve
from napari_proximal.solvers._fused import _curvature
from tests.solvers.problem_classes import matrix


def test_it_goes_as_far_in_30_steps_as_the_classical_iteration_in_100(rng):
    scene = np.pad(1000.0 * (rng.random((20, 20)) < 0.05), 12)
    psf = np.outer(*[np.hanning(9)] * 2) / 16
    blurred = ndimage.convolve(scene, psf)
    data = Term(fn.KullbackLeibler(blurred[None]), op.Blur(psf, (1, 44, 44), "periodic"))
    problem, flat = Problem(data, Term(fn.Box(0))), np.full((1, 44, 44), 0.5)
    first, later = (
        solve(problem, flat, solver="richardson-lucy", tol=0, max_iter=n) for n in (2, 30)
    )
    np.testing.assert_allclose(first.x[0], richardson_lucy(blurred, psf, 2, clip=False), atol=1e-3)
    classical = richardson_lucy(blurred, psf, 100, clip=False)
    assert problem.objective(later.x) < problem.objective(classical[None])


@pytest.mark.parametrize(
    ("shape", "spacing"), [((1, 5, 6), (1, 1.5)), ((2, 3, 3, 4), (2, 1, 1.2))], ids=["2D", "3D"]
)
def test_the_compiled_hessian_prior_reaches_the_optimum(shape, spacing, rng, monkeypatch):
    # One band for each plane, so that the seams between threads are crossed.
    monkeypatch.setattr(
        _curvature, "in_parallel", lambda f, n, *args, work: [f(k, k + 1, *args) for k in range(n)]
    )
    psf = rng.uniform(0.2, 1, [2] * len(spacing))
    blur = op.Blur(psf / psf.sum(), shape)
    hessian, counts = op.Hessian(blur.input_shape, spacing), rng.poisson(rng.uniform(0, 40, shape))
    by_channel = (-1, *[1] * len(spacing))
    weights, floors = (np.reshape(x[: shape[0]], by_channel) for x in ([0.03, 0.08], [9.0, 4.0]))
    prior = Term(fn.Envelope(fn.GroupNorm(weights, (0,)), 50), hessian)
    problem = Problem(Term(fn.KullbackLeibler(counts), blur), prior, Term(fn.Box(floors)))

    x = cp.Variable(np.prod(blur.input_shape))
    entries = cp.reshape(matrix(hessian) @ x, (hessian.output_shape[0], -1), "C")
    weight, floor = (np.broadcast_to(a, blur.input_shape).ravel() for a in (weights, floors))
    smoothness = weight**2 @ cp.huber(cp.norm(entries, axis=0) / weight, 50) / 100
    misfit = cp.sum(cp.kl_div(counts.ravel(), matrix(blur) @ x))
    best = cp.Problem(cp.Minimize(misfit + smoothness), [x >= floor]).solve(cp.CLARABEL)

    solution = solve(problem, blur.extend(counts.astype(float)), tol=1e-6, max_iter=5000)
    assert (solution.solver, solution.converged) == ("richardson-lucy", True)
    assert solution.history.objective[-1] == pytest.approx(best, rel=1e-5)
    np.testing.assert_allclose(solution.x.ravel(), x.value, atol=0.2)

"""The solver of the flux models against dense algebra and cvxpy."""

import math

import cvxpy as cp
import numpy as np
import pytest

from napari_proximal._core import _compiled as compiled
from napari_proximal.solvers import FieldPenalty, drive, flux_steps, sweep
from napari_proximal.solvers._fused._potential import Potential
from tests.solvers.variation_oracle import gradient_matrix, lengths

POWERS = [1, 2, math.inf]


def known_differences(rng, shape):
    return rng.random((len(shape) - 1, *shape)) > 0.1


@pytest.mark.parametrize("shape", [(1, 1, 9), (1, 2, 1), (2, 70, 5), (1, 40, 3, 4)])
@pytest.mark.parametrize("kappa", [1e-7, 0.1, 1e4])
@pytest.mark.parametrize(("dtype", "accuracy"), [(np.float32, 2e-4), (np.float64, 1e-6)])
def test_the_potential_solves_its_equation(rng, shape, kappa, dtype, accuracy):
    gradient = gradient_matrix(shape).toarray()
    laplacian, right = gradient.T @ gradient, rng.normal(size=shape)
    expected = np.linalg.solve(kappa * np.eye(right.size) + laplacian @ laplacian, right.ravel())
    potential = Potential(shape, np.dtype(dtype), kappa)
    potential.write(slice(None), right.astype(dtype))
    potential.solve()
    found = potential.read(slice(None))
    np.testing.assert_allclose(found.ravel(), expected, atol=accuracy * np.abs(expected).max())


@pytest.mark.parametrize("power", POWERS)
def test_a_weighted_volume_with_gaps_reaches_cvxpys_optimum(rng, power):
    f, weight = rng.normal(size=(2, 4, 3, 5)), 0.3
    w, active = rng.uniform(0.5, 2, f.shape[1:]), known_differences(rng, f.shape)
    gradient = gradient_matrix(f.shape).multiply(active.reshape(-1, 1)).tocsr()
    g = cp.Variable(active.size)
    variation = cp.sum(lengths(gradient @ (f.ravel() + gradient.T @ g), f.shape))
    sizes = cp.multiply(w.ravel(), lengths(g, f.shape))
    if power == math.inf:
        problem = cp.Problem(cp.Minimize(variation), [sizes <= weight])
    else:
        problem = cp.Problem(cp.Minimize(variation + cp.sum(sizes**power) / (power * weight)))
    steps = flux_steps(f, active, FieldPenalty(power, weight, w, active), (0.3, 0.5), sweep())
    found = drive(steps, None, tol=0, max_iter=1000).history.objective[-1]
    assert found == pytest.approx(problem.solve(solver=cp.CLARABEL), rel=1e-5)


@pytest.mark.parametrize("power", POWERS)
@pytest.mark.parametrize("shape", [(2, 25, 7), (1, 26, 3, 4)])
def test_neither_threads_nor_looking_change_the_iterates(rng, monkeypatch, power, shape):
    f, active = rng.normal(size=shape), known_differences(rng, shape)
    penalty = FieldPenalty(power, 1.5, rng.uniform(0.5, 2, shape[1:]), active)
    monkeypatch.setattr(compiled, "_WORK_PER_THREAD", 1)

    def after(threads, counts):
        monkeypatch.setattr(compiled, "thread_count", lambda: threads)
        steps = flux_steps(f, active, penalty, (0.3, 0.5), sweep())
        next(steps)
        last = [steps.send(count) for count in counts][-1]
        return last.solution(), last.measure()[0]

    plain, watched, banded = after(1, [30]), after(1, [1] * 30), after(3, [30])
    np.testing.assert_array_equal(watched[0], plain[0])
    np.testing.assert_allclose(banded[0], plain[0], atol=1e-12)
    assert banded[1] == pytest.approx(plain[1], rel=1e-12)

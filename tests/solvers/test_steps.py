"""The steps that a caller sets are the ones taken."""

import numpy as np
import pytest

from napari_proximal import functions as fn
from napari_proximal import operators as op
from napari_proximal.solvers import Problem, Term, solve
from tests.solvers.test_multilevel import blurred_problem


def lasso(rng):
    a, b = rng.standard_normal((9, 6)), rng.standard_normal(9)
    return a, b, Problem(Term(fn.SquaredDistance(b), op.as_operator(a)), Term(fn.Laplace(0.3)))


@pytest.mark.parametrize("solver", ["forward-backward", "forward-backward-relaxed"])
def test_forward_backward_is_chauxs_iteration(rng, solver):
    a, b, problem = lasso(rng)
    step, x = 1.7 / np.linalg.norm(a, 2) ** 2, np.zeros(6)
    for _ in range(4):
        moved = x - step * a.T @ (a @ x - b)
        landing = np.sign(moved) * np.maximum(abs(moved) - 0.3 * step, 0)
        x = x + 0.6 * (landing - x)
    run = solve(problem, np.zeros(6), solver=solver, step=step, relaxation=0.6, tol=0, max_iter=4)
    np.testing.assert_allclose(run.x, landing)


def test_more_coarse_work_gives_a_longer_head_start():
    problem, start = blurred_problem((64, 64))

    def reached(**steps):
        run = solve(problem, start, solver="multilevel", tol=0, max_iter=3, **steps)
        return run.history.objective[-1]

    few = reached(coarse_steps=1)
    assert reached(coarse_steps=10) < reached(coarse_steps=1, corrections=3) < few
    assert reached(gamma=5 / problem.data.norm**2) == pytest.approx(reached())
    assert reached(gamma=0.05) > 1.1 * reached()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "forward-backward", "step": 10}, "below 2/L"),
        ({"solver": "forward-backward", "relaxation": 1.9}, "below 2 − step"),
        ({"solver": "forward-backward", "step": -1}, "positive number"),
        ({"solver": "multilevel", "corrections": 1.5}, "whole number"),
        ({"step": 0.01}, '"auto" takes no step. Choose one of: forward-backward'),
        ({"solver": "fista", "gamma": 5}, "takes no gamma"),
    ],
)
def test_steps_that_cannot_work_are_refused(rng, options, message):
    with pytest.raises(ValueError, match=message):
        solve(lasso(rng)[2], np.zeros(6), **options)

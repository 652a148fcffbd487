"""Each solver reaches cvxpy's optimum, on each class of problem that it accepts."""

import numpy as np
import pytest

from napari_proximal.solvers import applicable_solvers, solve, solver_names
from tests.solvers.problem_classes import CLASSES, judge, problem_of

PAIRS = [(name, solver) for name in CLASSES for solver in applicable_solvers(problem_of(name)[0])]


@pytest.fixture(autouse=True)
def general_forms(monkeypatch):
    """The compiled forms have their own tests, and would hide the general ones."""
    monkeypatch.setattr("napari_proximal.solvers._solve.fused_steps", lambda *_: None)


@pytest.mark.parametrize(("name", "solver"), [p for p in PAIRS if "subgradient" not in p[1]])
def test_solver_stops_at_the_optimum(name, solver):
    problem, start = problem_of(name)
    solution = solve(problem, start, solver=solver, tol=1e-4, max_iter=4000)
    excess, violation = judge(name, solution.x)
    assert solution.converged
    assert abs(excess) < 2e-4
    assert violation < 3e-4


@pytest.mark.parametrize(("name", "solver"), [p for p in PAIRS if "subgradient" in p[1]])
def test_subgradient_comes_as_near_as_its_slow_rate_allows(name, solver):
    problem, start = problem_of(name)
    excess, violation = judge(name, solve(problem, start, solver=solver, tol=0, max_iter=1200).x)
    assert abs(excess) < (0.03 if "synthesis" in name else 0.01)
    assert violation < 1e-12


@pytest.mark.parametrize("name", CLASSES)
def test_start_is_far_from_the_optimum(name):
    excess, violation = judge(name, problem_of(name)[1])
    assert excess > 0.06 or violation > 0.02


@pytest.mark.parametrize("name", CLASSES)
def test_auto_in_float32(name):
    problem, start = problem_of(name)
    solution = solve(problem, start.astype(np.float32))
    excess, violation = judge(name, solution.x)
    assert solution.converged
    assert solution.x.dtype == np.float32
    assert abs(excess) < 2e-3
    assert violation < 3e-3


def test_every_solver_is_proved_on_some_class():
    assert {solver for _, solver in PAIRS} == set(solver_names())

"""What `solve` promises of every solver: units, stopping, refusals and bad input."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_proximal import functions as fn
from napari_proximal import operators as op
from napari_proximal.solvers import Problem, Term, applicable_solvers, solve, solver_names
from tests.solvers.problem_classes import NOISY, SHAPE, SYMMETRIC, problem_of

BLUR = op.Blur(SYMMETRIC, SHAPE, "reflect")
BASIS = op.make_frame("wavelet", SHAPE, wavelet="haar", levels=2)
FRAME = op.make_frame("undecimated", SHAPE, wavelet="haar", levels=1)
GENERAL = applicable_solvers(problem_of("equality")[0])


def posed_for(solver, image, unit=1.0):
    """A problem that `solver` accepts, whose solution scales with the image and `unit`."""
    prior = fn.Laplace(0.05 * unit)
    for terms in (
        (Term(fn.SquaredDistance(image), BLUR), Term(prior, BASIS)),
        (Term(fn.SquaredDistance(image), BLUR), Term(fn.Envelope(prior, 1), BASIS)),
        (Term(fn.SquaredDistance(image)), Term(prior, FRAME)),
        (
            Term(fn.KullbackLeibler(image), BLUR),
            Term(fn.Envelope(fn.Laplace(0.05), unit), BASIS),
            Term(fn.Box(0)),
        ),
    ):
        if solver in applicable_solvers(Problem(*terms)):
            return Problem(*terms)
    raise AssertionError(solver)


@pytest.mark.parametrize("solver", solver_names())
@pytest.mark.parametrize("unit", [2.0**-40, 2.0**40])
def test_steps_do_not_depend_on_units(solver, unit):
    image = NOISY.astype(np.float32)
    image.flags.writeable = False
    plain, scaled = (
        solve(posed_for(solver, image * u, u), image * u, solver=solver, tol=0, max_iter=25)
        for u in (1.0, unit)
    )
    assert scaled.history.iteration[-1] == 25
    assert scaled.x.dtype == np.float32
    np.testing.assert_allclose(scaled.x / unit, plain.x, atol=1e-5)


# The steps of a subgradient method do not shrink with the slope, so it leaves even the optimum.
@pytest.mark.parametrize("solver", [name for name in solver_names() if "subgradient" not in name])
@pytest.mark.parametrize("level", [0.0, 0.7])
def test_an_optimum_of_zero_is_recognised(solver, level):
    image = np.full(SHAPE, level, np.float32)
    image.flags.writeable = False
    prior = fn.subband_penalty(BASIS, "laplace", 0.1)
    for operator, function in ((BLUR, prior), (None, prior), (BLUR, fn.Envelope(prior, 1))):
        problem = Problem(Term(fn.SquaredDistance(image), operator), Term(function, BASIS))
        if solver in applicable_solvers(problem):
            solution = solve(problem, image, solver=solver)
            assert solution.converged
            assert not np.shares_memory(solution.x, image)
            np.testing.assert_allclose(solution.x, level, atol=1e-4)


@given(
    gain=st.sampled_from([1e-4, 1, 1e4]),
    weight=st.sampled_from([0, 1e-5, 1e-2, 1, 1e4]),
    far=st.sampled_from([0, 1, 1000]),
    solver=st.sampled_from(["admm", "primal-dual"]),
)
def test_no_tuning_for_any_gain_weight_or_start(gain, weight, far, solver):
    blur = op.Blur(gain * SYMMETRIC, SHAPE, "reflect")
    prior = Term(fn.Laplace(gain * weight), FRAME)
    problem = Problem(Term(fn.SquaredDistance(NOISY), blur), prior)
    best = problem.objective(solve(problem, NOISY / gain, solver="admm", tol=0, max_iter=500).x)
    solution = solve(problem, far * NOISY / gain, solver=solver, max_iter=3000)
    assert solution.converged
    assert problem.objective(solution.x) <= 1.005 * best + 1e-20


@pytest.mark.parametrize("solver", GENERAL)
def test_contradictory_constraints_never_converge(solver):
    problem = Problem(Term(fn.Ball(NOISY, 0.1), BLUR), Term(fn.Laplace(1), FRAME), Term(fn.Box(2)))
    solution = solve(problem, NOISY.astype(np.float32), solver=solver, max_iter=400)
    assert solution.history.status == "limit"
    assert np.isfinite(solution.history.objective).all()
    assert solution.x.min() >= 2


@pytest.mark.parametrize("solver", GENERAL)
def test_a_search_for_a_feasible_point_ends_only_when_it_has_one(solver):
    problem = Problem(Term(fn.Ball(BLUR(NOISY), 0.05), BLUR), Term(fn.Box(0, NOISY.max())))
    solution = solve(problem, np.zeros(SHAPE), solver=solver)
    assert solution.converged
    assert np.linalg.norm(BLUR(solution.x - NOISY)) <= 0.05 * 1.001


@pytest.mark.parametrize("solver", ["forward-backward", "fista", "primal-dual"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.filterwarnings("error")
def test_an_understated_norm_is_reported_as_divergence(solver, dtype):
    operator = op.Diagonal(np.full(SHAPE, 3.0))
    operator.norm = 1.0
    problem = Problem(Term(fn.SquaredDistance(NOISY), operator), Term(fn.Laplace(0.01)))
    solution = solve(problem, NOISY.astype(dtype), solver=solver)
    assert solution.history.status == "diverged"
    assert solution.history.iteration[-1] < 100


def test_slow_progress_is_not_taken_for_convergence():
    weights = np.array([1, 0.005])
    problem = Problem(Term(fn.SquaredDistance(np.ones(2), weights)))
    solution = solve(problem, np.array([1.0, 0.0]), solver="gradient", max_iter=200)
    assert solution.history.status == "limit"


@pytest.mark.parametrize("solver", ["accelerated-dual", "dual-gradient"])
def test_the_gap_bounds_the_error_without_a_conjugate(solver):
    problem = Problem(Term(fn.SquaredDistance(NOISY)), Term(fn.AbsoluteDistance(0, 0.1), FRAME))
    best = problem.objective(solve(problem, NOISY, solver="admm", tol=0, max_iter=500).x)
    history = solve(problem, NOISY, solver=solver, tol=1e-5).history
    assert history.status == "converged"
    assert np.all(1 - best / np.array(history.objective) <= np.array(history.error) + 1e-12)


@pytest.mark.parametrize("solver", solver_names())
def test_cancelling_keeps_the_point_that_was_shown(solver):
    shown = []

    def on_step(progress):
        shown.append(progress.preview())
        return progress.iteration >= 2

    solution = solve(posed_for(solver, NOISY), NOISY, solver=solver, tol=0, on_step=on_step)
    assert solution.history.status == "cancelled"
    np.testing.assert_array_equal(solution.x, shown[-1])


def test_a_refusal_says_why_and_names_the_solvers_that_can():
    problem, start = problem_of("unknown borders")
    able = applicable_solvers(problem)
    for solver in set(solver_names()) - set(able):
        with pytest.raises(ValueError, match=f'"{solver}" needs .+ one of: {", ".join(able)}'):
            solve(problem, start, solver=solver)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "fsta"}, "fista"),
        ({"tol": -1}, "tol is -1"),
        ({"tol": np.nan}, "tol is nan"),
        ({"contrast": 0}, "contrast is 0"),
        ({"max_iter": 0}, "max_iter is 0"),
        ({"start": NOISY[0]}, r"shape \(6, 8\)"),
        ({"start": NOISY * np.nan}, "NaN"),
        ({"start": NOISY * 1j}, "complex"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        solve(problem_of("basis")[0], **{"start": NOISY, **options})


def test_badly_made_problems():
    with pytest.raises(ValueError, match="Function first"):
        Term(BLUR, fn.Laplace(1))
    with pytest.raises(ValueError, match="Wrap each function"):
        Problem(fn.Laplace(1))
    with pytest.raises(ValueError, match=r"data of shape \(3,\)"):
        solve(Problem(Term(fn.SquaredDistance(np.ones(3)))), np.ones(4))


@pytest.mark.parametrize("solver", ["auto", *GENERAL])
def test_one_term_alone_from_an_integer_start(solver):
    solution = solve(Problem(Term(fn.SquaredDistance([1.5, 2.5]))), [0, 0], solver=solver)
    np.testing.assert_allclose(solution.x, [1.5, 2.5], atol=1e-3)


def test_the_research_api_loads_on_first_use():
    code = "import sys, napari_proximal as px; px.solvers, px.operators, px.functions; "
    code += "assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("package", [fn, op, sys.modules["napari_proximal.solvers"]])
def test_every_public_name_exists_and_is_documented(package):
    assert all(getattr(package, name).__doc__ for name in package.__all__)


@pytest.mark.parametrize("solver", ["admm", "douglas-rachford", "douglas-rachford-product"])
@pytest.mark.parametrize("exact", [False, True])
def test_stiff_synthesis_is_stable_in_float32(solver, exact):
    halving, image = op.Decimation(SHAPE, (3, 4)), NOISY.astype(np.float32)
    misfit = fn.Ball(halving(image), 0) if exact else fn.SquaredDistance(halving(image))
    operator = op.compose(halving, op.Adjoint(FRAME))
    problem = Problem(Term(misfit, operator), Term(fn.Laplace(1e-9)))
    solution = solve(problem, FRAME(image), solver=solver, tol=0, max_iter=400)
    assert solution.history.status == "limit"
    np.testing.assert_allclose(operator(solution.x), halving(image), atol=3e-3)
    assert np.abs(solution.x).sum() < np.abs(FRAME(image)).sum()


@pytest.mark.parametrize("solver", GENERAL)
def test_a_term_given_twice_counts_twice(solver):
    prior = Term(fn.Laplace(0.25))
    problem = Problem(Term(fn.SquaredDistance([2.0]), np.eye(1)), prior, prior)
    assert solve(problem, [0.0], solver=solver, tol=1e-8).x == pytest.approx([1.5], abs=1e-3)


@pytest.mark.parametrize("solver", ["auto", "admm", "primal-dual"])
def test_weights_over_many_decades(solver):
    weights = np.geomspace(1e-3, 1e6, NOISY.size).reshape(SHAPE)
    problem = Problem(Term(fn.SquaredDistance(NOISY, weights)), Term(fn.Laplace(0.1), FRAME))
    best = problem.objective(solve(problem, NOISY, solver="admm", tol=0, max_iter=500).x)
    solution = solve(problem, NOISY.astype(np.float32), solver=solver)
    assert solution.converged
    assert problem.objective(solution.x) < 1.002 * best


def test_forward_backward_takes_a_sharp_smooth_prior_by_its_prox():
    prior = Term(fn.Envelope(fn.Laplace(0.05), 1e-3), BASIS)
    problem = Problem(Term(fn.SquaredDistance(NOISY), BLUR), prior)
    backward, forward = (
        solve(problem, NOISY, solver=name, max_iter=100)
        for name in ("forward-backward", "gradient")
    )
    assert backward.converged
    assert forward.history.objective[-1] > 1.03 * backward.history.objective[-1]

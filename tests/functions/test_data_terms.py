"""Data terms and constraints, against cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_proximal import functions as fn
from napari_proximal.functions import relaxed_value

PENALTIES = {
    fn.SquaredDistance: lambda x, f, w: cp.sum_squares(cp.multiply(w, x - f)) / 2,
    fn.AbsoluteDistance: lambda x, f, w: cp.norm1(cp.multiply(w, x - f)),
    fn.MaxDistance: lambda x, f, w: cp.norm_inf(cp.multiply(w, x - f)),
    fn.KullbackLeibler: lambda x, f, w: w[w > 0] @ cp.kl_div(f[w > 0], x[w > 0]),
}
WEIGHTS = {
    "none": None,
    "scalar": 1.7,
    "map": np.linspace(0.2, 3, 12),
    "extreme": np.array([0, np.inf, 1, 2, 0.3, 0, np.inf, 1, 1, 5, 0.5, 1]),
}
TARGET = np.array([0.5, 1, 0, 2, 3, 0.1, 0.4, 0, 1, 1, 2, 0.7])


def parts(weights):
    w = np.broadcast_to(1.0 if weights is None else weights, 12)
    x = cp.Variable(12)
    return x, np.where(np.isinf(w), 0, w), [x[i] == TARGET[i] for i in np.flatnonzero(np.isinf(w))]


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("weights", WEIGHTS.values(), ids=WEIGHTS)
@pytest.mark.parametrize("step", [0.3, 40])
def test_penalty_value_and_proxes(penalty, weights, step, rng):
    point, (x, w, exact) = 2 * rng.standard_normal(12), parts(weights)
    cost, function = PENALTIES[penalty](x, TARGET, w), penalty(TARGET, weights)
    cp.Problem(cp.Minimize(step * cost + cp.sum_squares(x - point) / 2), exact).solve(cp.CLARABEL)
    result = function.prox(point, step)
    np.testing.assert_allclose(result, x.value, atol=3e-4)
    dual = function.conjugate_prox(point / step, 1 / step)
    np.testing.assert_allclose(result + step * dual, point, atol=1e-10)
    x.value = result
    assert function(result) == pytest.approx(cost.value, abs=1e-12)


@pytest.mark.parametrize("p", [1, 2, np.inf])
@pytest.mark.parametrize("weights", WEIGHTS.values(), ids=WEIGHTS)
@pytest.mark.parametrize("radius", [0, 1.5, 1e3])
def test_projection_on_ball(p, weights, radius, rng):
    point, (x, w, exact) = 2 * rng.standard_normal(12), parts(weights)
    residual = cp.multiply(w, x - TARGET)
    inside = cp.norm(residual, p) <= radius if radius else residual == 0
    cp.Problem(cp.Minimize(cp.sum_squares(x - point)), [inside, *exact]).solve(cp.CLARABEL)
    ball = fn.Ball(TARGET, radius, p, weights)
    np.testing.assert_allclose(ball.prox(point, 1), x.value, atol=3e-4)
    assert ball(ball.prox(point, 1)) == 0
    assert ball(point) == (0 if radius == 1e3 and not exact else np.inf)


@given(
    p=st.sampled_from([1, 2, np.inf]),
    dtype=st.sampled_from([np.float32, np.float64]),
    unit=st.sampled_from([1e-12, 1.0, 1e12]),
    decades=st.sampled_from([0, 1, 4]),
    share=st.sampled_from([1e-2, 0.5, 0.99]),
)
def test_projection_lands_on_the_sphere_to_rounding(p, dtype, unit, decades, share):
    rng = np.random.default_rng(0)
    x = (unit * rng.standard_normal((3, 40, 50))).astype(dtype)
    weights = (10 ** rng.uniform(-decades, decades, (40, 50))).astype(dtype)

    def size(point):
        return np.linalg.norm((weights * point.astype(float)).ravel(), p)

    result = fn.Ball(np.zeros_like(x), share * size(x), p, weights).prox(x, 1)
    assert result.dtype == dtype
    assert size(result) == pytest.approx(
        share * size(x), rel=500 * float(np.finfo(dtype).eps), abs=0
    )


@pytest.mark.parametrize("penalty", [fn.SquaredDistance, fn.AbsoluteDistance, fn.MaxDistance])
def test_gradient_is_the_slope(penalty, rng):
    function, (x, move) = penalty(TARGET, WEIGHTS["map"]), rng.standard_normal((2, 12))
    slope = (function(x + 1e-6 * move) - function(x - 1e-6 * move)) / 2e-6
    assert function.gradient(x) @ move == pytest.approx(slope)


def test_conjugate_meets_fenchels_equality(rng):
    function, y = fn.SquaredDistance(TARGET, WEIGHTS["map"]), rng.standard_normal(12)
    x = function.conjugate_gradient(y)
    np.testing.assert_allclose(function.gradient(x), y)
    assert function(x) + function.conjugate(y) == pytest.approx(x @ y)
    assert fn.SquaredDistance(TARGET, WEIGHTS["extreme"]).conjugate(y) == np.inf


def test_poisson_prox_does_not_cancel_in_float32():
    function, x = fn.KullbackLeibler(np.float32([1e-3, 0, 0, 5])), np.float32([-1e4, -1, 1, 1e30])
    np.testing.assert_allclose(function.prox(x, 1.0), [1e-3 / 10001, 0, 0, 1e30], rtol=1e-6)


@pytest.mark.parametrize(
    "function",
    [
        fn.Box(0, 1),
        fn.Ball(TARGET, 1),
        fn.KullbackLeibler(TARGET),
        fn.SquaredDistance(TARGET, WEIGHTS["extreme"]),
        fn.Gamma(),
    ],
)
def test_outside_its_domain_a_function_gives_a_finite_value_and_a_violation(function):
    x = np.linspace(-1, 2, 12)
    value, violation = relaxed_value(function, x)
    assert function(x) == np.inf
    assert np.isfinite(value)
    assert violation > 0.1
    assert relaxed_value(function, function.prox(x, 1))[1] < 1e-14


@pytest.mark.parametrize("make", [*PENALTIES, lambda f, w: fn.Ball(f, 1, 1, w)])
def test_unknown_samples_may_be_nan_and_the_dtype_is_the_arguments(make):
    weights = WEIGHTS["extreme"]
    x = np.ones(12, np.float32)
    x.flags.writeable = False
    result = make(np.where(weights == 0, np.nan, TARGET), weights).prox(x, 0.5)
    assert result.dtype == np.float32
    np.testing.assert_allclose(result, make(TARGET, weights).prox(x, 0.5), atol=1e-6)


def test_envelope_of_the_absolute_value_is_hubers_function():
    x, envelope = np.array([-3, -0.1, 0.4, 2]), fn.Envelope(fn.Laplace(2), 0.25)
    assert envelope(x) == pytest.approx(5.5 + 0.02 + 0.32 + 3.5)
    np.testing.assert_allclose(envelope.gradient(x), [-2, -0.4, 1.6, 2])
    np.testing.assert_allclose(envelope.prox(x + 0.7 * envelope.gradient(x), 0.7), x)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fn.SquaredDistance(TARGET, -1), "between 0"),
        (lambda: fn.SquaredDistance(TARGET, np.nan), "between 0"),
        (lambda: fn.SquaredDistance(TARGET, np.ones(5)), r"shape \(5,\)"),
        (lambda: fn.SquaredDistance([1, np.nan]), "weight 0"),
        (lambda: fn.KullbackLeibler([1, -1]), "negative"),
        (lambda: fn.Ball(TARGET, -1), "radius"),
        (lambda: fn.Ball(TARGET, 1, 3), "p = 1, 2 or infinity"),
        (lambda: fn.Box(1, 0), "swapped"),
        (lambda: fn.Envelope(fn.Box(0, 1), 0), "positive"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(ValueError, match=message):
        make()

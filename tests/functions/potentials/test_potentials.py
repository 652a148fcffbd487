"""Each prox against a minimiser that knows only φ, written again here in 50-digit arithmetic."""

from decimal import Decimal, localcontext

import numpy as np
import pytest

from napari_proximal.functions import Function, Gaussian, Laplace, potential_names
from napari_proximal.functions._potentials import potential_family


def huber(x, omega, tau):
    slope = omega * (2 * tau).sqrt()
    return tau * x * x if 2 * tau * abs(x) <= slope else slope * abs(x) - omega * omega / 2


def power(x, p):
    return (p * abs(x).ln()).exp()


POWERS = [4 / 3, 1.5, 2, 3, 4, 1.1, 2.7]
# Name: φ, and sets of its parameters.
TABLE = {
    "laplace": (lambda x, w: w * abs(x), [(0.7,)]),
    "gaussian": (lambda x, w: w * x * x, [(0.7,)]),
    "generalized-gaussian": (lambda x, k, p: k * power(x, p), [(0.7, p) for p in POWERS]),
    "huber": (huber, [(0.7, 2), (30, 0.01)]),
    "maximum-entropy": (
        lambda x, w, t, k, p: w * abs(x) + t * x * x + k * power(x, p),
        [(0.7, 0.2, 3, 4 / 3), (0.01, 0, 0.3, 4)],
    ),
    "smoothed-laplace": (lambda x, w: w * abs(x) - (1 + w * abs(x)).ln(), [(0.7,), (300,)]),
    "exponential": (lambda x, w: w * x, [(0.7,)]),
    "gamma": (lambda x, w, k: w * x - k * x.ln(), [(0.7, 2)]),
    "chi": (lambda x, k: x * x / 2 - k * x.ln(), [(0.7,)]),
    "uniform": (lambda x, w: 0 * x, [(0.7,)]),
    "triangular": (lambda x, a, b: -(1 - x / (a if x < 0 else b)).ln(), [(-0.7, 30)]),
    "weibull": (lambda x, w, k, p: w * power(x, p) - k * x.ln(), [(0.7, 2, 1.2), (3, 0.1, 5)]),
    "generalized-inverse-gaussian": (
        lambda x, w, k, r: w * x + r / x - k * x.ln(),
        [(0.7, 2, 0.3), (2, 0, 1e-4)],
    ),
    "pearson": (
        lambda x, a, b, k, m: -k * (x - a).ln() - m * (b - x).ln(),
        [(-0.7, 3, 2, 0.5), (0, 1, 0.01, 40)],
    ),
}
CASES = [(name, values) for name, (_, sets) in TABLE.items() for values in sets]
every_case = pytest.mark.parametrize(("name", "parameters"), CASES, ids=str)
ARGUMENTS = np.array([-1e9, -40, -0.6, -1e-7, 1e-9, 2e-3, 0.9, 5, 3e4], np.float32)
STEPS = [1e-6, 0.8, 1e5]


def minimiser(phi, x, step, support):
    """Golden section on asinh(y/10⁻²⁵), which resolves tiny and huge answers alike."""
    x, step, tiny = Decimal(float(x)), Decimal(step), Decimal("1e-25")

    def point(t):
        grown = t.exp()
        return tiny * (grown - 1 / grown) / 2

    def cost(t):
        y = point(t)
        return step * phi(y) + y * (y / 2 - x)

    a, b = (Decimal(np.arcsinh(np.clip(end, -1e10, 1e10) * 1e25)) for end in support)
    ratio = (Decimal(5).sqrt() - 1) / 2
    c, d = b - ratio * (b - a), a + ratio * (b - a)
    at_c, at_d = cost(c), cost(d)
    while b - a > 1e-9:
        if at_c < at_d:
            b, d, at_d = d, c, at_c
            at_c = cost(c := b - ratio * (b - a))
        else:
            a, c, at_c = c, d, at_d
            at_d = cost(d := a + ratio * (b - a))
    return float(point(c))


def test_every_potential_is_checked():
    assert set(TABLE) == set(potential_names())


@every_case
def test_prox_is_the_minimiser_in_both_precisions(name, parameters):
    potential = potential_family(name)(*parameters)
    with localcontext(prec=50):
        exact = [Decimal(value) for value in parameters]
        for step in STEPS:
            expected = [
                minimiser(lambda y: TABLE[name][0](y, *exact), x, step, potential.support)
                for x in ARGUMENTS
            ]
            double = potential.prox(ARGUMENTS.astype(float), step)
            single = potential.prox(ARGUMENTS, step)
            assert single.dtype == np.float32
            np.testing.assert_allclose(double, expected, rtol=1e-8, atol=1e-22)
            np.testing.assert_allclose(single, expected, rtol=1e-6, atol=1e-22)
            assert np.isfinite([potential(single), potential(double)]).all()


@every_case
def test_value_mode_and_gradient(name, parameters):
    potential = potential_family(name)(*parameters)
    low, high = potential.support
    x = np.linspace(max(low, -5), min(high, 4), 9)[1:-1]
    exact = [Decimal(value) for value in parameters]
    assert potential(x) == pytest.approx(float(sum(TABLE[name][0](Decimal(y), *exact) for y in x)))
    assert potential.prox(np.array([potential.mode]), 3.0) == pytest.approx(potential.mode)
    for outside in (low - 1, high + 1):
        assert not np.isfinite(outside) or potential(np.array([outside])) == np.inf
    if type(potential).gradient is not Function.gradient:
        slopes = (potential.values(x + 1e-6) - potential.values(x - 1e-6)) / 2e-6
        assert potential.gradient(x) == pytest.approx(slopes, rel=1e-5)
        assert potential.gradient(x.astype(np.float32)).dtype == np.float32
        assert np.all(np.diff(slopes) / np.diff(x) <= potential.lipschitz * 1.0001)


@pytest.mark.parametrize("name", potential_names())
def test_parameters_may_differ_by_coefficient(name, rng):
    family, first = potential_family(name), TABLE[name][1][0]
    second = [1.5 * value for value in first]
    x = rng.normal(0, 3, (2, 100_000)).astype(np.float32)
    mixed = family(*np.array([first, second]).T[:, :, None])
    expected = [family(*first).prox(x[0], 0.6), family(*second).prox(x[1], 0.6)]
    np.testing.assert_allclose(mixed.prox(x, 0.6), expected, rtol=1e-6, atol=1e-6)
    assert mixed(np.array(expected)) == pytest.approx(
        family(*first)(expected[0]) + family(*second)(expected[1])
    )


@pytest.mark.parametrize("family", [Laplace, Gaussian])
def test_conjugates_meet_moreau_and_fenchel(family, rng):
    potential, x = family(rng.random(50)), rng.normal(size=50)
    y = potential.conjugate_prox(x, 0.3)
    np.testing.assert_allclose(y, Function.conjugate_prox(potential, x, 0.3), atol=1e-14)
    y = potential.gradient(x)
    assert potential(x) + potential.conjugate(y) == pytest.approx(x @ y)


@pytest.mark.parametrize("family", [Laplace, Gaussian])
def test_weight_zero_is_free_and_infinity_is_fixed(family):
    potential, x = family([0, np.inf]), np.array([2, 3], np.float32)
    assert potential.prox(x, 1.0).tolist() == [2, 0]
    assert potential.conjugate_prox(x, 1.0).tolist() == [0, 3]
    assert potential(potential.prox(x, 1.0)) == 0
    assert potential(x) == potential.conjugate(x) == np.inf


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("laplace", (-1,), "zero or more"),
        ("gaussian", (np.nan,), "zero or more"),
        ("generalized-gaussian", (1, 0.5), "p must be .* greater than 1"),
        ("huber", (1, [1, 0]), "tau"),
        ("triangular", (1, 2), "low"),
        ("pearson", (2, 1), "high − low"),
        ("hubert", (), "Did you mean 'huber'"),
    ],
)
def test_bad_parameters_are_explained(name, parameters, message):
    with pytest.raises(ValueError, match=message):
        potential_family(name)(*parameters)

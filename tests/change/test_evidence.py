import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_proximal.change._filters import double, halve, links, reach, smooth, spread
from napari_proximal.change._robust import robust_regression
from napari_proximal.change.evidence._kinds import Irmad, increasing_fit
from napari_proximal.change.evidence._shapes import unmatched_shapes
from napari_proximal.change.evidence._tone import fit_tones


@given(shape=st.tuples(st.integers(1, 30), st.integers(1, 30)), sigma=st.floats(0.3, 9))
def test_smoothing_matches_scipy(shape, sigma):
    image = np.random.default_rng(shape).random(shape)
    expected = ndimage.gaussian_filter(image, sigma, radius=reach(sigma))
    np.testing.assert_allclose(smooth(image, sigma), expected, atol=1e-5)


def test_halving_then_doubling_keeps_a_ramp_in_place():
    ramp = np.add.outer(np.arange(12.0), 3 * np.arange(10.0))
    np.testing.assert_allclose(double(halve(ramp), ramp.shape)[1:-1, 1:-1], ramp[1:-1, 1:-1])


def test_spreading_stops_at_an_edge(rng):
    contrasts, plane = np.zeros((2, 30, 40), np.float32), rng.normal(size=(30, 40))
    contrasts[1, :, 19], plane[:, 20:] = 10, plane[:, 20:] + 8
    result = spread(plane, links(contrasts, 8, 0.4))
    assert np.abs(result - 8 * (np.arange(40) >= 20)).max() < 0.6


def test_increasing_fit_is_the_least_squares_one(rng):
    inputs = rng.integers(0, 12, 200)
    outputs, curve = np.sin(inputs / 2) + inputs / 4 + rng.normal(size=200), cp.Variable(12)
    cp.Problem(cp.Minimize(cp.sum_squares(curve[inputs] - outputs)), [cp.diff(curve) >= 0]).solve()
    np.testing.assert_allclose(increasing_fit(inputs / 4, outputs)[1], curve.value, atol=1e-4)


def test_regression_ignores_changed_pixels(rng):
    inputs, matrix = rng.normal(size=(3, 2000)), rng.normal(size=(2, 4))
    outputs = matrix[:, :3] @ inputs + matrix[:, 3:] + rng.normal(0, 0.05, (2, 2000))
    outputs[:, :400] = 4
    np.testing.assert_allclose(robust_regression(inputs, outputs)[0], matrix, atol=0.01)


def test_irmad_is_blind_to_a_mixing_of_bands(rng):
    first = rng.normal(size=(3, 4000))
    second = first + rng.normal(0, 0.3, first.shape)
    second[0, :200] += 3

    def chi_square(after):
        return ((Irmad.fit(first, after).matrix @ np.r_[first, after, [[1] * 4000]]) ** 2).sum(0)

    plain, mixed = chi_square(second), chi_square((np.eye(3) + 0.5)[::-1] @ second + 7)
    assert np.median(np.abs(mixed / plain - 1)) < 0.05
    assert np.percentile(plain[:200], 5) > np.percentile(plain[200:], 99)


def test_only_the_new_shape_is_unmatched():
    first = np.zeros((40, 40))
    first[5:20, 5:20], first[9:14, 9:14] = 3, 1
    second = 2 * first
    second[25:33, 22:35] = -4
    gone, new = unmatched_shapes(first, second)
    assert not gone.any()
    np.testing.assert_array_equal(new, second - 2 * first)


@pytest.mark.parametrize("order", [1, -1])
def test_tones_undo_gain_gamma_and_clipping(rng, order):
    before = rng.uniform(0, 255, (2, 5000))
    dates = (before, np.minimum(5000 * (before / 255) ** 0.5, 4095))[::order]
    (first, second), _ = fit_tones(*dates)
    assert np.abs(first(dates[0]) - second(dates[1])).max() < 0.02

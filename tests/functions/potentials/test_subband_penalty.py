"""Potentials on the subbands of a frame, fitted or not."""

import numpy as np
import pytest
from scipy import stats
from skimage import data as photos

from napari_proximal.functions import (
    Function,
    GeneralizedGaussian,
    potential_names,
    subband_penalty,
)
from napari_proximal.functions._potentials._fitting import Density, fit_density, subband_moments
from napari_proximal.operators import frame_names, make_frame

CAMERA = photos.camera()[None, 60:316:2, 130:386:2] / 255


@pytest.mark.parametrize("name", ["wavelet", "undecimated", "dual-tree"])
@pytest.mark.parametrize("coupled", [True, False])
def test_laplace_is_the_stated_norm(name, coupled, rng):
    frame = make_frame(name, (3, 40, 70))
    penalty = subband_penalty(frame, "laplace", 0.3, coupled=coupled)
    c = frame(rng.normal(size=frame.input_shape))
    value, shrunk = 0, c.copy()
    for band in frame.subbands[1:]:
        axes = tuple(range(0 if coupled else 1, len(band.shape) - 2))
        modulus = np.sqrt(np.sum(band.of(c) ** 2, axis=axes, keepdims=True))
        threshold = 0.3 * band.gain * np.sqrt(band.of(c).size / modulus.size)
        value += threshold * modulus.sum()
        band.of(shrunk)[...] *= np.maximum(1 - 2 * threshold / modulus, 0)
    assert penalty(c) == pytest.approx(value)
    np.testing.assert_allclose(penalty.prox(c, 2.0), shrunk, atol=1e-12)
    np.testing.assert_allclose(penalty.prox(c.astype(np.float32), 2.0), shrunk, atol=1e-5)

    dual = penalty.conjugate_prox(c, 0.7)
    np.testing.assert_allclose(dual, Function.conjugate_prox(penalty, c, 0.7), atol=1e-12)
    assert penalty.conjugate(dual) == 0
    assert penalty.conjugate(1.01 * dual) == np.inf
    assert penalty.gradient(c) @ c == pytest.approx(value)
    assert not penalty.gradient(0 * c).any()


def test_head_is_the_prior_on_the_coarse_subbands(rng):
    frame = make_frame("wavelet", (2, 40, 70))
    penalty, c = subband_penalty(frame, "laplace", 0.3), rng.normal(size=frame.output_shape)
    size = frame.coarser((2, 20, 35)).output_shape[0]
    np.testing.assert_array_equal(penalty.head(size).prox(c[:size], 2), penalty.prox(c, 2)[:size])
    assert penalty.head(size + 1) is None


@pytest.mark.parametrize("potential", potential_names())
@pytest.mark.parametrize(
    ("name", "form"), [("dual-tree", "analysis"), ("undecimated", "synthesis")]
)
def test_prox_minimises_the_value(potential, name, form, rng):
    image = rng.normal(size=(2, 9, 12))
    frame = make_frame(name, image.shape, levels=2)
    penalty = subband_penalty(frame, potential, 0.4, sigma=0.5, data=image, form=form)
    c = frame(image)
    best = penalty.prox(c, 0.7)

    def cost(y):
        return 0.7 * penalty(y) + np.sum((y - c) ** 2) / 2

    assert np.isfinite(penalty(penalty.prox(c.astype(np.float32), 0.7)))
    for k in rng.choice(c.size, 30):
        for nudge in (-1e-4, 1e-4):
            assert cost(best + nudge * (np.arange(c.size) == k)) > cost(best)
    if penalty.lipschitz < np.inf:
        np.testing.assert_allclose(best + 0.7 * penalty.gradient(best), c, atol=1e-9)
        change = penalty.gradient(c) - penalty.gradient(best)
        assert np.linalg.norm(change) <= penalty.lipschitz * np.linalg.norm(c - best)


@pytest.mark.parametrize("potential", potential_names())
def test_brightness_is_free_and_units_do_not_matter(potential, rng):
    noisy = (CAMERA[:, :48, :48] + rng.normal(0, 0.05, (1, 48, 48))).astype(np.float32)
    frame = make_frame("wavelet", noisy.shape)
    c, low = frame(noisy), frame.subbands[0].slice

    def shrunk(unit):
        level = 0.05 * unit
        penalty = subband_penalty(frame, potential, level, sigma=level, data=noisy * unit, fit=True)
        return penalty.prox(c * unit, 1.0) / unit

    np.testing.assert_allclose(shrunk(1)[low], c[low], rtol=1e-6)
    for unit in (1e-12, 1e12):
        np.testing.assert_allclose(shrunk(unit), shrunk(1), atol=1e-5)


@pytest.mark.parametrize("p", [1.1, 1.5, 2, 4])
@pytest.mark.parametrize("noise", [0, 0.6])
def test_fit_recovers_the_law_of_the_coefficients(p, noise, rng):
    frame = make_frame("wavelet", (1, 512, 512), levels=1)
    c = stats.gennorm.rvs(p, scale=2.5, size=512 * 512, random_state=rng)
    image = frame.adjoint(c) + rng.normal(0, noise, frame.input_shape)
    densities = [Density(shape) for shape in GeneralizedGaussian.shapes()]
    for moments in subband_moments(frame, image):
        potential, scale = fit_density(densities, moments, noise, least=0)
        assert potential.p == p
        assert scale == pytest.approx(2.5, rel=0.02)


def test_fitted_gaussian_is_wieners_filter(rng):
    frame = make_frame("wavelet", CAMERA.shape)
    clean, c = frame(CAMERA), rng.normal(size=frame.output_shape)
    shrunk = subband_penalty(frame, "gaussian", 0.1, sigma=0.1, reference=CAMERA).prox(c, 1.0)
    for band in frame.subbands[1:]:
        variance = np.mean(band.of(clean) ** 2)
        np.testing.assert_allclose(
            band.of(shrunk), band.of(c) * variance / (variance + 0.01), rtol=1e-3
        )


def test_fitting_beats_the_best_single_weight(rng):
    noisy = CAMERA + rng.normal(0, 0.1, CAMERA.shape)
    frame = make_frame("wavelet", noisy.shape)

    def error(weight, **options):
        penalty = subband_penalty(frame, "laplace", weight, sigma=0.1, **options)
        return np.mean((frame.adjoint(penalty.prox(frame(noisy), 1.0)) - CAMERA) ** 2)

    best_plain = min(map(error, np.linspace(0.05, 0.3, 11)))
    assert error(0.07, data=noisy, fit=True) < best_plain
    # A reference need only be of the same kind: here smaller on one axis, larger on the other.
    assert error(0.07, reference=photos.camera()[None, 60:260:2, ::2] / 255) < 1.05 * best_plain


@pytest.mark.parametrize("name", ["undecimated", "dct"])
def test_in_synthesis_form_the_lowpass_cannot_rebuild_the_noise(name, rng):
    noisy = 1000 + rng.normal(size=(1, 24, 24))
    frame = make_frame(name, noisy.shape)

    def restored(form):
        penalty, c = subband_penalty(frame, "laplace", 10, form=form), frame(noisy)
        for _ in range(300):
            c = penalty.prox(c - frame(frame.adjoint(c) - noisy), 1.0)
        return frame.adjoint(c)

    assert restored("synthesis").std() < 0.3 < 0.4 < restored("analysis").std()
    assert restored("synthesis").mean() == pytest.approx(noisy.mean(), abs=1e-3)


@pytest.mark.parametrize("name", ["dual-tree", "m-band", "curvelet", "wavelet+dual-tree"])
def test_synthesis_settles_and_keeps_the_brightness(name, rng):
    noisy = 50 + rng.normal(size=(1, 32, 32))
    frame = make_frame(name, noisy.shape, levels=2)
    penalty, c = subband_penalty(frame, "laplace", 10, form="synthesis"), frame(noisy)
    for _ in range(300):
        c, previous = penalty.prox(c - frame(frame.adjoint(c) - noisy), 1.0), c
    assert np.abs(c - previous).max() < 1e-6
    assert frame.adjoint(c).mean() == pytest.approx(noisy.mean())


@pytest.mark.parametrize("wavelet", ["haar", "db4", "9/7"])
def test_a_basis_has_the_same_prior_in_both_forms(wavelet, rng):
    frame = make_frame("wavelet", (1, 70, 45), wavelet=wavelet)
    c = rng.normal(size=frame.output_shape)
    assert subband_penalty(frame, "laplace", 1, form="synthesis")(c) == subband_penalty(
        frame, "laplace", 1
    )(c)


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 1, 9), (3, 16, 16)])
@pytest.mark.parametrize("potential", ["laplace", "huber", "pearson"])
@pytest.mark.parametrize("name", frame_names())
def test_constant_images_and_zero_settings_are_harmless(name, potential, shape):
    image, frame = np.ones(shape, np.float32), make_frame(name, shape)
    for weight, sigma in [(0, 0), (0, 1), (1, 0), (1, None)]:
        options = {"sigma": sigma, "data": image, "fit": True, "form": "synthesis"}
        penalty = subband_penalty(frame, potential, weight, **options)
        np.testing.assert_allclose(frame.adjoint(penalty.prox(frame(image), 1.0)), 1, rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight": -1}, "weight must be"),
        ({"sigma": np.inf}, "sigma must be"),
        ({"fit": True}, "needs `data` or a `reference`"),
        ({"potential": "uniform"}, "needs `data` or a `reference`"),
        ({"reference": np.ones((8, 8))}, "channels, rows, columns"),
        ({"reference": np.full((1, 8, 8), np.nan)}, "finite"),
        ({"form": "sparse"}, "Unknown form"),
    ],
)
def test_bad_requests_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        subband_penalty(
            make_frame("wavelet", (1, 8, 8)), **{"potential": "huber", "weight": 1} | options
        )

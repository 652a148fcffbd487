"""What holds for denoise and deblur whatever the array, the noise and the prior."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_proximal as px
from tests.restoration.pictures import camera, with_grain, with_impulses, with_photons

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NOISES = ["gaussian", "impulse", "uniform", "poisson"]
noises, priors = st.sampled_from(NOISES), st.sampled_from(["auto", "auto", "tv", "wavelet"])


@pytest.fixture(scope="module", params=["denoise", "deblur"])
def run(request):
    def call(image, **options):
        options.setdefault("max_iter", 60)
        if request.param == "denoise":
            return px.denoise(image, **options)
        return px.deblur(image, np.array([[1.0, 3.0]])[:, : np.shape(image)[1]], **options)

    return call


def spoilt(noise, size=40):
    if noise == "poisson":
        return with_photons(camera(size), 3)
    noisy = with_grain(camera(size), 8)
    return with_impulses(np.clip(noisy, 1, 254), 0.2) if noise == "impulse" else noisy


@given(
    shape=st.tuples(st.sampled_from([1, 2, 7, 8, 19]), st.sampled_from([1, 3, 9, 33])),
    dtype=st.sampled_from(["u1", ">u2", "i4", "f2", ">f4", "f8", ">f8", "?"]),
    channels=st.sampled_from([0, 1, 3, 5]),
    noise=noises,
    prior=priors,
)
def test_any_array_goes_in_and_is_not_written_to(run, shape, dtype, channels, noise, prior):
    shape = (*shape, channels) if channels else shape
    image = np.random.default_rng(0).integers(0, 4, shape[::-1]).astype(dtype).T[::-1]
    image.flags.writeable = False
    options = {"noise": noise, "prior": prior, "channel_axis": -1 if channels else None}
    result = run(image, **options).image
    assert result.shape == shape
    assert result.dtype == (np.float64 if dtype.endswith("f8") else np.float32)
    assert np.isfinite(result).all()
    np.testing.assert_array_equal(run(image.astype(result.dtype, "C"), **options).image, result)


@given(noise=noises, prior=priors, factor=st.sampled_from([1e-12, 1 / 255, 3e4, 1e12]))
def test_scaling_the_image_scales_the_result(run, noise, prior, factor):
    image, options = spoilt(noise), {"noise": noise, "prior": prior}
    scaled = run(image * np.float32(factor), **options).image / factor
    assert np.sqrt(np.mean((scaled - run(image, **options).image) ** 2)) < 1e-3 * 255


@pytest.mark.parametrize("factor", [1e-12, 1e12])
@pytest.mark.parametrize(
    "options",
    [
        {"prior": "curvelet", "potential": "huber", "fit": True},
        {"prior": "dual-tree", "form": "synthesis", "potential": "generalized-gaussian"},
        {"prior": "undecimated", "constrained": True, "lower": 0},
    ],
    ids=lambda options: options["prior"],
)
def test_advanced_models_scale_with_the_image_too(run, options, factor):
    image = spoilt("gaussian", 24)
    scaled = run(image * np.float32(factor), **options).image / factor
    assert np.abs(scaled - run(image, **options).image).max() < 1e-3 * 255


@pytest.mark.parametrize("prior", ["auto", "tv"])
def test_a_large_offset_changes_nothing(run, prior):
    image = spoilt("gaussian").astype(np.float64)
    moved = run(image + 1e9, prior=prior).image - 1e9
    assert np.abs(moved - run(image, prior=prior).image).mean() < 0.05


@given(noise=noises, prior=priors, share=st.sampled_from([0.01, 0.4, 0.95]))
def test_missing_pixels_stay_missing_and_what_they_hid_is_ignored(run, noise, prior, share):
    image = spoilt(noise)
    missing = np.random.default_rng(3).random(image.shape) < share
    result = run(np.where(missing, np.nan, image), noise=noise, prior=prior).image
    np.testing.assert_array_equal(np.isfinite(result), ~missing)
    masked = np.ma.array(np.where(missing, -1e30, image), mask=missing)
    np.testing.assert_array_equal(
        run(masked, noise=noise, prior=prior).image.filled(np.nan), result
    )


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("prior", ["auto", "tv"])
def test_settings_are_plain_and_repeat_the_run_exactly(run, noise, prior):
    image = np.dstack([spoilt(noise, 80), 3 * spoilt(noise, 80).T])
    first = run(image, noise=noise, prior=prior, channel_axis=2, smoothing=1.3, max_iter=4)
    again = run(image, **json.loads(json.dumps(first.settings)))
    np.testing.assert_array_equal(again.image, first.image)
    assert again.settings == first.settings


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("prior", ["auto", "tv", "wavelet"])
@pytest.mark.parametrize("value", [0, 7.5])
def test_a_constant_image_stays_as_it_is(run, noise, prior, value):
    result = run(np.full((12, 17), value), noise=noise, prior=prior)
    np.testing.assert_allclose(result.image, value, atol=1e-4)
    assert result.converged


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("prior", ["auto", "tv"])
def test_zeros_and_saturated_pixels_give_no_nan(run, noise, prior):
    image = np.clip(4 * spoilt(noise) - 300, 0, 255)
    image[:15], image[-10:] = 0, 255
    assert np.isfinite(run(image, noise=noise, prior=prior).image).all()

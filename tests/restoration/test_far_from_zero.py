"""float64 data may lie far from zero, where float32 would not tell its values apart."""

import numpy as np
import pytest

import napari_proximal as px
from tests.restoration.pictures import camera

CLEAN = np.float64(camera(48))


def rms(difference):
    return np.sqrt(np.mean(np.square(difference)))


@pytest.mark.parametrize("prior", ["auto", "tv"])
def test_resampling_does_not_depend_on_the_offset(rng, prior):
    positions = np.moveaxis(np.indices(CLEAN.shape), 0, -1) + rng.uniform(-0.4, 0.4, (48, 48, 2))
    near, far = (px.resample(CLEAN + x, positions, prior=prior).image - x for x in (1e4, 1e11))
    assert rms(near - far) < 0.05


@pytest.mark.parametrize("offset", [1e6, 1e9, 1e12])
def test_counts_far_above_their_offset_are_denoised_as_gaussian_noise_is(rng, offset):
    noisy = CLEAN + rng.normal(0, 10, CLEAN.shape)
    best = rms(px.denoise(noisy, noise="gaussian").image - CLEAN)
    for known in {}, {"gain": 100 / offset, "offset": 0}:
        found = px.denoise(noisy + offset, noise="poisson", **known).image - offset
        assert rms(found - CLEAN) < 1.1 * best

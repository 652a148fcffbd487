import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage.data import camera

import napari_proximal as px
from napari_proximal.restoration.denoisers._along_time import _motion


def drifting(frames=6, step=5):
    return np.array([camera()[150:214, 230 + step * k :][:, :64] for k in range(frames)], "f4")


def error(image, truth):
    return np.sqrt(np.nanmean(np.square(image - truth)))


def test_motion_is_found_beyond_the_search_and_locally():
    one, two = drifting(2, 9)
    two[40:] = np.roll(two, 2, axis=1)[40:]
    rows, columns = _motion(one[None], two[None], np.float32(25))
    grid = np.indices(one.shape)
    assert np.mean((rows == grid[0])[:, 16:]) > 0.9
    assert np.median((columns - grid[1])[:32, 16:]) == -9
    assert np.median((columns - grid[1])[48:, 16:]) == -7


def test_moving_frames_help_each_other_and_a_flash_stays_in_its_frame(rng):
    truth = drifting()
    truth[3, 30:34, 30:34] += 90
    noisy = truth + rng.normal(0, 20, truth.shape).astype("f4")
    result = px.denoise(noisy)
    assert error(result.image, truth) < 0.9 * error([px.denoise(f).image for f in noisy], truth)
    errors = result.image - truth
    assert abs(errors[3, 30:34, 30:34].mean()) < 18
    assert abs(errors[2, 30:34, 35:39].mean()) < 9
    assert_array_equal(px.denoise(noisy, **result.settings).image, result.image)


@pytest.mark.parametrize("noise", ["gaussian", "poisson", "impulse", "speckle"])
def test_every_noise_channels_and_gaps_go_through(noise, rng):
    truth = np.stack([drifting(3), 280 - drifting(3)]) + 10
    noisy = {
        "gaussian": rng.normal(truth, [[[[10]]], [[[25]]]]),
        "poisson": rng.poisson(truth / 4) * 4.0,
        "impulse": np.where(rng.random(truth.shape) < 0.1, 300.0, truth),
        "speckle": truth * rng.gamma(8, 1 / 8, truth.shape),
    }[noise]
    noisy[:, 1, :6, :6] = np.nan
    result = px.denoise(noisy, noise=noise, channel_axis=0, spacing=(3, 1, 1))
    assert result.settings["prior"] == "sequence"
    assert_array_equal(np.isnan(result.image), np.isnan(noisy))
    assert error(result.image, truth) < 0.55 * error(noisy, truth)


def test_a_given_weight_keeps_its_meaning_under_total_variation(rng):
    noisy = rng.normal(drifting(3), 20)
    assert_allclose(
        px.denoise(noisy, weight=9).image, px.denoise(noisy, prior="tv", weight=9).image
    )

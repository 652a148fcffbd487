"""Fluorescence stacks: the default, Richardson-Lucy, and what each makes of real ones."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage

import napari_proximal as px
from benchmarks._stacks import stack
from napari_proximal.tiling import process_scene

SPACING = (0.25, 0.1, 0.1)
PSF = px.microscope_psf(SPACING, na=1.4, wavelength=0.52, shape=(9, 21, 21))


@cache
def case(kind, photons=200, shape=(16, 44, 44)):
    return stack(kind, photons, PSF, SPACING, shape, seed=3)


@pytest.mark.parametrize("kind", ["filaments", "nuclei"])
def test_the_default_beats_richardson_lucy_which_beats_the_input(kind):
    truth, image, _ = case(kind)
    result, plain = (px.deblur(image, PSF, prior=prior) for prior in ("auto", "richardson-lucy"))
    scores = [case(kind).psnr(x) for x in (image, plain.image, result.image)]
    assert scores[0] + 3 < scores[1] < scores[2] - 1
    assert (result.settings["noise"], result.settings["prior"]) == ("poisson", "fluorescence")
    assert (result.history.status, plain.history.status) == ("finished", "finished")
    assert result.image.min() >= result.settings["background"][0] - 1e-3 >= 0
    assert result.image.mean() == pytest.approx(truth.mean(), rel=0.03)
    assert not result.warnings


@pytest.mark.parametrize("prior", ["auto", "richardson-lucy"])
def test_settings_repeat_the_run_and_units_do_not_matter(prior):
    image = case("spots").image
    result = px.deblur(image, PSF, prior=prior, steps=12)
    assert result.history.iteration[-1] == 12
    np.testing.assert_array_equal(px.deblur(image, PSF, **result.settings).image, result.image)
    scaled = px.deblur(image / 1000, PSF, prior=prior, steps=12).image
    np.testing.assert_allclose(scaled * 1000, result.image, rtol=0.01)


def test_smoothing_shortens_richardson_lucy():
    image = case("spots").image
    usual, half = (px.deblur(image, PSF, prior="richardson-lucy", smoothing=s) for s in (1, 2))
    assert half.settings["steps"] == pytest.approx(usual.settings["steps"] / 2, abs=1)


def test_channels_have_their_own_background_and_weight_and_never_mix():
    first, second = case("nuclei").image, case("spots").image + 300
    result = px.deblur(np.stack([first, second], 1), PSF, channel_axis=1, steps=20)
    (dim, bright), (textured, sparse) = (
        result.settings[k] for k in ("background", "channel_weights")
    )
    assert bright - dim == pytest.approx(300, abs=40)
    assert textured > 1.5 * sparse
    other = px.deblur(np.stack([first, second[::-1]], 1), PSF, **result.settings).image
    np.testing.assert_allclose(other[:, 0], result.image[:, 0], rtol=1e-4)


def test_a_subtracted_background_and_gaps_leave_no_negative_light():
    image = case("spots").image - case("spots").truth.min().astype("f4") - 6
    image[3, 10:14, 10:14] = np.nan
    assert np.nanmin(image) < 0
    result = px.deblur(image, PSF, steps=15).image
    assert np.nanmin(result) >= 0
    assert np.array_equal(np.isnan(result), np.isnan(image))


@pytest.mark.parametrize("options", [{"sigma": 5}, {"weight": 1}, {"noise": "gaussian"}, {}])
def test_a_given_level_or_a_signed_volume_keeps_total_variation(options):
    image = case("nuclei").image
    image = image if options else image - image.mean()
    assert px.deblur(image, PSF, max_iter=1, **options).settings["prior"] == "tv"


def test_a_stack_that_is_sharp_already_is_told_and_spared(rng):
    truth = case("filaments", 2000).truth
    sharp = 2 * rng.poisson(ndimage.gaussian_filter(truth, 0.5) / 2)
    result = px.deblur(sharp, PSF)
    assert "deconvolved already" in result.warnings[0]
    assert result.settings["steps"] == 5


def test_tiles_agree_with_the_whole_stack():
    image = case("filaments", shape=(12, 40, 150)).image
    whole = px.deblur(image, PSF, steps=40)
    tiled = process_scene("deblur", image, PSF, tile=64, **whole.settings)
    error = np.abs(np.asarray(tiled.image) - whole.image)
    assert 0 < error.max() < 0.02 * np.ptp(whole.image)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": "richardson-lucy", "noise": "impulse"}, "for photon counts"),
        ({"prior": "richardson-lucy", "weight": 2}, "has no weight"),
        ({"prior": "tv", "steps": 5}, "steps applies to fluorescence and richardson-lucy"),
        ({"background": (1, 2)}, "for each channel"),
    ],
)
def test_options_that_do_not_suit_a_stack_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        px.deblur(case("spots").image, PSF, **options)


def test_denoising_has_no_richardson_lucy():
    with pytest.raises(ValueError, match="needs Deblur"):
        px.denoise(case("spots").image, prior="richardson-lucy")

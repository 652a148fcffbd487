"""Radar speckle: measured, recognised and removed, with the mean kept."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage, special
from skimage.restoration import denoise_nl_means

import napari_proximal as px
from napari_proximal.restoration import noise_of
from tests.restoration.pictures import camera, psnr, with_grain, with_photons

CLEAN = camera(160) + 10


def fading(looks, width=0.0):
    """The mean power of `looks` complex Gaussian fields, each blurred by `width`."""
    fields = np.random.default_rng(0).normal(size=(2 * looks, *CLEAN.shape))
    power = np.mean(ndimage.gaussian_filter(fields, (0, width, width)) ** 2, axis=0)
    return power / power.mean()


def test_it_beats_non_local_means_on_the_logarithm_and_keeps_the_mean():
    noisy, level = CLEAN * fading(4), special.polygamma(1, 4) ** 0.5
    smooth = denoise_nl_means(np.log(noisy), 5, 6, 0.6 * level, sigma=level)
    peer = np.exp(smooth - special.digamma(4) + np.log(4))
    result = px.denoise(noisy)
    assert result.settings["noise"] == "speckle"
    assert psnr(result.image, CLEAN) > psnr(peer, CLEAN) + 1
    assert result.image.mean() == pytest.approx(CLEAN.mean(), rel=0.01)
    np.testing.assert_array_equal(px.denoise(noisy, **result.settings).image, result.image)
    np.testing.assert_allclose(px.denoise(noisy / 1e6).image * 1e6, result.image, rtol=0.02)


@pytest.mark.parametrize(("looks", "width"), [(1, 0), (4, 0), (4, 0.7)])
@pytest.mark.parametrize(
    ("radiometry", "stored", "intensity"),
    [
        ("intensity", lambda x: x, lambda x: x),
        ("amplitude", np.sqrt, np.square),
        ("decibels", lambda x: 10 * np.log10(x) - 35, lambda x: 10 ** ((x + 35) / 10)),
    ],
)
def test_the_looks_and_the_radiometry_are_found(radiometry, stored, intensity, looks, width):
    noisy = CLEAN * fading(looks, width)
    result = px.denoise(stored(noisy), noise="speckle")
    found = result.settings
    assert (found["radiometry"], found["correlated"]) == (radiometry, width > 0)
    assert found["looks"] == pytest.approx(looks, rel=0.25)
    assert psnr(intensity(result.image), CLEAN) > psnr(noisy, CLEAN) + 5
    kept = intensity if radiometry == "decibels" else lambda x: x
    assert kept(result.image).mean() == pytest.approx(kept(stored(noisy)).mean(), rel=0.01)


def test_zeros_gaps_and_bright_targets_stay_where_they_are():
    noisy = 50 * fading(2)
    noisy[:, :30], noisy[100:110, 100:110], noisy[60, 90] = 0, np.nan, 50_000
    result = px.denoise(noisy, noise="speckle").image
    assert not result[:, :29].any()
    assert np.array_equal(np.isnan(result), np.isnan(noisy))
    assert result[:, 32:40].mean() == pytest.approx(50, rel=0.05)
    assert result[60, 90] > 20_000
    assert result[64:76, 80:100].mean() == pytest.approx(50, rel=0.15)


@pytest.mark.parametrize("options", [{"prior": "tv"}, {"psf": "gaussian:0.8"}])
def test_other_priors_and_deblurring_take_speckle(options):
    noisy = ndimage.gaussian_filter(CLEAN, 0.8 * ("psf" in options)) * fading(8)
    result = (px.deblur if "psf" in options else px.denoise)(noisy, noise="speckle", **options)
    assert psnr(result.image, CLEAN) > psnr(noisy, CLEAN) + 6
    assert result.image.mean() == pytest.approx(CLEAN.mean(), rel=0.02)


@pytest.mark.parametrize("noisy", [CLEAN, with_grain(CLEAN + 90, 20), with_photons(CLEAN, 10)])
def test_other_noises_are_not_taken_for_speckle(noisy):
    assert px.denoise(noisy, max_iter=1).settings["noise"] != "speckle"


@pytest.mark.parametrize("noisy", [CLEAN * fading(4) - 20, -CLEAN * fading(4) / 10])
def test_negative_intensities_are_refused(noisy):
    with pytest.raises(ValueError, match="negative values"):
        px.denoise(noisy, noise="speckle")


def test_simulated_speckle_has_the_moments_of_its_looks(rng):
    flat = np.full((1, 300, 300), 7.0)
    noisy = px.degrade(flat[0], noise="speckle", looks=3).image
    assert (noisy.mean(), noisy.var()) == pytest.approx((7, 49 / 3), rel=0.02)
    amplitude = noise_of({"noise": "speckle", "looks": 1, "radiometry": "amplitude"})
    noisy = amplitude.simulate(flat, rng)
    assert (noisy.mean(), noisy.var()) == pytest.approx((7, 49 * (4 / np.pi - 1)), rel=0.02)


def test_radar_is_told_from_a_confocal_microscope(data):
    def found(path):
        return px.denoise(np.asarray(Image.open(data / path))[100:356, 30:286], max_iter=1).settings

    for date in ("before", "after"):
        radar = found(f"pairs/sar-ottawa/{date}.png")
        assert (radar["noise"], radar["radiometry"], radar["correlated"]) == (
            "speckle",
            "amplitude",
            True,
        )
    for stain in "RGB":
        assert found(f"noisy/confocal/BPAE_{stain}_real.tif")["noise"] != "speckle"

"""Noise that is correlated, coloured or rare: what is measured, and what is done with it."""

import json

import numpy as np
import pytest
import skimage.data
import skimage.io
from scipy import ndimage

import napari_proximal as px
from napari_proximal._catalog import find_tool
from napari_proximal.restoration import noise_of
from napari_proximal.restoration.denoisers.bm3d._pyramid import HALVING, doubled, halved
from napari_proximal.restoration.noise import dct_matrix, gains, power_at
from napari_proximal.restoration.noise._spectrum import FREQUENCIES, draw
from napari_proximal.tiling import process_scene
from tests.restoration.pictures import astronaut, camera, with_grain, with_impulses, with_photons

estimated = find_tool("denoise").estimated
# Falls twice as fast across as down.
TABLE = 0.2 + 3 * np.exp(-np.add.outer(FREQUENCIES**2, 4 * FREQUENCIES**2) / 0.1)


def coarse(shape, width, level, seed=0):
    grain = np.random.default_rng(seed).standard_normal(shape)
    grain = ndimage.gaussian_filter(grain, width, axes=(0, 1), mode="wrap")
    return (level * grain / grain.std()).astype(np.float32)


def error(image, truth):
    return np.sqrt(np.mean(np.square(image - truth)))


def binned(image):
    return image.reshape(len(image) // 2, 2, -1, 2).mean(axis=(1, 3))


def read(path):
    return skimage.io.imread(path).astype(np.float32).squeeze()


@pytest.mark.parametrize("octave", [0, 1])
def test_the_variance_of_each_coefficient_is_that_of_drawn_noise(octave, rng):
    noise = draw(TABLE[None], (1, 768, 768), rng)
    noise = halved(noise) if octave else noise
    blocks = noise[0].reshape(-1, 8, noise.shape[2] // 8, 8).swapaxes(1, 2)
    basis, passed = dct_matrix(8), gains(dct_matrix(8), HALVING, octave)
    found = np.square(basis @ blocks @ basis.T).mean(axis=(0, 1))
    np.testing.assert_allclose(found, passed @ power_at(TABLE) @ passed.T, rtol=0.12)


@pytest.mark.parametrize("shape", [(1, 40, 37), (2, 33, 48)])
def test_halving_and_doubling_keep_a_slope_in_place(shape):
    slope = np.broadcast_to(np.add.outer(np.arange(shape[1]), 2.0 * np.arange(shape[2])), shape)
    again = doubled(halved(slope), shape)
    np.testing.assert_allclose(again[:, 8:-8, 8:-8], slope[:, 8:-8, 8:-8], atol=1e-9)


@pytest.mark.parametrize("width", [(0.7, 0.7), (1.2, 1.2), (0, 1.2)])
def test_the_level_and_the_spectrum_are_found(width, rng):
    grain = coarse((256, 256), width, 12)
    settings = estimated(camera(256) + grain)
    assert settings["sigma"] == pytest.approx(12, rel=0.3)
    drawn = noise_of(settings).simulate(camera(256)[None], rng)[0] - camera(256)
    for axis in (0, 1):
        found, true = (np.mean(x * np.roll(x, 1, axis)) / x.var() for x in (drawn, grain))
        assert found == pytest.approx(true, abs=0.17)


def test_scattered_holes_do_not_hide_the_spectrum(rng):
    noisy = camera(256) + coarse((256, 256), 1, 10)
    whole = estimated(noisy)["sigma"]
    noisy[rng.random(noisy.shape) < 0.05] = np.nan
    assert estimated(noisy)["sigma"] == pytest.approx(whole, rel=0.1)
    assert "taken to be white" in px.denoise(noisy[:20], correlated=True).warnings[0]


def test_the_change_with_brightness_is_found():
    ramp = np.linspace(20, 220, 320, dtype=np.float32) * np.ones((200, 1), np.float32)
    settings = estimated(ramp + coarse(ramp.shape, 0.9, 1) * (3 + 6 * np.sin(ramp / 80)))
    brightness, factors = np.transpose(settings["noise_curve"][0])
    true = 3 + 6 * np.sin(brightness / 80)
    np.testing.assert_allclose(settings["sigma"] * factors, true, rtol=0.2)


def test_blotches_of_colour_under_white_noise_are_removed():
    truth = skimage.data.astronaut()[:224, 100:324].astype(np.float32)
    blotches = coarse(truth.shape, 2.5, 6)
    noisy = with_grain(truth + blotches - blotches.mean(-1, keepdims=True), 5)
    white = px.denoise(noisy, channel_axis=-1, correlated=False)
    assert error(px.denoise(noisy, channel_axis=-1).image, truth) < 0.85 * error(white.image, truth)


@pytest.mark.parametrize("sigma", [0, 5, 10, 25])
@pytest.mark.parametrize("name", ["grass", "gravel", "immunohistochemistry", "coffee", "text"])
def test_texture_is_not_taken_for_correlated_noise(name, sigma):
    image = with_grain(getattr(skimage.data, name)().astype(np.float32), sigma)
    settings = estimated(image, channel_axis=-1 if image.ndim == 3 else None)
    assert (settings["noise"], settings["spectrum"]) == ("gaussian", None)


@pytest.mark.parametrize(
    ("kind", "spoil"),
    [
        ("poisson", lambda x: with_photons(x, 4, 100)),
        ("poisson", lambda x: with_photons(x, 30, 0)),
        ("impulse", lambda x: with_impulses(x, 0.02)),
        ("impulse", lambda x: with_impulses(x, 0.6)),
        ("impulse", lambda x: with_impulses(with_grain(x, 5), 0.2, True)),
        ("gaussian", lambda x: np.clip(with_grain(x, 70), 0, 255)),
        ("gaussian", lambda x: with_grain(x + 900 * (with_grain(0 * x, 1) > 2.8), 5)),
    ],
)
def test_the_kind_of_noise_is_found(kind, spoil):
    assert estimated(spoil(camera(256)))["noise"] == kind


@pytest.mark.parametrize("given", [{"sigma": 9}, {"weight": 9}, {"prior": "tv", "weight": 9}])
def test_a_given_level_means_white_gaussian_noise(given):
    for noisy in (camera(128) + coarse((128, 128), 1, 15), with_photons(camera(128), 8, 0)):
        settings = estimated(noisy, **given)
        assert (settings["noise"], settings["spectrum"]) == ("gaussian", None)


def test_measured_noise_repeats_from_stored_settings_and_scales():
    noisy = astronaut() + coarse(astronaut().shape, 1, 15) * np.sqrt(0.2 + astronaut() / 200)
    result = px.denoise(noisy, channel_axis=-1, correlated=True)
    assert result.settings["noise_curve"]
    assert "correlated over" in result.notes[0]
    again = px.denoise(noisy, **json.loads(json.dumps(result.settings)))
    np.testing.assert_array_equal(again.image, result.image)
    assert again.settings == result.settings
    scaled = px.denoise(noisy * 2.0**-40, channel_axis=-1, correlated=True).image
    assert error(scaled * 2.0**40, result.image) < 0.01


def test_a_scene_is_measured_once_and_has_no_seams():
    noisy = camera(256) + coarse((256, 256), 1, 12)
    whole, tiled = px.denoise(noisy), process_scene(px.denoise, noisy, tile=128)
    assert tiled.settings["spectrum"] == whole.settings["spectrum"] is not None
    assert error(np.asarray(tiled.image), whole.image) < 0.1


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"spectrum": [TABLE] * 3}, "3 channel.*has 1"),
        ({"spectrum": TABLE}, "must be 1×8×8"),
        ({"spectrum": [-TABLE]}, "none negative"),
        ({"spectrum": "pink"}, "finite numbers"),
        ({"channel_mixing": [[0.0]]}, "cannot be inverted"),
        ({"noise_curve": [[[9, 1], [3, 1]]]}, "rising"),
    ],
)
def test_a_description_that_does_not_fit_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        px.denoise(camera(32), sigma=3, **given)


def test_a_result_like_its_input_is_said_to_be():
    assert "hardly differs" in px.denoise(camera(96)).warnings[0]
    assert "Raise the noise level" in px.denoise(with_grain(camera(96), 20), sigma=0.5).warnings[0]
    assert not px.denoise(with_grain(camera(96), 10)).warnings


@pytest.mark.parametrize("tool", ["deblur", "zoom", "inpaint", "fuse", "tv"])
def test_the_other_tools_use_the_spectrum(tool):
    truth = camera(160)
    grain, other = (coarse(truth.shape, 1, 10, seed) for seed in (0, 1))
    blurred, holes = ndimage.gaussian_filter(truth, 1), np.indices(truth.shape)[1] == 70
    run = {
        "deblur": lambda **k: px.deblur(blurred + grain, "gaussian:1", **k).image,
        "zoom": lambda **k: binned(px.zoom(truth + grain, sigma=None, **k).image),
        "inpaint": lambda **k: px.inpaint(truth + grain, holes, sigma=None, **k).image,
        "fuse": lambda **k: (
            px.fuse([blurred + grain, truth + 2 * other], ["gaussian:1", None], **k).image
        ),
        "tv": lambda **k: px.denoise(truth + grain, prior="tv", **k).image,
    }[tool]
    assert error(run(), truth) < 0.92 * error(run(correlated=False), truth)


def test_no_stain_is_copied_into_another(data):
    paths = (data / f"noisy/confocal/BPAE_{stain}_real.tif" for stain in "RGB")
    stains = np.array([read(path)[:256, :256] for path in paths])
    other = np.array([stains[0, ::-1], *stains[1:]])
    change = stains[0] - other[0]
    detail = change - ndimage.gaussian_filter(change, 3)

    def leak(**options):
        first, second = (px.denoise(x, channel_axis=0, **options).image[2] for x in (stains, other))
        return np.sum((first - second) * detail) / np.sum(detail**2)

    assert abs(leak()) < 0.001
    assert leak(together=True, sigma=3, weight=3) > 0.005


@pytest.mark.parametrize("tool", [px.denoise, px.zoom, lambda x, **k: px.deblur(x, "disc:1", **k)])
def test_a_channel_that_shares_nothing_is_not_touched_by_the_others(tool):
    alike = [camera(72) * share for share in (1, 0.8, 0.9)]
    stains = with_grain(np.array([*alike, astronaut()[:72, :72, 0].T]), 6)
    result = tool(stains, channel_axis=0)
    assert noise_of(result.settings).grain.groups(4)[1] == [3]
    stains[:3] = stains[:3, ::-1].copy()
    np.testing.assert_allclose(tool(stains, **result.settings).image[3], result.image[3], atol=0.02)


def test_a_real_photograph_and_a_real_micrograph_gain(data):
    noisy, truth = (read(data / f"noisy/camera/d800_iso3200_1_{k}.png") for k in ("real", "mean"))
    assert error(px.denoise(noisy, channel_axis=-1).image, truth) < 0.5 * error(noisy, truth)
    noisy, truth = (read(data / f"noisy/confocal/BPAE_G_{k}.tif") for k in ("real", "mean"))
    result = px.denoise(noisy)
    gain = np.mean((noisy - truth) ** 2) / (truth.mean() - result.settings["offset"])
    assert result.settings["noise"] == "poisson"
    assert result.settings["gain"] == pytest.approx(gain, rel=0.25)
    assert error(result.image, truth) < 0.92 * error(ndimage.gaussian_filter(noisy, 1), truth)


@pytest.mark.parametrize("options", [{}, {"prior": "tv"}])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_outliers_are_repaired_and_stars_are_not(dtype, options, rng):
    stars = np.zeros((96, 96))
    stars[8::20, 8::20] = np.geomspace(100, 1e5, 25).reshape(5, 5)
    sky = 500.1 + ndimage.shift(ndimage.gaussian_filter(stars, 1), 0.3, order=1)
    noisy = (sky + rng.normal(0, 5, sky.shape)).astype(dtype)
    spoilt = noisy.copy()
    spoilt[0, 0] = spoilt[17, 40] = spoilt[60, 95] = 700
    spoilt[38, 77] = 0
    spoilt[np.arange(32, 45), np.arange(52, 65)] += 900
    spoilt[80, 20] = np.nan
    result = px.denoise(spoilt, noise="outliers", **options)
    np.testing.assert_array_equal(result.image[spoilt == noisy], noisy[spoilt == noisy])
    assert np.nanmax(np.abs(result.image - sky)) < 25
    assert np.isnan(result.image[80, 20])
    np.testing.assert_array_equal(px.denoise(spoilt, **result.settings).image, result.image)
    assert "No outlier" in px.denoise(noisy, noise="outliers", **options).warnings[0]


def test_real_cosmic_rays_go_and_the_sky_lines_stay(data):
    spectrum = read(data / "noisy/cosmic-rays.tif")
    result = px.denoise(spectrum, noise="outliers").image
    assert spectrum.max() > 4000
    assert np.abs(result - np.median(spectrum, axis=0)).max() < 60
    assert np.mean(result != spectrum) < 0.007


def test_outliers_are_left_out_of_a_deblurring():
    blurred = with_grain(ndimage.gaussian_filter(camera(64), 1), 2)
    spoilt = blurred.copy()
    spoilt[10::15, 10::15] += 500
    found = px.deblur(spoilt, "gaussian:1", noise="outliers").image
    assert error(found, camera(64)) < 1.1 * error(
        px.deblur(blurred, "gaussian:1").image, camera(64)
    )

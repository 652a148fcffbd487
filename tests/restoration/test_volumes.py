"""Fluorescence stacks: the default, Richardson-Lucy, and what each makes of real ones."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage, signal
from skimage.data import camera

import napari_proximal as px
from benchmarks._stacks import stack
from napari_proximal.restoration.priors import shows_points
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


@pytest.mark.parametrize("size", [(5, 9, 11), (4, 8, 10)])
def test_the_steps_in_bins_keep_a_spot_in_its_place(size):
    psf, light = np.zeros(size), np.zeros((9, 31, 32))
    psf[size[0] // 2, size[1] // 2, size[2] // 2 - 1 : size[2] // 2 + 1] = 0.4, 1
    light[4, 14, 17] = 1
    psf, light = ndimage.gaussian_filter(psf, 0.7), ndimage.gaussian_filter(1e5 * light, 1.5)
    image = 20 + ndimage.convolve(light, psf / psf.sum())
    result = px.deblur(
        image, psf, gain=1, offset=0, background=20, on_step=lambda p: p.iteration > 19
    )
    assert result.history.status == "cancelled"
    assert result.history.iteration[-1] < 40
    assert ndimage.center_of_mass(result.image - 20) == pytest.approx((4, 14, 17), abs=0.1)


def test_the_objective_falls_from_the_bins_to_the_pixels_and_gaps_do_not_spread():
    image = case("filaments", shape=(16, 43, 45)).image.copy()
    whole = px.deblur(image, PSF)
    in_bins = np.interp(40, whole.history.iteration, whole.history.objective)
    assert 0.5 * in_bins < whole.history.objective[-1] < in_bins
    image[5:7, 11:16, 20:23] = np.nan
    error = np.abs(px.deblur(image, PSF, **whole.settings).image - whole.image)
    assert np.nanmax(error[:, 28:]) < 0.02 * np.ptp(whole.image)


@pytest.mark.parametrize("kind", ["spots", "filaments"])
def test_fine_detail_does_not_depend_on_where_the_bins_fall(kind):
    image = case(kind, 3000).image
    whole = px.deblur(image, PSF)
    cropped = px.deblur(image[:, 1:], PSF, **whole.settings).image
    error = np.abs(cropped - whole.image[:, 1:])[:, 10:] / np.ptp(whole.image)
    assert error.max() < 0.04


def test_a_hollow_bar_comes_back_and_only_such_detail_takes_longer(rng):
    bar = np.zeros((12, 32, 32))
    bar[5:8, 12:15, 6:26] = 3e5
    bar[6, 13] = 0
    result = px.deblur(rng.poisson(20 + signal.fftconvolve(bar, PSF / PSF.sum(), "same")), PSF)
    assert np.corrcoef(result.image.ravel(), bar.ravel())[0, 1] > 0.995
    assert px.deblur(case("nuclei").image, PSF).settings["steps"] < result.settings["steps"]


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


@pytest.mark.parametrize("kind", ["nuclei", "spots"])
def test_a_faint_stack_is_not_called_sharp(kind):
    spacing = (0.2, 0.11, 0.11)
    psf = px.microscope_psf(spacing, na=1.3, wavelength=0.6, shape=(25, 39, 39))
    assert not px.deblur(stack(kind, 5, psf, spacing, (24, 58, 58), seed=1).image, psf).warnings


@pytest.mark.parametrize("steps", [40, 104])
def test_tiles_agree_with_the_whole_stack(steps):
    image = case("filaments", shape=(12, 40, 150)).image
    whole = px.deblur(image, PSF, steps=steps)
    tiled = process_scene("deblur", image, PSF, tile=64, **whole.settings)
    error = np.abs(np.asarray(tiled.image) - whole.image)
    assert 0 < error.max() < 0.02 * np.ptp(whole.image)


def test_an_even_glow_under_a_wide_psf_grows_no_spots(rng):
    psf = px.microscope_psf(SPACING, na=1.4, wavelength=0.52, shape=(27, 53, 53))
    beads = np.zeros((20, 72, 72))
    beads[10, 24, 24], beads[10, 46, 50] = 5e4, 8e3
    light = signal.fftconvolve(beads, psf / psf.sum(), "same").clip(0)
    result = px.deblur(100 + 2 * rng.poisson(light + 20), psf).image
    far = ndimage.distance_transform_edt(beads == 0) > 7
    assert result[far].max() < 140 + 5 * 2 * np.sqrt(20)


@pytest.mark.parametrize("width", [200, 219])
def test_a_side_of_a_stack_does_not_depend_on_where_the_other_was_cut(width):
    psf = px.microscope_psf(SPACING, na=1.4, wavelength=0.52, shape=(15, 9, 61))
    image = case("nuclei", shape=(8, 12, 250)).image
    whole = px.deblur(image, psf, steps=40)
    part = px.deblur(image[..., :width], psf, **whole.settings)
    assert np.abs(part.image - whole.image[..., :width])[..., :60].max() < 0.003 * np.ptp(
        whole.image
    )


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


def recorded(light, rng, psf=PSF):
    """By a camera of gain 2 and offset 100, of a scene whose edges go on."""
    scene = np.pad(light, [(k // 2,) * 2 for k in psf.shape], "edge")
    return 100 + 2.0 * rng.poisson(signal.fftconvolve(scene, psf, "valid")).astype("f4")


def test_beads_keep_their_light_and_no_others_grow(rng):
    beads = np.zeros((12, 60, 60))
    beads[6, 15::30, 15::30] = [[4e3, 1e4], [3e4, 6e4]]
    image = recorded(beads + 20, rng)
    result = px.deblur(image, PSF).image
    near = ndimage.maximum_filter(beads > 0, (7, 11, 11))
    peaks = (result == ndimage.maximum_filter(result, 3)) & ~near
    assert np.sum(result[peaks] > 140 + 5 * 9) <= 1
    assert (result[near] - 140).sum() / 2 == pytest.approx(beads.sum(), rel=0.03)
    assert result.mean() == pytest.approx(140 + 2 * beads.mean(), rel=0.01)


def test_haze_that_fills_the_stack_is_not_taken_for_background():
    spacing = (0.2, 0.11, 0.11)
    psf = px.microscope_psf(spacing, na=1.3, wavelength=0.6, shape=(25, 39, 39))
    truth, image, _ = stack("spots", 1000, psf, spacing, (24, 58, 58), seed=103)
    result = px.deblur(image, psf)
    assert result.settings["background"][0] < 145  # The darkest place has 203, and the truth 140.
    assert result.image.mean() == pytest.approx(truth.mean(), rel=0.02)


def test_light_that_left_the_stack_is_returned_and_the_notes_say_how_to_undo_that(rng):
    light = np.full((5, 40, 40), 20.0)
    light[2, 20, 20] += 2e5
    image = recorded(light, rng)
    result = px.deblur(image, PSF)
    assert (image - 140).sum() / 2 < 1.3e5
    assert (result.image - 140).sum() / 2 == pytest.approx(2e5, rel=0.03)
    factor = float(result.notes[-1].split("light of ")[1].split()[0])
    kept = px.deblur(image, PSF, light_factor=factor).image
    assert kept.mean() == pytest.approx(image.mean(), rel=0.001)


def test_the_prior_does_not_shrink_a_few_photons(rng):
    image = rng.poisson(0.05, (12, 60, 60)) * (rng.random((12, 60, 60)) < 0.5)
    result = px.deblur(image, "gaussian:0.7,1,1").image
    assert result.mean() == pytest.approx(image.mean(), rel=0.02)


def test_a_psf_that_is_cut_short_is_told():
    image = case("spots").image
    notes = (px.deblur(image, psf, steps=1).notes for psf in (PSF, "gaussian:1,1,1"))
    assert ["still bright" in " ".join(said) for said in notes] == [True, False]


def test_a_tiny_dark_object_beside_a_bright_bead_leaves_the_ground_calm(rng):
    z, y, x = np.ogrid[-6:6, -30:30, -30:30]
    light = 300.0 * ((2.5 * z) ** 2 + y**2 + x**2 >= 9)
    light[6, 8, 8] += 1e5
    image = recorded(light, rng)
    assert px.deblur(image, PSF).image[:, 42:].std() < 0.75 * image[:, 42:].std()


@pytest.mark.parametrize("bead", [0, 1e5])
def test_a_dark_object_gets_darker(rng, bead):
    z, y, x = np.ogrid[-6:6, -30:30, -30:30]
    hole = (2.5 * z) ** 2 + y**2 + x**2 < 36
    light = 300.0 * ~hole
    light[6, 8, 8] += bead
    image, core = recorded(light, rng), ndimage.binary_erosion(hole)
    assert px.deblur(image, PSF).image[core].mean() - 100 < 0.5 * (image[core].mean() - 100)


def test_a_widefield_model_leaves_no_ghost_in_far_planes_and_keeps_the_total(rng):
    psf = px.microscope_psf(SPACING, na=1.4, wavelength=0.52, shape=(95, 33, 33))
    z, y, x = np.ogrid[-8:40, -17:17, -17:17]
    image = recorded(2e4 * ((2.5 * z) ** 2 + y**2 + x**2 < 64) + 10, rng, psf)
    optics = "widefield:na=1.4,wavelength=0.52,spacing=0.25/0.1/0.1"
    result = px.deblur(image, optics, steps=50)
    assert result.image[-8:].mean() - 120 < 0.2 * (image[-8:].mean() - 120)
    assert result.image.mean() == pytest.approx(image.mean(), rel=1e-4)
    again = px.deblur(image, result.psf, **result.settings).image
    np.testing.assert_allclose(again, result.image, rtol=1e-3)


def test_blank_planes_and_borders_are_no_data_and_stay_as_they_were():
    image = case("spots").image.copy()
    image[-1] = image[3, :2] = image[5, :, -3:] = 0
    result = px.deblur(image, PSF, steps=10)
    declared = px.deblur(np.where(image == 0, np.nan, image), PSF, steps=10).image
    np.testing.assert_array_equal(result.image, np.nan_to_num(declared))
    assert "2,156 blank voxels" in result.warnings[0]


def test_a_stack_with_few_photons_has_no_blanks(rng):
    image = rng.poisson(np.linspace(0, 1, 12)[:, None, None] ** 4, (12, 44, 44))
    assert not any("blank" in text for text in px.deblur(image, PSF, steps=2).warnings)


def test_stars_get_no_dark_rings_and_a_photograph_is_not_taken_for_them(rng):
    stars = (rng.random((96, 96)) < 2e-3) * 10 ** rng.uniform(3, 5, (96, 96))
    image = rng.poisson(ndimage.gaussian_filter(stars, 2) + 200)
    result = px.deblur(image, "gaussian:2")
    assert result.image.min() > 190
    assert result.image.mean() == pytest.approx(image.mean(), rel=0.01)
    assert not shows_points(camera()[None] * 1.0, result.psf)

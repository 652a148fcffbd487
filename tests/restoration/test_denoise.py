"""denoise with its default prior: quality, and how a run behaves."""

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage.io import imread
from skimage.restoration import denoise_nl_means

import napari_proximal as px
from napari_proximal.restoration.denoisers.bm3d import _filter
from napari_proximal.solvers import _driver
from tests.restoration.pictures import (
    astronaut,
    camera,
    psnr,
    with_grain,
    with_impulses,
    with_photons,
)


def test_the_default_beats_non_local_means_given_the_true_sigma():
    clean = camera(128)
    noisy = with_grain(clean, 25)
    peer = denoise_nl_means(noisy, 5, 6, h=15, sigma=25)
    result = px.denoise(noisy)
    assert (result.history.status, result.converged) == ("finished", True)
    assert psnr(result.image, clean) > psnr(peer, clean) + 0.4


@pytest.mark.parametrize("prior", ["auto", "tv"])
@pytest.mark.parametrize("sigma", [3, 12, 50])
def test_the_estimated_weight_is_near_the_best(prior, sigma):
    clean = camera(160)
    noisy = with_grain(clean, sigma)
    scores = [
        psnr(px.denoise(noisy, prior=prior, smoothing=factor).image, clean)
        for factor in (1, 0.6, 0.8, 1.25, 1.6)
    ]
    assert scores[0] > max(scores) - 0.3


@pytest.mark.parametrize("name", ["peppers", "starfish"])
def test_faint_noise_on_a_photograph_with_or_without_grain_gets_a_good_weight(data, name):
    clean = imread(data / "photos" / f"{name}.png").astype(np.float32)
    noisy = with_grain(clean, 2)
    scores = [psnr(px.denoise(noisy, smoothing=k).image, clean) for k in (1, 0.75, 0.87, 1.15, 1.3)]
    assert scores[0] > max(scores) - 0.3


@pytest.mark.parametrize("noise", ["gaussian", "impulse", "uniform", "poisson"])
def test_a_clean_image_comes_back_almost_unchanged(noise):
    assert psnr(px.denoise(camera(160), noise=noise).image, camera(160)) > 42


@pytest.mark.parametrize("noise", ["gaussian", "uniform", "poisson"])
@pytest.mark.parametrize("name", ["disc", "squares", "text"])
def test_a_clean_drawing_is_not_taken_for_noise(name, noise):
    rows, columns = np.indices((96, 96))
    page = Image.new("L", (96, 96), 230)
    ImageDraw.Draw(page).text((2, 0), "Clean text, line\nafter line of it.\n" * 3, fill=20)
    drawing = {
        "disc": 50 + 150 * (np.hypot(rows - 40, columns - 50) < 30),
        "squares": 255 * ((rows // 5 + columns // 5) % 2),
        "text": np.asarray(page),
    }[name]
    np.testing.assert_allclose(px.denoise(drawing, noise=noise).image, drawing, atol=0.5)


def test_a_saturated_line_is_kept_and_a_hot_pixel_is_not():
    clean = np.minimum(camera(), 240)
    clean[40:42] = 255
    noisy = clean.copy()
    noisy[70, 20] = 255
    assert np.abs(px.denoise(noisy, noise="impulse", sigma=0).image - clean)[38:].max() < 30


@pytest.mark.parametrize("prior", ["auto", "tv"])
def test_colour_is_restored_jointly(prior):
    clean = astronaut()
    noisy = with_grain(clean, 25)
    apart = np.dstack([px.denoise(noisy[..., k], prior=prior).image for k in range(3)])
    joint = px.denoise(noisy, prior=prior, channel_axis=-1).image
    assert psnr(joint, clean) > psnr(apart, clean) + 0.3


def test_grey_stored_as_colour_is_denoised_as_grey():
    noisy = with_grain(camera(), 20)
    result = px.denoise(np.dstack([noisy] * 3), channel_axis=-1).image
    np.testing.assert_allclose(result, np.dstack([px.denoise(noisy).image] * 3), atol=0.05)


def test_bands_of_unlike_scale_and_noise_all_gain():
    scales = np.array([1, 1, 1, 40, 0.02])
    clean = np.dstack([astronaut(), astronaut()[..., :2]]) * scales
    noisy = with_grain(clean, np.array([20, 8, 20, 20, 20]) * scales)
    result = px.denoise(noisy, channel_axis=-1).image
    assert ((result - clean).std(axis=(0, 1)) < 0.7 * (noisy - clean).std(axis=(0, 1))).all()


@pytest.mark.parametrize(
    ("prior", "share", "random_valued", "margin"),
    [("auto", 0.4, False, 6), ("auto", 0.2, True, 2), ("tv", 0.4, False, 0)],
)
def test_impulses_are_removed_better_than_by_a_median(prior, share, random_valued, margin):
    clean = camera()
    noisy = with_impulses(clean, share, random_valued)
    best = max(psnr(ndimage.median_filter(noisy, size), clean) for size in (3, 5, 7))
    assert psnr(px.denoise(noisy, noise="impulse", prior=prior).image, clean) > best + margin


@pytest.mark.parametrize(
    ("prior", "gain", "offset"), [("auto", 60, 0), ("auto", 4, 100), ("tv", 4, 100)]
)
def test_photon_noise_is_removed_without_bias(prior, gain, offset):
    clean = camera(128)
    noisy = with_photons(clean, gain, offset)
    result = px.denoise(noisy, noise="poisson", prior=prior).image - offset
    widths = (0.5, 0.7, 1, 1.4, 2, 3)
    best = max(psnr(ndimage.gaussian_filter(noisy - offset, width), clean) for width in widths)
    assert psnr(result, clean) > best + (1 if prior == "auto" else 0)
    assert result.mean() == pytest.approx(clean.mean(), rel=0.025)


@pytest.mark.parametrize("prior", ["auto", "tv"])
def test_uniform_noise_moves_no_pixel_further_than_it_can(prior, rng):
    clean = camera()
    noisy = clean + rng.uniform(-30, 30, clean.shape)
    result = px.denoise(noisy, noise="uniform", prior=prior).image
    assert np.abs(result - noisy).max() < 34
    assert psnr(result, clean) > psnr(noisy, clean) + 4


def test_varying_noise_is_removed_about_as_well_as_with_its_map():
    clean, level = camera(192), np.linspace(4, 40, 192) * np.ones((192, 1))
    noisy = with_grain(clean, level)
    found, known, even = (
        psnr(px.denoise(noisy, **options).image, clean)
        for options in ({}, {"weight_map": 1 / level}, {"varying": False})
    )
    assert found > known - 0.5
    assert found > even + 2


@pytest.mark.parametrize("prior", ["auto", "tv", "dual-tree"])
def test_a_larger_weight_smooths_more(prior):
    noisy = with_grain(camera(64), 20)
    results = [px.denoise(noisy, prior=prior, weight=w).image for w in (0, 5, 20, 80)]
    np.testing.assert_allclose(results[0], noisy, atol=1e-3)
    assert (np.diff([np.abs(np.diff(result)).sum() for result in results]) < 0).all()


def test_smoothing_scales_the_estimate_but_not_a_given_weight():
    noisy = with_grain(camera(48), 20)
    plain = px.denoise(noisy).settings["weight"]
    assert px.denoise(noisy, smoothing=1.5).settings["weight"] == pytest.approx(1.5 * plain)
    assert px.denoise(noisy, smoothing=1.5, weight=7).settings["weight"] == 7


def test_progress_previews_and_history_follow_the_passes():
    seen = []
    noisy = with_impulses(astronaut(40), 0.3)
    result = px.denoise(
        noisy,
        noise="impulse",
        channel_axis=-1,
        on_step=lambda p: (
            seen.append((p.iteration, p.fraction, p.preview())) if p.preview else None
        ),
    )
    assert [step[0] for step in seen] == result.history.iteration
    assert seen[-1][1] == 1
    assert np.isfinite(result.history.objective).all()
    np.testing.assert_array_equal(seen[-1][2], result.image)


def test_cancelling_keeps_the_result_so_far():
    clean = camera()
    result = px.denoise(with_grain(clean, 25), on_step=lambda p: p.iteration == 1)
    assert (result.history.status, result.history.iteration) == ("cancelled", [1])
    assert psnr(result.image, clean) > 27


def test_a_long_pass_can_be_cancelled_halfway(monkeypatch):
    monkeypatch.setattr(_driver, "_PATIENCE", 0)
    monkeypatch.setattr(_filter, "_BATCH", 1)
    noisy = with_grain(camera(), 25)
    result = px.denoise(noisy, on_step=lambda _: True)
    assert (result.history.status, len(result.history)) == ("cancelled", 0)
    np.testing.assert_array_equal(result.image, noisy)


@pytest.mark.parametrize("noise", ["gaussian", "impulse"])
@pytest.mark.parametrize(("tol", "max_iter"), [(0, 1), (0, 2), (0, 25), (None, 1)])
def test_the_default_prior_honours_max_iter(noise, tol, max_iter):
    result = px.denoise(with_grain(camera(32), 20), noise=noise, tol=tol, max_iter=max_iter)
    assert (result.history.iteration[-1], result.history.status) == (max_iter, "limit")


def test_a_volume_is_smoothed_along_its_planes_as_the_spacing_allows():
    clean = np.broadcast_to(camera(40), (12, 40, 40))
    noisy = with_grain(clean, 25)
    near, far = (px.denoise(noisy, prior="tv", spacing=(gap, 1, 1)) for gap in (1, 20))
    assert psnr(px.denoise(noisy).image, clean) > psnr(near.image, clean)
    assert psnr(near.image, clean) > psnr(far.image, clean) + 0.5


@pytest.mark.parametrize("alpha", [np.full((96, 96), 255.0), 255 * np.tri(96)], ids=["flat", "cut"])
def test_a_channel_without_noise_is_left_alone_and_harms_no_other(alpha):
    noisy = with_grain(astronaut(), 15)
    result = px.denoise(np.dstack([noisy, alpha]), channel_axis=-1)
    np.testing.assert_array_equal(result.image[..., 3], alpha)
    alone = px.denoise(noisy, channel_axis=-1).image
    assert psnr(result.image[..., :3], astronaut()) > psnr(alone, astronaut()) - 0.1
    settings = result.settings | {"prior": "tv", "weight": None}
    convex = px.denoise(np.dstack([noisy, alpha]), **settings).image
    np.testing.assert_allclose(convex[..., 3], alpha, atol=1e-3)


def test_an_enormous_weight_gives_no_nan():
    assert np.isfinite(px.denoise(with_grain(camera(32), 20), weight=1e30).image).all()

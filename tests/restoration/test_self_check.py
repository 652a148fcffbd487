"""What Denoise checks on the image itself, and the harm that this must prevent."""

import numpy as np
import pytest
import skimage.data
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, optimize
from skimage.restoration import denoise_nl_means, denoise_wavelet

import napari_proximal as px
from napari_proximal._catalog import find_tool
from napari_proximal.restoration import _channels
from napari_proximal.restoration._filters import correlated, smoothed
from napari_proximal.restoration._quantile import median, quantile
from napari_proximal.restoration.denoisers.bm3d import _filter
from napari_proximal.restoration.priors import _blend
from napari_proximal.restoration.priors._blend import blended, corrections, erased, light_lost
from napari_proximal.restoration.priors._trial import try_filter
from napari_proximal.tiling import process_scene
from tests.restoration.pictures import camera, psnr, with_grain, with_impulses
from tests.restoration.test_real_noise import error, read

estimated = find_tool("denoise").estimated


def field(rng, width, shape=(160, 160)):
    values = ndimage.gaussian_filter(rng.normal(size=shape), width)
    return values / values.std()


@pytest.mark.parametrize("scale", [0, 2, 4])
def test_the_smoothing_is_the_b_spline_and_keeps_the_mean(scale, rng):
    image, taps = rng.random((2, 21, 70)), np.zeros(4 * 2**scale + 1)
    taps[:: 2**scale] = np.array([1, 4, 6, 4, 1]) / 16
    expected = ndimage.correlate1d(ndimage.correlate1d(image, taps, 1), taps, 2)
    np.testing.assert_allclose(smoothed(image, scale), expected, rtol=1e-5)
    assert smoothed(image, scale).mean() == pytest.approx(image.mean())


@pytest.mark.parametrize("shape", [(1, 1), (3, 2), (2, 31, 70)])
@pytest.mark.parametrize("mode", ["reflect", "constant"])
def test_a_filter_that_drops_pixels_is_scipys(shape, mode, rng):
    image, taps = rng.random(shape), rng.random(8)
    expected = ndimage.correlate(image, np.outer(taps, taps), mode=mode, origin=-1, axes=(-2, -1))
    found = correlated(image, taps, 3, every=2, mirrors=mode == "reflect")
    np.testing.assert_allclose(found, expected[..., ::2, ::2], rtol=1e-5)


def test_a_trial_finds_the_errors_and_the_amounts_that_the_truth_gives(rng):
    truth = (3 * field(rng, 1.5, (256, 256)))[None]
    noisy = truth + rng.normal(size=truth.shape)

    def apply(image):
        return ndimage.gaussian_filter(image, (0, 2, 2))

    probe = rng.normal(size=truth.shape)
    amounts, errors = try_filter(noisy, apply, probe, np.ones_like, [np.arange(1)], 1.0)
    terms, light = list(corrections(noisy, apply(noisy), 1.0)), light_lost(noisy, apply(noisy))
    results = blended(noisy, apply(noisy), 1.0, amounts[0]), apply(noisy) + light, noisy
    true = [1 + error(result, truth) ** 2 for result in results]
    assert errors / truth.size == pytest.approx(true[::2], rel=0.02)
    design, wanted = np.reshape(terms, (len(terms), -1)).T, (truth - results[1]).ravel()
    best = optimize.lsq_linear(design, wanted, (0, 1))
    assert true[0] - 1 < 1.02 * np.mean(best.fun**2) < 0.7 * (true[1] - 1)


@pytest.mark.parametrize(
    "drawing",
    [
        lambda rng: skimage.data.page() > 120,
        lambda rng: skimage.data.checkerboard(),
        lambda rng: np.kron(rng.random((40, 40)) < 0.5, np.ones((4, 4))),
        lambda rng: ndimage.label(field(rng, 2) > 0.5)[0],
        lambda rng: np.abs(np.sin(6 * field(rng, 8))) < 0.15,
    ],
    ids=["scan", "checkerboard", "barcode", "labels", "contours"],
)
def test_a_drawing_is_left_as_it_is(drawing, rng):
    image = drawing(rng)
    result = px.denoise(image)
    np.testing.assert_array_equal(result.image, image)
    assert "drawing" in result.notes[1]


def print_of(size):
    page = Image.new("L", (160, 160), 255)
    text = "The quick brown fox, jumps over; the lazy dog\n" * 20
    ImageDraw.Draw(page).text((2, 0), text, 0, ImageFont.load_default(size), spacing=1)
    return np.asarray(page, np.float32)


@pytest.mark.parametrize("size", [12, 20])
def test_dense_print_is_not_taken_for_its_noise(size):
    noisy = with_grain(print_of(size), 8)
    assert error(px.denoise(noisy).image, print_of(size)) < 0.8 * 8


@pytest.mark.parametrize(("ink", "paper"), [(25, 235), (235, 25)])
@pytest.mark.parametrize(("size", "sigma"), [(7, 3), (9, 20), (14, 3), (14, 20)])
def test_print_that_leaves_no_blank_block_is_not_erased(size, sigma, ink, paper):
    page = Image.new("L", (256, 256), paper)
    letters = np.random.default_rng(1).choice(list("etaoinshrdlucmfwypvbgk    "), (40, 90))
    for row, line in enumerate(letters):
        place = 2, row * int(1.25 * size)
        ImageDraw.Draw(page).text(place, "".join(line), ink, ImageFont.load_default(size))
    page = np.asarray(page, np.float32)
    assert error(px.denoise(with_grain(page, sigma)).image, page) < 1.02 * sigma


def test_salt_and_pepper_go_and_the_ink_stays():
    page = 255.0 * (print_of(12) > 140)
    noisy = with_impulses(page, 0.03)
    result = px.denoise(noisy, noise="impulse").image
    assert np.mean(result[page == 0] > 128) < 0.1
    assert np.mean(result[(page == 255) & (noisy == 0)] < 128) < 0.35


@pytest.mark.parametrize(("size", "is_bilevel", "gain"), [(20, False, 5), (12, True, 0.5)])
def test_salt_and_pepper_on_print_is_found_unasked(size, is_bilevel, gain):
    page = 255.0 * (print_of(size) > 140) if is_bilevel else print_of(size)
    noisy = with_impulses(page, 0.05)
    assert psnr(px.denoise(noisy).image, page) > psnr(noisy, page) + gain


@pytest.mark.parametrize("is_clipped", [False, True])
@pytest.mark.parametrize(
    "page",
    [
        lambda: skimage.data.page() > 120,
        lambda: print_of(9) > 140,
        lambda: np.asarray(Image.fromarray(camera().astype(np.uint8)).convert("1")),
    ],
    ids=["scan", "fine print", "dither"],
)
def test_lone_dots_of_ink_are_not_taken_for_the_grain_on_them(page, is_clipped):
    clean = 255.0 * page()
    noisy = with_grain(clean, 8).clip(*((0, 255) if is_clipped else (-np.inf, np.inf)))
    assert psnr(px.denoise(noisy).image, clean) > psnr(noisy, clean) - 0.1


def test_grain_that_was_enlarged_by_repeating_pixels_is_no_drawing():
    clean, noisy = (np.kron(x, np.ones((2, 2))) for x in (camera(), with_grain(camera(), 15)))
    assert psnr(px.denoise(noisy).image, clean) > psnr(noisy, clean) + 4


@pytest.mark.parametrize("has_photons", [False, True])
def test_stars_are_counted_as_photons_only_if_they_are_noisier_than_the_sky(has_photons, rng):
    stars = 20 + 5000 * (rng.random((96, 96)) < 3e-3)
    blurred = ndimage.gaussian_filter(stars * 1.0, 1.5)
    image = rng.poisson(blurred) if has_photons else rng.normal(blurred, 1)
    result = px.deblur(image, "gaussian:1.5")
    assert result.settings["noise"] == ("poisson" if has_photons else "gaussian")
    assert result.image.min() > 18


def test_noise_that_was_clipped_at_zero_follows_its_curve(rng):
    truth = 60 * field(rng, 7, (256, 256))
    settings = estimated(np.maximum(rng.normal(truth, 15), 0))
    brightness, factors = np.transpose(settings["noise_curve"][0])
    levels = settings["sigma"] * np.interp([1, 60], brightness, factors)
    assert levels == pytest.approx([4, 15], abs=2)


def test_photons_in_spots_on_a_black_ground_are_found(rng):
    truth = 100 * ndimage.gaussian_filter(1.0 * (rng.random((200, 200)) < 0.002), 1.3)
    settings = estimated(rng.poisson(truth))
    assert (settings["noise"], settings["gain"]) == ("poisson", pytest.approx(1, rel=0.3))


def test_speckle_that_is_sampled_finely_is_found(rng):
    fading = np.mean([field(rng, 1.1, (200, 200)) ** 2 for _ in range(8)], axis=0)
    settings = estimated((camera(200) + 5) * fading)
    assert (settings["noise"], settings["correlated"]) == ("speckle", True)


def test_a_texture_that_every_colour_shows_is_not_grain():
    slide = skimage.data.immunohistochemistry()[128:384, 128:384]
    assert estimated(slide, channel_axis=-1)["sigma"] < 2.5


@pytest.mark.parametrize("rate", [0.02, 0.2, 2])
def test_few_photons_are_found_and_their_light_is_kept(rate, rng):
    truth = rate * np.exp(0.8 * field(rng, 8))
    counts = rng.poisson(truth)
    result = px.denoise(counts)
    assert result.settings["noise"] == "poisson"
    assert result.settings["gain"] == pytest.approx(1, rel=0.15)
    assert error(result.image, truth) < 0.25 * error(counts, truth)
    assert result.image.mean() == pytest.approx(counts.mean(), rel=0.01)
    assert result.image.min() >= 0
    assert result.notes[-1].startswith(f"Light: a mean of {counts.mean():.4g} in")


def test_the_gain_is_found_under_read_noise_and_is_not_called_speckle(rng):
    photons = 40 * np.maximum(field(rng, 6) - 0.5, 0) + 0.3
    image = 100 + 6 * rng.poisson(photons) + rng.normal(0, 6, photons.shape)
    settings = estimated(image)
    assert (settings["noise"], settings["gain"]) == ("poisson", pytest.approx(6, rel=0.1))


def test_speckle_is_found_despite_a_few_negative_values(rng):
    image = np.exp(0.6 * field(rng, 6)) * rng.gamma(4, 1 / 4, (160, 160))
    image[rng.random(image.shape) < 0.001] = -0.02
    settings = estimated(image)
    assert (settings["noise"], settings["looks"]) == ("speckle", pytest.approx(4, rel=0.2))


def test_spots_that_show_only_over_several_planes_are_kept(rng):
    truth = np.zeros((12, 64, 64))
    truth[6, 8::16, 8::16] = 1
    truth = ndimage.gaussian_filter(truth, 1.1)
    truth *= 3.5 / truth.max()
    noisy, spots = truth + rng.normal(size=truth.shape), truth == truth.max()
    result = px.denoise(noisy).image
    assert result[spots].mean() > ndimage.gaussian_filter(noisy, 1)[spots].mean()
    assert result[:2].max() < 0.3 * 3.5


@pytest.mark.parametrize("rate", [0.01, 0.3, 100])
@pytest.mark.parametrize("shape", [(400, 400), (10, 128, 128)])
def test_noise_alone_has_no_spot_to_put_back(shape, rate, rng):
    noise = rng.poisson(rate, shape) - rate
    assert not np.any(erased(noise, np.full(shape, rate, float), 5.0))


@pytest.mark.parametrize("is_missing", [False, True])
def test_ground_without_noise_makes_no_spots_of_the_noise_elsewhere(is_missing, rng):
    removed, variance = rng.standard_normal((256, 256), np.float32), np.ones((256, 256), np.float32)
    removed[:180] *= 0.01
    variance[:180] = not is_missing
    assert not np.any(erased(removed, variance, 5))


@pytest.mark.parametrize("others", [1, 2])
def test_a_spot_of_one_stain_stays_out_of_like_stains(others):
    shared, spots = ndimage.gaussian_filter(camera(128), 0.7), np.zeros((128, 128))
    spots[8::16, 8::16] = 360
    spots = ndimage.gaussian_filter(spots, 1.2)
    stains = with_grain(np.array([shared + spots, *[shared] * others]), 10)
    result = px.denoise(stains, channel_axis=0)
    assert abs(np.sum((result.image[1] - shared) * spots)) < 0.05 * np.sum(spots**2)


def test_a_widefield_frame_beats_any_gaussian_filter(data):
    noisy, mean = (read(data / f"noisy/widefield/030_0_{kind}.png") for kind in ("real", "mean"))
    truth = np.polyval(np.polyfit(mean.ravel(), noisy.ravel(), 1), mean)
    result = px.denoise(noisy)
    best = max(psnr(ndimage.gaussian_filter(noisy, width), truth) for width in (1, 1.4, 2))
    assert psnr(result.image, truth) > best + 0.7
    assert any("chose this strength" in note for note in result.notes)
    np.testing.assert_array_equal(px.denoise(noisy, **result.settings).image, result.image)


def test_tiles_and_holes_do_not_change_what_is_put_back(rng):
    truth = np.zeros((192, 192))
    truth[12::24, 12::24] = 120
    truth = ndimage.gaussian_filter(truth, 1.3) + 6 * np.exp(0.4 * field(rng, 9, truth.shape))
    counts = rng.poisson(truth).astype(np.float32)
    whole = px.denoise(counts).image
    assert error(np.asarray(process_scene(px.denoise, counts, tile=96).image), whole) < 0.05
    counts[100:104, 70:74] = np.nan
    assert error(px.denoise(counts).image[:64], whole[:64]) < 0.15


@pytest.mark.parametrize("count", [1, 2, 7, 100])
def test_quantiles_are_those_of_numpy(count, rng):
    rows, shares = rng.normal(size=(3, count)).round(1), [0, 0.3, 0.99, 1]
    np.testing.assert_allclose(quantile(rows, shares), np.quantile(rows, shares, 1).T, atol=1e-12)
    np.testing.assert_array_equal(median(rows), np.median(rows, 1))


def test_strips_bands_and_tiles_leave_no_seam(monkeypatch, rng):
    rows, columns = np.indices((331, 140))
    clean = np.array([60 + 50 * np.sin(rows / k) * np.cos(columns / 7) for k in (3, 5, 9)])
    noisy = rng.poisson(clean).astype(np.float32)
    options = {"correlated": True, "noise": "poisson", "blend": np.full((3, 5, 2), 0.5)}
    whole = px.denoise(noisy, channel_axis=0, **options).image
    monkeypatch.setattr(_filter, "_STRIP", 2)
    monkeypatch.setattr(_channels, "_BAND", 20_000)
    monkeypatch.setattr(_blend, "_TILE", 100)
    parts = px.denoise(noisy, channel_axis=0, **options).image
    np.testing.assert_allclose(parts, whole, atol=2e-3)


def test_corrections_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="blend must be 1×5×2"):
        px.denoise(camera(32), blend=[[[0.5, 0.5]]])


@pytest.mark.parametrize(
    "denoiser",
    [
        lambda x, sigma: denoise_nl_means(x, 5, 4, 0.7 * sigma),
        lambda x, sigma: denoise_wavelet(x, sigma=sigma),
    ],
    ids=["non-local means", "wavelets"],
)
def test_a_denoiser_that_removes_less_than_it_is_told_still_deblurs(denoiser):
    psf = np.ones((5, 5)) / 25
    blurred = with_grain(ndimage.convolve(camera(), psf), 2.5)
    result = px.deblur(blurred, psf, denoiser=denoiser)
    assert psnr(result.image, camera()) > psnr(blurred, camera()) + 1.5


def test_a_wavelet_denoiser_helps_under_stronger_noise_too():
    blurred = with_grain(ndimage.gaussian_filter(camera(), 1), 6)
    result = px.deblur(blurred, "gaussian:1", denoiser=lambda x, s: denoise_wavelet(x, sigma=s))
    assert psnr(result.image, camera()) > psnr(blurred, camera()) + 0.5


def test_a_denoiser_that_removes_nothing_is_refused():
    with pytest.raises(ValueError, match="leaves 100% of the noise"):
        px.deblur(with_grain(camera(32), 3), "gaussian:1", denoiser=lambda x, sigma: x)


def test_noise_that_follows_the_place_is_not_given_a_curve_of_brightness(data):
    truth = read(data / "photos" / "monarch.png")
    settings = estimated(with_grain(truth, np.linspace(5, 40, 256)))
    assert (settings["varying"], settings["noise_curve"]) == (True, None)

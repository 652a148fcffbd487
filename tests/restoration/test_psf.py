import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, special

from napari_proximal.restoration import check_psf, edge_width, is_psf_model, psf_from_model


def covariance(psf):
    return np.cov(np.indices(psf.shape).reshape(psf.ndim, -1), aweights=psf.ravel(), ddof=0)


@pytest.mark.parametrize("text", ["gaussian:1.5", "disc:2.6", "motion:9,30", "airy:2", "disc:0"])
def test_models_are_centred_and_sum_to_one(text):
    psf = psf_from_model(text)
    assert psf.sum() == pytest.approx(1)
    assert_allclose(psf, psf[::-1, ::-1], atol=1e-12)
    assert is_psf_model(text)
    assert not is_psf_model("C:/psfs/gaussian.tif")


def test_models_have_the_stated_size():
    assert_allclose(covariance(psf_from_model("gaussian:1,3")), np.diag([1, 9]), atol=0.15)
    assert 1 / psf_from_model("disc:5").max() == pytest.approx(np.pi * 25, rel=0.01)
    variances, axes = np.linalg.eigh(covariance(psf_from_model("motion:21,30")))
    assert variances[1] == pytest.approx(21**2 / 12, rel=0.02)
    assert np.degrees(np.arctan(-axes[0, 1] / axes[1, 1])) == pytest.approx(30, abs=1)
    airy = psf_from_model("airy:8")
    assert airy[len(airy) // 2, len(airy) // 2 :][:13].argmin() == 8


def test_any_kernel_is_normalised_and_given_the_axes_of_the_image():
    kernel = np.array([[1, 2], [0, 5]], ">u2")
    assert_allclose(check_psf(kernel, (3, 9, 9)), kernel / 8)
    assert_allclose(check_psf(np.dstack([kernel] * 3), (3, 9, 9)), kernel / 8)
    assert check_psf(kernel, (1, 4, 9, 9)).shape == (1, 2, 2)
    assert check_psf("gaussian:1", (1, 9, 9, 9)).shape == (7, 7, 7)
    assert check_psf("gaussian:1", (1, 1, 30)).shape == (1, 7)


@pytest.mark.parametrize(
    ("psf", "message"),
    [
        (np.zeros((3, 3)), "zero everywhere"),
        (np.array([[1, -1]]), "sums to zero"),
        (np.ones((65, 65)), r"\(65×65\) is larger than the image \(48×48\)"),
        (np.full((3, 3), np.nan), "NaN"),
        (np.ones((5, 5, 5)), "3 axes"),
        (1.5, "gaussian:1.5"),
        (None, "No PSF"),
        ("gausian:2", "Did you mean 'gaussian'"),
        ("motion", "motion:9,30"),
        ("disc:-1", "negative"),
        ("gaussian:1e9", "too large"),
        ("gaussian:20", "smaller"),
    ],
)
def test_bad_psfs_are_refused_with_their_cause(psf, message):
    with pytest.raises(ValueError, match=message):
        check_psf(psf, (1, 48, 48))


def blurred_edge(width, angle, rng):
    rows, columns = np.indices((128, 128)) - 64
    sharp = np.clip(columns * np.cos(angle) + rows * np.sin(angle) + 0.5, 0, 1)
    return ndimage.gaussian_filter(sharp, width) + rng.normal(0, 0.01, sharp.shape)


@pytest.mark.parametrize("width", [0.8, 2, 5])
@pytest.mark.parametrize(
    "line",
    [[(34, 69), (94, 61)], [(64, 40), (66, 90)], [(40, 36), (40, 92), (90, 92), (90, 36)]],
    ids=["along", "across", "rectangle"],
)
def test_edge_width_finds_the_gaussian(width, line, rng):
    assert edge_width(1e-9 * blurred_edge(width, 0.12, rng), line) == pytest.approx(width, rel=0.05)


def test_edge_width_sees_an_edge_of_hue_beside_missing_pixels(rng):
    edge = blurred_edge(1.5, -0.1, rng)
    image = np.dstack([edge, 1 - edge, 0 * edge])
    image[60:64, 50:70] = np.nan
    assert edge_width(image, [(30, 61), (100, 68)], channel_axis=2) == pytest.approx(1.5, rel=0.05)


def test_edge_width_refuses_what_is_not_an_edge(rng):
    ramp = special.expit(np.indices((64, 64))[1] / 200)
    for image in (rng.random((64, 64)), np.ones((64, 64)), ramp):
        with pytest.raises(ValueError, match="no clean edge"):
            edge_width(image, [(10, 30), (50, 34)])
    with pytest.raises(ValueError, match="too few pixels"):
        edge_width(ramp, [(200, 200), (250, 204)])

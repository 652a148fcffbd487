import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from scipy import fft

import napari_proximal as px
from tests.restoration.pictures import GREY, psnr


@pytest.mark.parametrize("factor", [1.5, 2, 3])
def test_beats_bicubic_and_shrinks_back_to_its_source(factor):
    small = px.degrade(GREY, damage="shrink", factor=factor).image
    result = px.zoom(small, factor).image
    bicubic = Image.fromarray(small).resize(GREY.shape, Image.Resampling.BICUBIC)
    assert psnr(result, GREY) > psnr(bicubic, GREY) + 0.5
    assert_allclose(px.degrade(result, damage="shrink", factor=factor).image, small, atol=0.01)


@pytest.mark.parametrize("prior", ["auto", "tv"])
def test_the_fourier_model_keeps_the_low_frequencies(prior):
    small = GREY[:21, :30]
    spectrum = fft.dctn(px.zoom(small, 2, model="fourier", prior=prior).image, norm="ortho")
    assert_allclose(spectrum[:21, :30] / 2, fft.dctn(small, norm="ortho"), atol=0.01)
    assert np.abs(spectrum[21:]).max() > 1


@pytest.mark.parametrize("options", [{}, {"model": "fourier", "boundary": "periodic"}])
@pytest.mark.parametrize("factor", [2, 2.5])
def test_a_spot_stays_where_it_was(options, factor):
    def centre(image):
        grid = (np.indices(image.shape) + 0.5) / np.reshape(image.shape, (2, 1, 1))
        return (grid * image).sum(axis=(1, 2)) / image.sum()

    rows, columns = np.indices((24, 30))
    spot = np.exp(-((rows - 9) ** 2 + (columns - 18) ** 2) / 8)
    assert_allclose(centre(px.zoom(spot, factor, **options).image), centre(spot), atol=1e-3)


def test_a_drawing_overshoots_by_at_most_five_percent():
    rows, columns = np.indices((30, 30))
    drawing = 100.0 * ((np.hypot(rows - 12, columns - 9) < 6) | (columns > 21))
    result = px.zoom(drawing, 3).image
    assert result.min() > -5.01
    assert result.max() < 105.01


def test_a_psf_is_removed_too():
    small = px.degrade(GREY, damage="shrink", psf="gaussian:1.2", sigma=1).image
    sharp = px.zoom(small, 2, psf="gaussian:1.2")
    assert sharp.settings["sigma"] > 0
    assert psnr(sharp.image, GREY) > psnr(px.zoom(small, 2).image, GREY) + 1.5


def test_impossible_factors_are_refused():
    with pytest.raises(ValueError, match="GiB of memory"):
        px.zoom(GREY, 1e4)
    with pytest.raises(ValueError, match="at most 10000"):
        px.zoom(GREY, 1e300)
    with pytest.raises(ValueError, match="at least 1"):
        px.zoom(GREY, 0.5)


def test_the_blocks_of_a_jpeg_are_not_enlarged():
    small = GREY.reshape(48, 2, 48, 2).mean(axis=(1, 3))
    copy = px.degrade(small, damage="jpeg", quality=25).image
    allowed, plain = (px.zoom(copy, deblock=deblock).image for deblock in (None, False))
    assert psnr(allowed, GREY) > psnr(plain, GREY) + 0.5

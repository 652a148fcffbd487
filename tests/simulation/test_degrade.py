from io import BytesIO

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import ndimage

import napari_proximal as px
from napari_proximal._core import describe
from napari_proximal.restoration import edge_width
from napari_proximal.simulation import _samples
from tests.restoration.pictures import COLOUR, GREY

DAMAGES = describe(px.degrade).parameters["damage"].choices


@pytest.mark.parametrize("damage", DAMAGES)
def test_the_settings_repeat_the_damage_and_the_seed_changes_it(damage):
    first = px.degrade(COLOUR, damage=damage, sigma=3, seed=4, channel_axis=2)
    assert_array_equal(px.degrade(COLOUR, **first.settings).image, first.image)
    other = px.degrade(COLOUR, **(first.settings | {"seed": 5}))
    assert not np.array_equal(other.image, first.image, equal_nan=True)


@pytest.mark.parametrize("damage", DAMAGES)
@given(
    rows=st.sampled_from([1, 11, 20]),
    dtype=st.sampled_from(["f4", ">f8"]),
    unit=st.sampled_from([1e-12, 1, 1e12]),
)
def test_any_shape_and_unit_with_missing_data(damage, rows, dtype, unit):
    image = (GREY[:rows, 30:45] * unit).astype(dtype)
    image[0, 0] = np.nan
    image.flags.writeable = False
    result = px.degrade(image, damage=damage).image
    assert result.dtype.itemsize == image.dtype.itemsize
    assert np.isnan(result[0, 0])
    assert np.nanmean(result) == pytest.approx(np.nanmean(image), rel=0.2, abs=0)


@pytest.mark.parametrize("noise", ["gaussian", "uniform"])
def test_the_noise_has_the_level_asked_for(noise):
    added = px.degrade(GREY, noise=noise, sigma=7).image - GREY
    assert added.std() == pytest.approx(7, rel=0.03)
    assert (np.abs(added).max() < 7 * 1.733) == (noise == "uniform")


def test_impulse_and_poisson_noise():
    assert np.mean(px.degrade(GREY, noise="impulse").image != GREY) == pytest.approx(0.4, abs=0.02)
    added = px.degrade(GREY, noise="poisson", gain=4).image - GREY
    assert np.mean(added**2 / GREY) == pytest.approx(4, rel=0.05)
    with pytest.raises(ValueError, match="needs counts"):
        px.degrade(GREY - 100, noise="poisson")


def test_blur_is_scipys_convolution():
    psf = np.array([[1, 2, 0], [0, 5, 0]]) / 8
    blurred = px.degrade(GREY, damage="blur", psf=psf, sigma=0).image
    assert_allclose(blurred, ndimage.convolve(GREY, psf), atol=1e-3)


@pytest.mark.parametrize("holes", ["scratches", "blobs", "pixels"])
def test_holes_cover_their_share(holes):
    damaged = px.degrade(GREY, damage="holes", holes=holes, share=0.3)
    assert_array_equal(np.isnan(damaged.image), damaged.parts["missing"])
    assert damaged.parts["missing"].mean() == pytest.approx(0.3, abs=0.02)


def test_the_jpeg_file_decodes_to_the_image():
    damaged = px.degrade(COLOUR, damage="jpeg", channel_axis=2)
    assert_array_equal(Image.open(BytesIO(damaged.jpeg)), damaged.image)
    with pytest.raises(ValueError, match="grey or RGB"):
        px.degrade(COLOUR[..., :2], damage="jpeg", channel_axis=2)


def test_the_samples_fit_their_tools():
    image, missing = _samples.scratched_photo()
    assert missing.shape == image.shape[:2]
    assert (image[missing] == 255).all()
    assert _samples.blurred_photo()[1].sum() == pytest.approx(1)
    values, positions, shape = _samples.scattered_samples()
    assert len(values) == len(positions)
    assert (positions < shape).all()
    decoded, content = _samples.jpeg_photo()
    assert_array_equal(Image.open(BytesIO(content)), decoded)
    assert edge_width(_samples.slanted_edge(), [(90, 61), (170, 53)]) == pytest.approx(
        1.8, abs=0.05
    )

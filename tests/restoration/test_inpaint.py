import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage.restoration import inpaint_biharmonic

import napari_proximal as px
from napari_proximal.restoration._smooth_fill import fill_smoothly
from tests.restoration.pictures import COLOUR, GREY, psnr
from tests.restoration.variation import variation


@pytest.mark.parametrize("holes", ["scratches", "pixels"])
def test_beats_biharmonic_inpainting(holes):
    damaged = px.degrade(COLOUR, damage="holes", holes=holes, share=0.25, channel_axis=2)
    peer = inpaint_biharmonic(COLOUR, damaged.parts["missing"], channel_axis=2)
    assert psnr(px.inpaint(damaged.image, channel_axis=2).image, COLOUR) > psnr(peer, COLOUR) + 0.5


@pytest.mark.parametrize("prior", ["auto", "tv", "dual-tree"])
def test_known_pixels_stay_exact_and_the_holes_content_is_ignored(prior, rng):
    image, labels = GREY[:32, :32] + 1e4 + rng.random((32, 32)), np.zeros((32, 32), int)
    labels[5:9, 3:20], labels[:, 31] = 1, 7
    result = px.inpaint(np.where(labels, np.inf, image), labels, prior=prior).image
    assert_array_equal(result[labels == 0], image[labels == 0])
    assert_array_equal(result, px.inpaint(np.where(labels, np.nan, image), prior=prior).image)


def test_tv_reaches_the_optimum(rng):
    image, holes = GREY[40:52, 40:50].astype(float), rng.random((12, 10)) < 0.4
    u = cp.Variable(image.shape)
    best = cp.Problem(cp.Minimize(variation(u)), [u[~holes] == image[~holes]]).solve()
    result = px.inpaint(image, holes, prior="tv", tol=1e-6, max_iter=5000).image
    assert variation(result).value == pytest.approx(best, rel=1e-3)


def test_a_noise_level_denoises_the_known_pixels_too():
    damaged = px.degrade(GREY, damage="holes", sigma=15)
    known = ~damaged.parts["missing"]
    result = px.inpaint(damaged.image, sigma=None)
    assert result.settings["sigma"] == pytest.approx(15, rel=0.2)
    assert psnr(result.image[known], GREY[known]) > psnr(damaged.image[known], GREY[known]) + 4


def test_an_image_without_holes_comes_back_as_it_is():
    assert_array_equal(px.inpaint(GREY, np.zeros(GREY.shape)).image, GREY)


def test_the_first_fill_follows_a_ramp_across_a_wide_hole():
    ramp = np.add.outer(np.arange(100.0), 2 * np.arange(120))[None]
    holes = np.zeros(ramp.shape, bool)
    holes[:, 20:75, 30:95] = True
    filled = np.where(holes, np.nan, ramp)
    fill_smoothly(filled, holes)
    assert_allclose(filled, ramp, atol=2)


def test_bad_masks_are_refused():
    with pytest.raises(ValueError, match=r"mask \(5×5\) does not have the shape"):
        px.inpaint(GREY, np.zeros((5, 5)))
    with pytest.raises(ValueError, match="Set channel_axis"):
        px.inpaint(COLOUR, np.zeros(COLOUR.shape[:2]))
    with pytest.raises(ValueError, match="hides every pixel"):
        px.inpaint(GREY, np.ones(GREY.shape))
    with pytest.raises(ValueError, match="Channel 1 has no known pixel"):
        px.inpaint(COLOUR * [1, np.nan, 1], channel_axis=2)

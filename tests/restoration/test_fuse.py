import cvxpy as cp
import numpy as np
import pytest
from scipy import ndimage

import napari_proximal as px
from tests.restoration.pictures import GREY, psnr
from tests.restoration.variation import variation


def test_two_views_beat_either_one():
    damaged = px.degrade(GREY, damage="views", sigma=2)
    views, psf = [damaged.image, damaged.parts["second view"]], damaged.parts["psf"]
    fused = px.fuse(views, [psf, None])
    assert fused.settings["sigmas"] == pytest.approx((2, 24), rel=0.2)
    alone = px.deblur(views[0], psf).image, px.denoise(views[1]).image
    assert psnr(fused.image, GREY) > max(psnr(image, GREY) for image in alone) + 0.7


def test_tv_minimises_the_stated_objective_with_unlike_psfs(rng):
    truth = GREY[40:50, 40:49].astype(float)
    psfs, sigmas = [np.array([[1, 2], [0, 5]]) / 8, np.array([[1, 1, 1, 0, 2]]) / 5], (2.0, 5.0)
    views = [ndimage.convolve(truth, psf) + rng.normal(size=truth.shape) for psf in psfs]

    def objective(u):
        value = 3 * variation(u)
        for psf, view, sigma in zip(psfs, views, sigmas, strict=True):
            columns = [ndimage.convolve(e.reshape(10, 9), psf).ravel() for e in np.eye(90)]
            residual = np.transpose(columns) @ cp.vec(u, "C") - view.ravel()
            value += (2 / sigma) ** 2 * cp.sum_squares(residual) / 2
        return value

    options = {"prior": "tv", "weight": 3, "boundary": "reflect", "tol": 1e-6}
    result = px.fuse(views, psfs, sigmas=sigmas, **options).image
    best = cp.Problem(cp.Minimize(objective(cp.Variable(truth.shape)))).solve()
    assert objective(result).value == pytest.approx(best, rel=1e-3)


def test_one_view_fills_the_gaps_of_another(rng):
    views = GREY + rng.normal(0, 3, (2, *GREY.shape))
    views[0, :, :40] = views[1, :, 60:] = views[:, 5, 50] = np.nan
    result = px.fuse(views).image
    assert np.argwhere(np.isnan(result)).tolist() == [[5, 50]]
    assert psnr(result[6:], GREY[6:]) > 38


def test_views_that_do_not_go_together_are_refused():
    with pytest.raises(ValueError, match=r"View 2 \(95×96\) does not have the shape"):
        px.fuse([GREY, GREY[1:]])
    with pytest.raises(ValueError, match="number of PSFs"):
        px.fuse([GREY, GREY], ["disc:1"])
    with pytest.raises(ValueError, match="sigmas must be"):
        px.fuse([GREY, GREY], sigmas=(1, -1))
    for views in (GREY, []):
        with pytest.raises(ValueError, match="list of images"):
            px.fuse(views)

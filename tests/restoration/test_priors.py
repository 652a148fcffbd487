"""The priors on differences, against cvxpy, and the user's own denoiser."""

import io

import cvxpy as cp
import numpy as np
import pytest
from PIL import Image
from scipy import fft, ndimage, sparse
from skimage.restoration import denoise_tv_chambolle

import napari_proximal as px
from napari_proximal.io import Recipe
from napari_proximal.operators import Hessian
from napari_proximal.restoration.denoisers import Denoiser
from napari_proximal.restoration.denoisers._table import DENOISERS
from napari_proximal.restoration.priors import half_quadratic
from tests.restoration.pictures import astronaut, camera, psnr, with_grain, with_photons

TIGHT = {"tol": 1e-7, "max_iter": 20_000}


def differences(prior, shape, spacing):
    """A matrix for each entry of the gradient or the Hessian, built from Kronecker products."""

    def along(axis):
        n = shape[axis]
        step = sparse.diags([np.r_[-np.ones(n - 1), 0], np.ones(n - 1)], [0, 1]) / spacing[axis]
        before, after = (
            sparse.eye(int(np.prod(part))) for part in (shape[:axis], shape[axis + 1 :])
        )
        return sparse.kron(sparse.kron(before, step), after)

    first = [along(axis) for axis in range(len(shape))]
    return first if prior == "tv" else [a.T @ a if a is b else a @ b for a in first for b in first]


def penalty(u, matrices, potential, knee):
    lengths = cp.norm(cp.vstack([matrix @ u for matrix in matrices]), 2, axis=0)
    if potential == "gaussian":
        return cp.sum_squares(lengths) / (2 * knee)
    return cp.sum(lengths if potential == "laplace" else cp.huber(lengths, knee) / (2 * knee))


@pytest.mark.parametrize("potential", ["laplace", "huber", "gaussian"])
@pytest.mark.parametrize("prior", ["tv", "hessian"])
@pytest.mark.parametrize(("shape", "spacing"), [((7, 8), (1, 1)), ((4, 5, 6), (2.5, 1, 1))])
def test_denoising_reaches_the_minimiser(prior, potential, shape, spacing, rng):
    noisy = 300 * ndimage.gaussian_filter(rng.random(shape), 1) + rng.normal(0, 8, shape)
    u = cp.Variable(noisy.size)
    smoothness = penalty(u, differences(prior, shape, spacing), potential, 6)
    best = cp.Problem(cp.Minimize(cp.sum_squares(u - noisy.ravel()) / 2 + 5 * smoothness)).solve()
    options = {"prior": prior, "potential": potential, "weight": 5, "knee": 6, "spacing": spacing}
    result = px.denoise(noisy, **options, **TIGHT)
    np.testing.assert_allclose(result.image.ravel(), u.value, atol=0.05)
    assert result.history.objective[-1] == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("shape", [(2, 5, 6), (1, 3, 4, 5), (1, 1, 7)])
def test_the_hessian_has_its_adjoint_norm_and_spectrum(shape, rng):
    hessian = Hessian(shape, (1.5, 1, 2)[: len(shape) - 1])
    x, y = rng.normal(size=shape), rng.normal(size=hessian.output_shape)
    assert np.vdot(hessian(x), y) == pytest.approx(np.vdot(x, hessian.adjoint(y)))
    axes, eigenvalues = range(1, x.ndim), hessian.spectrum()[1]
    gram = fft.idctn(eigenvalues * fft.dctn(x, axes=axes), axes=axes)
    np.testing.assert_allclose(hessian.adjoint(hessian(x)), gram, atol=1e-10)
    assert eigenvalues.max() <= hessian.norm**2


def test_the_hessian_prior_keeps_slopes_that_tv_turns_into_stairs():
    rows, columns = np.indices((64, 64))
    clean = 128 + 100 * np.sin(rows / 9) * np.cos(columns / 7)
    tv, hessian = (px.denoise(with_grain(clean, 20), prior=p).image for p in ("tv", "hessian"))
    assert psnr(hessian, clean) > psnr(tv, clean) + 1


@pytest.mark.parametrize("potential", ["huber", "gaussian"])
def test_an_estimated_knee_follows_the_images_units(potential):
    noisy = with_grain(camera(48).astype(float), 15)
    small, large = (px.denoise(k * noisy, prior="tv", potential=potential) for k in (1, 1000))
    assert large.settings["knee"] == pytest.approx(1000 * small.settings["knee"])
    np.testing.assert_allclose(large.image / 1000, small.image, atol=0.3)
    assert psnr(small.image, camera(48)) > psnr(noisy, camera(48)) + 1


def chambolle(image, sigma):
    axis = -1 if image.ndim == 3 and image.shape[-1] == 3 else None
    return denoise_tv_chambolle(image, 0.6 * sigma, channel_axis=axis)


@pytest.mark.parametrize("axis", [0, 2])
def test_a_denoiser_works_in_the_images_own_units_and_layout(axis):
    noisy = np.moveaxis(with_grain(astronaut(24).astype(float), 9) + 5000, 2, axis)
    calls = []

    def halve(image, sigma):
        calls.append((image.copy(), sigma))
        image -= (image - 5100) / 2
        return image

    result = px.denoise(noisy, sigma=9, denoiser=halve, channel_axis=axis)
    ((image, sigma),) = calls
    assert sigma == pytest.approx(9)
    np.testing.assert_allclose(image, noisy, atol=1e-3)
    np.testing.assert_allclose(result.image, (noisy + 5100) / 2, atol=1e-3)
    assert (result.history.status, result.settings["denoiser"]) == ("finished", halve)


def cases():
    clean, colour, rng = camera(48), astronaut(48), np.random.default_rng(0)
    blurred = with_grain(ndimage.gaussian_filter(clean, 1.2), 2)
    noisy, holes = with_grain(clean, 20), rng.random(clean.shape) < 0.4
    small = clean.reshape(24, 2, 24, 2).mean((1, 3))
    counts, trust = with_photons(clean, 8), np.linspace(0.5, 2, 48) * np.ones((48, 1))
    uneven = clean + (noisy - clean) / trust
    file = io.BytesIO()
    Image.fromarray(colour.astype("u1")).save(file, "jpeg", quality=15)
    volume = np.stack([camera(60)[k : k + 24, :24] for k in range(12)])
    soft = with_grain(ndimage.gaussian_filter(volume, 1), 2)
    places = np.argwhere(np.ones((48, 48)))
    return {
        "counts": (px.denoise, (counts,), {"noise": "poisson"}, counts, clean),
        "uneven": (px.denoise, (uneven,), {"weight_map": trust}, uneven, clean),
        "deblur": (px.deblur, (blurred, "gaussian:1.2"), {}, blurred, clean),
        "volume": (px.deblur, (soft, "gaussian:1"), {}, soft, volume),
        "inpaint": (px.inpaint, (clean, holes), {}, np.where(holes, clean.mean(), clean), clean),
        "zoom": (px.zoom, (small,), {}, np.kron(small, np.ones((2, 2))), clean),
        "fuse": (px.fuse, ([blurred, noisy], ["gaussian:1.2", None]), {}, blurred, clean),
        "resample": (px.resample, (noisy.ravel(), places), {"sigma": 20}, noisy, clean),
        "jpeg": (px.dequantize, (file.getvalue(),), {}, np.array(Image.open(file)), colour),
    }


@pytest.mark.parametrize("name", cases())
def test_every_tool_restores_with_the_users_denoiser(name):
    tool, inputs, options, damaged, clean = cases()[name]
    ranges = []

    def watched(image, sigma):
        assert image.ndim == clean.ndim
        ranges.append(np.quantile(image, [0.001, 0.999]))
        return chambolle(image, sigma)

    result = tool(*inputs, denoiser=watched, **options)
    assert psnr(result.image, clean) > psnr(damaged, clean) + 0.3
    np.testing.assert_allclose(ranges[-1], np.quantile(damaged, [0.001, 0.999]), atol=55)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"denoiser": lambda image, sigma: image[1:]}, "15×16 for an image of 16×16"),
        ({"denoiser": lambda image, sigma: image * np.nan}, "returned NaN"),
        ({"denoiser": lambda image, sigma: None}, "returned None"),
        ({"denoiser": "bm4d"}, "Unknown denoiser 'bm4d'. Did you mean 'bm3d'"),
        ({"denoiser": 3}, "must be a name or a function"),
        ({"denoiser": chambolle, "form": "synthesis"}, "form applies to frames"),
        ({"denoiser": chambolle, "prior": "tv"}, "Leave one of them out"),
        ({"denoiser": chambolle, "solver": "admm"}, "whole prior"),
        ({"prior": "tv", "potential": "gamma"}, "one of laplace, huber, gaussian"),
        ({"prior": "hessian+wavelet"}, "hessian is not a frame"),
    ],
)
def test_what_cannot_be_a_prior_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        px.denoise(with_grain(camera(16), 10), **options)


def test_a_recipe_refuses_to_store_a_denoiser():
    settings = px.denoise(with_grain(camera(16), 10), denoiser=chambolle).settings
    with pytest.raises(ValueError, match="cannot store the function given as denoiser"):
        Recipe("denoise", settings)


@pytest.mark.parametrize(("shape", "name"), [((32, 32), "bm3d"), ((3, 32, 32), "bm3d-along-time")])
def test_the_settings_name_the_denoiser_and_repeat_the_run(shape, name):
    noisy = with_grain(np.broadcast_to(camera(32), shape), 15)
    result = px.denoise(noisy)
    settings = Recipe("denoise", result.settings).settings
    assert settings["denoiser"] == name
    np.testing.assert_array_equal(px.denoise(noisy, **settings).image, result.image)
    assert px.denoise(noisy, **settings | {"prior": "tv"}).settings["denoiser"] is None


class Chambolle(Denoiser):
    setting = "chambolle"

    def passes(self, workspace, noisy, level, variance, count):
        level *= 1 if variance is None else variance.mean() ** 0.5
        image = denoise_tv_chambolle(noisy, 0.6 * level, channel_axis=0)
        yield from [(image, 0.0)] * count


def test_a_new_denoiser_is_one_class_and_one_row(monkeypatch):
    monkeypatch.setitem(DENOISERS, "chambolle", Chambolle())
    tool, inputs, *_ = cases()["deblur"]
    named = tool(*inputs, denoiser="chambolle")
    assert named.settings["denoiser"] == "chambolle"
    assert psnr(named.image, camera(48)) > psnr(inputs[0], camera(48)) + 0.3

    clean = np.stack([camera(32)] * 5)
    noisy = with_grain(clean, 20)
    frames, alone = (px.denoise(x, denoiser="chambolle") for x in (noisy, noisy[2]))
    assert frames.settings["denoiser"] == "chambolle-along-time"
    assert psnr(frames.image[2], clean[2]) > psnr(alone.image, clean[2]) + 1


@pytest.mark.parametrize("inertia", [0.0, 0.7])
def test_half_quadratic_splitting_reaches_the_minimum_of_its_penalty(inertia, rng):
    matrix, samples = rng.standard_normal((8, 5)), rng.standard_normal(8)
    gram, target, eye = matrix.T @ matrix, matrix.T @ samples, np.eye(5)
    *_, (found, _) = half_quadratic(
        lambda x, level: np.linalg.solve(level**2 * gram + eye, level**2 * target + x),
        lambda z, level: (z / (1 + level**2), 0.0),
        [0.5] * 200,
        np.zeros(5),
        inertia,
    )
    # The zero of the gradient of ½‖Az − f‖² + ‖z − x‖²/(2·0.5²) + ½‖x‖².
    system = np.block([[gram + 4 * eye, -4 * eye], [-4 * eye, 5 * eye]])
    np.testing.assert_allclose(found, np.linalg.solve(system, [*target, *np.zeros(5)])[5:])

"""The problems that options stand for, against cvxpy, and the options that are refused."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import ndimage

import napari_proximal as px
from napari_proximal._catalog import find_tool
from napari_proximal.operators import frame_names
from napari_proximal.solvers import solver_names
from tests.restoration.pictures import camera, psnr, with_grain
from tests.restoration.variation import variation

NOISY = with_grain(camera()[40:48, 20:29].astype(np.float64) + 50, 10)
PSF = np.array([[0.1, 0.0], [0.6, 0.3]])
TIGHT = {"prior": "tv", "tol": 1e-7, "max_iter": 20_000}


def check_optimal(result, objective, constraints=lambda u: []):
    u = cp.Variable(NOISY.shape)
    problem = cp.Problem(cp.Minimize(objective(u)), constraints(u))
    best = problem.solve()
    u.value = result.image
    assert problem.objective.value == pytest.approx(best, rel=1e-3)
    assert result.history.objective[-1] == pytest.approx(best, rel=1e-3)
    assert all(np.max(constraint.violation()) < 0.02 for constraint in problem.constraints)


@pytest.mark.parametrize(
    ("options", "data"),
    [
        ({"weight": 12}, lambda u: cp.sum_squares(u - NOISY) / 2),
        ({"weight": 0.7, "noise": "impulse"}, lambda u: cp.sum(cp.abs(u - NOISY))),
        ({"weight": 0.02, "noise": "uniform"}, lambda u: cp.max(cp.abs(u - NOISY))),
        (
            {"weight": 0.1, "noise": "poisson", "offset": 20},
            lambda u: cp.sum(cp.kl_div(NOISY - 20, u - 20)),
        ),
    ],
    ids=["gaussian", "impulse", "uniform", "poisson"],
)
def test_each_noise_minimises_its_objective_in_the_images_units(options, data):
    result = px.denoise(NOISY, **options, **TIGHT)
    check_optimal(result, lambda u: data(u) + options["weight"] * variation(u))


@pytest.mark.parametrize(
    ("noise", "p", "radius"), [("gaussian", 2, 60), ("impulse", 1, 300), ("uniform", "inf", 9)]
)
def test_a_constraint_bounds_the_norm_of_the_residual(noise, p, radius):
    result = px.denoise(NOISY, noise=noise, radius=radius, **TIGHT)
    check_optimal(result, variation, lambda u: [cp.norm(cp.vec(u - NOISY, "C"), p) <= radius])


def test_weights_of_zero_and_infinity_and_bounds_combine(rng):
    weights = rng.choice([0, 0.5, 2], NOISY.shape)
    low, high = np.quantile(NOISY, [0.2, 0.8])
    exact = (low < NOISY) & (high > NOISY) & (rng.random(NOISY.shape) < 0.2)
    result = px.denoise(
        NOISY, weight=9, weight_map=np.where(exact, np.inf, weights), lower=low, upper=high, **TIGHT
    )
    check_optimal(
        result,
        lambda u: cp.sum_squares(cp.multiply(weights, u - NOISY)) / 2 + 9 * variation(u),
        lambda u: [u >= low, u <= high, u[exact] == NOISY[exact]],
    )


@pytest.mark.parametrize(("boundary", "mode"), [("reflect", "reflect"), ("periodic", "wrap")])
def test_deblurring_minimises_its_objective(boundary, mode):
    impulses = np.eye(NOISY.size).reshape(-1, *NOISY.shape)
    matrix = np.array([ndimage.convolve(e, PSF, mode=mode).ravel() for e in impulses]).T
    check_optimal(
        px.deblur(NOISY, PSF, boundary=boundary, weight=3, **TIGHT),
        lambda u: cp.sum_squares(matrix @ cp.vec(u, "C") - NOISY.ravel()) / 2 + 3 * variation(u),
    )


@pytest.mark.parametrize("noise", ["gaussian", "impulse", "poisson"])
def test_the_default_prior_honours_weights_and_bounds(noise):
    clean = camera(48)
    noisy, weights = np.abs(with_grain(clean, 10)), np.ones((48, 48))
    weights[5:9, 5:9], noisy[5:9, 5:9] = 0, 1e3
    weights[30], noisy[30] = np.inf, 77
    result = px.denoise(noisy, noise=noise, weight_map=weights, lower=20.1, upper=190.3).image
    assert (result[30] == 77).all()
    assert np.abs(result - np.clip(clean, 20, 190))[5:9, 5:9].mean() < 25
    assert np.float32(20.1) <= result.min() < result.max() <= np.float32(190.3)


@pytest.mark.parametrize(
    "options",
    [
        *({"prior": name} for name in frame_names()),
        {"prior": "wavelet+undecimated", "wavelet": "haar", "levels": 2},
        {"prior": "wavelet", "wavelet": "9/7", "form": "synthesis"},
        {"form": "synthesis", "lower": 0, "tol": 1e-2},
        {"prior": "dual-tree", "potential": "huber", "fit": True},
        {"prior": "undecimated", "fit_to": camera(80)[::-1]},
        {"constrained": True},
        {"prior": "dual-tree", "constrained": True},
    ],
    ids=lambda options: "-".join(map(str, list(options.values())[:1] + list(options)[1:])),
)
def test_every_prior_helps_with_its_estimated_weight(options):
    clean = camera(48)
    noisy = with_grain(clean, 20)
    assert psnr(px.denoise(noisy, **options).image, clean) > psnr(noisy, clean) + 3


def test_a_warm_start_saves_iterations():
    blurred = with_grain(ndimage.gaussian_filter(camera(48), 1.5), 2)
    options = {"prior": "wavelet", "boundary": "reflect", "weight": 0.05, "solver": "fista"}
    cold = px.deblur(blurred, "gaussian:1.5", **options)
    warm = px.deblur(blurred, "gaussian:1.5", start=cold.image, **options)
    assert warm.history.iteration[-1] < cold.history.iteration[-1] / 2


def test_a_given_weight_needs_no_estimate_of_the_noise():
    assert px.denoise(NOISY, prior="tv", weight=5).settings["sigma"] is None


@pytest.mark.parametrize("noise", ["gaussian", "impulse", "uniform", "poisson"])
@pytest.mark.parametrize("prior", ["auto", "tv"])
def test_estimating_alone_gives_the_settings_of_a_run(noise, prior):
    noisy, options = np.abs(with_grain(camera(40), 10)), {"noise": noise, "prior": prior}
    assert find_tool("denoise").estimated(noisy, **options) == px.denoise(noisy, **options).settings
    run = px.deblur(noisy, PSF, max_iter=2, **options)
    found = find_tool("deblur").estimated(noisy, PSF, max_iter=2, **options)
    np.testing.assert_allclose(found.pop("psf"), PSF)
    assert found == run.settings


@pytest.mark.parametrize(
    ("tool", "options"),
    [
        ("denoise", {}),
        ("denoise", {"noise": "impulse"}),
        ("denoise", {"weight_map": np.tri(32) + 1}),
        ("deblur", {"prior": "wavelet", "potential": "huber", "lower": 0}),
    ],
)
def test_the_solvers_offered_are_those_that_run(tool, options):
    inputs = (with_grain(camera(32), 10), PSF)[: 1 + (tool == "deblur")]

    def runs(solver):
        try:
            getattr(px, tool)(*inputs, solver=solver, max_iter=1, **options)
        except ValueError:
            return False
        return True

    assert find_tool(tool).solvers(options) == list(filter(runs, solver_names()))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"weight": -1}, "negative"),
        ({"wieght": 1}, "Did you mean 'weight'"),
        ({"noise": "pink"}, "Unknown noise"),
        ({"prior": "curvlet"}, "Did you mean 'curvelet'"),
        ({"prior": "tv+dct"}, "Only frames"),
        ({"prior": "tv", "form": "synthesis"}, "applies to frames"),
        ({"potential": "cauchy"}, "potential"),
        ({"solver": "newton"}, "Unknown solver"),
        ({"solver": "gradient"}, "primal-dual"),
        ({"lower": 2, "upper": 1}, "above upper"),
        ({"noise": "poisson", "constrained": True}, "no constrained form"),
        ({"noise": "poisson", "offset": 1e4}, "below the offset"),
        ({"radius": 3, "constrained": False}, "radius"),
        ({"radius": 3, "weight": 1}, "in place of a weight"),
        ({"spacing": (1, 1, 1)}, "one positive number for each axis"),
        ({"spacing": (1, 2), "prior": "dct"}, "spacing applies to tv, hessian"),
        ({"channel_noise": (1, 2)}, "for each channel"),
        ({"weight_map": np.ones((3, 3))}, "shape of the image"),
        ({"weight_map": -np.ones(NOISY.shape)}, "negative"),
        ({"weight_map": np.zeros(NOISY.shape)}, "no data left"),
        ({"weight_map": np.full(NOISY.shape, np.inf), "upper": 1}, "exact"),
        ({"start": np.ones((3, 3))}, "shape of the result"),
    ],
)
def test_bad_options_are_refused_with_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        px.denoise(NOISY, **options)


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (np.empty((0, 4)), {}, "empty"),
        (NOISY * 1j, {}, "complex"),
        (np.array([["a"]]), {}, "text"),
        (np.array([[1, np.inf]]), {}, "infinite"),
        (NOISY - 500, {"noise": "poisson"}, "negative"),
        (np.ones((9, 9, 9)), {"prior": "wavelet"}, "volume"),
    ],
)
def test_bad_images_are_refused_with_their_cause(image, options, cause):
    with pytest.raises(ValueError, match=cause):
        px.denoise(image, **options)
    with pytest.raises(ValueError, match=cause):
        px.deblur(image, np.ones((1, 1)), **options)


@pytest.mark.parametrize("prior", ["auto", "tv"])
def test_a_wide_collar_of_missing_pixels_hardly_disturbs_the_data_beside_it(prior):
    clean = camera(64)
    noisy = with_grain(clean, 10)
    framed = px.denoise(np.pad(noisy, 40, constant_values=np.nan), prior=prior)
    alone = px.denoise(noisy, **framed.settings).image
    assert framed.converged
    assert psnr(framed.image[40:-40, 40:-40], clean) > psnr(alone, clean) - 0.4

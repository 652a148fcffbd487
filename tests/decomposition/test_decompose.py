import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage.data import camera

import napari_proximal as px
from napari_proximal._catalog import find_tool
from tests.solvers.variation_oracle import gradient_matrix, lengths, total_variation

MODELS = ["rof", "tv-l1", "meyer", "osher-sole-vese", "div-l1"]
WEIGHTS = {"rof": 20, "tv-l1": 0.8, "meyer": 12, "osher-sole-vese": 25, "div-l1": 0.9}


def striped(rng, shape):
    rows, columns = np.indices(shape)[-2:]
    return 100.0 * (rows > shape[-2] / 2) + 30 * np.cos(2.2 * columns) + rng.normal(0, 5, shape)


def least_objective(model, f, weight, geometry=None, w=None):
    """The optimum of a model, or its value at `geometry` with the best flux."""
    u = cp.Variable(f.size) if geometry is None else cp.Constant(geometry.ravel())
    variation, v, constraints = total_variation(u, f.shape), f.ravel() - u, []
    w = np.ones(f.shape[1:]) if w is None else w
    if model in ("rof", "tv-l1"):
        v = cp.multiply(np.broadcast_to(w, f.shape).ravel(), v)
        goal = weight * variation + (cp.sum_squares(v) / 2 if model == "rof" else cp.norm1(v))
    else:
        g = cp.Variable(2 * f.size)
        rest = v + gradient_matrix(f.shape).T @ g
        constraints = [rest == 0 if geometry is None else cp.abs(rest) <= 1e-8]
        padded = np.pad(w, (0, 1), "edge")
        w = np.max([w, padded[1:, :-1], padded[:-1, 1:]], axis=0)
        g = cp.multiply(np.broadcast_to(w, (2, *f.shape)).ravel(), g)
        if model == "meyer":
            goal = variation
            constraints.append(lengths(g, f.shape) <= weight * (1 + 1e-7))
        else:
            size = cp.sum(lengths(g, f.shape)) if model == "div-l1" else cp.sum_squares(g) / 2
            goal = variation + size / weight
    return cp.Problem(cp.Minimize(goal), constraints).solve(solver=cp.CLARABEL)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("solver", ["auto", "primal-dual"])
def test_each_model_reaches_cvxpys_optimum(rng, model, channels, solver):
    assert solver in ["auto", *find_tool("decompose").solvers({"model": model})]
    f, weight = striped(rng, (channels, 7, 8)), WEIGHTS[model]
    result = px.decompose(f, model=model, weight=weight, channel_axis=0, solver=solver, tol=1e-5)
    optimum = least_objective(model, f, weight)
    assert least_objective(model, f, weight, result.geometry) == pytest.approx(optimum, rel=1e-4)
    assert result.history.objective[-1] == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("solver", ["auto", "primal-dual"])
def test_an_adaptive_split_reaches_cvxpys_optimum(rng, model, solver):
    f, weight, w = striped(rng, (2, 7, 8)), WEIGHTS[model], rng.uniform(0.3, 2, (7, 8))
    result = px.decompose(
        f, model=model, weight=weight, weight_map=w, channel_axis=0, solver=solver, tol=1e-5
    )
    optimum = least_objective(model, f, weight, w=w)
    assert result.history.objective[-1] == pytest.approx(optimum, rel=2e-4)
    assert optimum != pytest.approx(least_objective(model, f, weight), rel=1e-2)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("solver", ["auto", "primal-dual"])
def test_an_infinite_weight_lets_no_texture_pass_and_zero_lets_all(rng, model, solver):
    f, w = striped(rng, (12, 24)), np.ones((12, 24))
    w[:, :8], w[2:5, 16:20] = np.inf, 0
    result = px.decompose(f, model=model, weight=WEIGHTS[model], weight_map=w, solver=solver)
    assert result.converged
    assert not result.texture[:, :8].any()
    assert np.ptp(result.geometry[2:4, 16:19]) < 0.2 * np.ptp(f[2:4, 16:19])
    np.testing.assert_allclose(result.geometry + result.texture, f, atol=1e-12)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("amount", [None, 2, 25])
def test_the_amount_is_met_the_parts_add_up_and_the_settings_repeat(model, amount):
    image = camera()[100:180, 200:291]
    result = px.decompose(image, model=model, texture_rms=amount)
    assert result.converged
    rms = np.sqrt(np.mean(result.texture**2))
    assert rms == pytest.approx(amount or result.settings["texture_rms"], rel=0.0101)
    np.testing.assert_array_equal(result.geometry + result.texture, image)
    np.testing.assert_array_equal(px.decompose(image, **result.settings).geometry, result.geometry)


def test_an_amount_inside_a_jump_of_the_l1_model_is_met():
    image = np.zeros((20, 20))
    image[4:16:3, 4:16:3] = 100  # Equal dots all vanish at one weight; together their RMS is 20.
    result = px.decompose(image, model="tv-l1", texture_rms=10)
    assert np.sqrt(np.mean(result.texture**2)) == pytest.approx(10, rel=0.0101)


@pytest.mark.parametrize("model", MODELS)
def test_a_larger_weight_leaves_less_variation(rng, model):
    image = striped(rng, (24, 24))
    results = [px.decompose(image, model=model, weight=WEIGHTS[model] * k) for k in (0, 0.5, 2)]
    variation = [total_variation(r.geometry.ravel(), (1, 24, 24)).value for r in results]
    assert not results[0].texture.any()
    assert variation[0] > variation[1] > variation[2]


@given(
    model=st.sampled_from(MODELS),
    shape=st.sampled_from([(1, 19), (13, 1), (11, 14), (4, 6, 7)]),
    dtype=st.sampled_from(["<f4", ">f4", ">f8"]),
    unit=st.sampled_from([1e-12, 1e-3, 1e12]),
    holes=st.booleans(),
)
def test_any_shape_type_and_unit_with_missing_data(model, shape, dtype, unit, holes):
    rng = np.random.default_rng(1)
    plain = striped(rng, shape)
    plain[holes & (rng.random(shape) < 0.1)] = np.nan
    image = np.asfortranarray((plain * unit).astype(dtype))
    image.flags.writeable = False
    result, expected = px.decompose(image, model=model), px.decompose(plain, model=model)
    assert result.geometry.dtype == result.texture.dtype == np.dtype(dtype[1:])
    np.testing.assert_array_equal(np.isnan(result.texture), np.isnan(plain))
    amounts = (np.sqrt(np.nanmean(v**2)) for v in (result.texture / unit, expected.texture))
    assert next(amounts) == pytest.approx(next(amounts), rel=0.02)
    if model == "tv-l1" and 1 in shape:
        # On a line, the optimum is not unique at the weight found: only its value is.
        values = result.history.objective[-1] / unit, expected.history.objective[-1]
        assert values[0] == pytest.approx(values[1], rel=0.01)
    else:
        np.testing.assert_allclose(result.geometry / unit, expected.geometry, atol=1.0)


@pytest.mark.parametrize("model", ["meyer", "osher-sole-vese", "div-l1"])
def test_no_flux_enters_missing_pixels(rng, model):
    image = striped(rng, (12, 16))
    collared = np.pad(image, ((0, 0), (3, 2)), constant_values=np.nan)
    options = {"model": model, "weight": WEIGHTS[model], "tol": 1e-6}
    expected = px.decompose(image, **options).history.objective[-1]
    assert px.decompose(collared, **options).history.objective[-1] == pytest.approx(expected, 1e-4)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("options", [{}, {"weight": 2}, {"texture_rms": 3}])
def test_a_constant_image_is_all_geometry(model, options):
    result = px.decompose(np.full((9, 7), 40000, np.uint16), model=model, **options)
    assert result.converged
    np.testing.assert_allclose(result.texture, 0, atol=1e-6)


@pytest.mark.parametrize("model", ["meyer", "osher-sole-vese", "div-l1"])
def test_a_huge_weight_leaves_the_mean(model):
    image = camera()[100:120, 200:224]
    result = px.decompose(image, model=model, weight=1e30, max_iter=300)
    np.testing.assert_allclose(result.geometry, image.mean(), atol=0.05)


def test_too_much_texture_is_refused(rng):
    with pytest.raises(ValueError, match="varies by only"):
        px.decompose(rng.random((8, 8)), texture_rms=5)


@pytest.mark.parametrize("model", ["rof", "meyer"])
def test_cancelling_keeps_the_preview_last_shown(rng, model):
    shown = []

    def watch(progress):
        shown.append(progress.preview())
        return progress.iteration >= 4

    result = px.decompose(striped(rng, (20, 20)), model=model, on_step=watch)
    assert result.history.status == "cancelled"
    np.testing.assert_allclose(shown[-1], result.geometry, atol=1e-9)


@pytest.mark.parametrize(("drawing", "weight"), [("stripes", 40), ("disc", 15), ("checks", 3)])
def test_meyer_does_not_stop_where_its_long_steps_stall(drawing, weight):
    y, x = np.mgrid[:96, :96]
    disc = 100.0 * (np.hypot(y - 48, x - 40) < 30)
    image = {
        "stripes": 100.0 * (x > 48) + 20 * np.sin(x + y / 2),
        "disc": disc,
        "checks": disc + 30 * ((x // 3 + y // 3) % 2),
    }[drawing].astype(np.float32)
    found, best = (
        px.decompose(image, model="meyer", weight=weight, **stop).history.objective[-1]
        for stop in ({}, {"tol": 0, "max_iter": 3000})
    )
    assert found < 1.001 * best

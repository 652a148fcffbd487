"""Every tool runs at its defaults on images that leave its estimators little to measure."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import napari_proximal as px
from napari_proximal._catalog import TOOL_NAMES, find_tool

SHAPE = (96, 100)  # Large enough for every estimator of noise to be tried.
KINDS = ("dark", "clipped", "flat", "sparse", "two-valued")
# With nothing to undo that they can see, these say so and name the way out.
REFUSALS = {"deblur": "too flat to estimate a blur", "dequantize": "no trace of JPEG"}


def picture(kind, channels, rng, shape=SHAPE):
    scene = gaussian_filter(rng.normal(size=shape), rng.uniform(2, 8))
    scene = (scene / scene.std())[..., None] * rng.uniform(0.5, 1, channels)
    grain = rng.normal(size=scene.shape)
    if kind == "dark":
        values = rng.poisson(rng.uniform(0.2, 3) * np.exp(scene)) + grain - rng.uniform(0, 3)
    elif kind == "clipped":
        values = 128 + rng.uniform(200, 900) * scene + 8 * grain
    elif kind == "flat":
        values = np.broadcast_to(rng.choice([0, 7, 255], channels), scene.shape)
    elif kind == "sparse":
        values = np.zeros(scene.shape)
        values.flat[rng.choice(values.size, rng.choice([1, 5, 60]))] = rng.integers(1, 256)
    else:
        values = np.where(scene + rng.choice([0, 1]) * grain > 0, rng.choice([1, 255]), 0)
    image = np.clip(np.rint(values), 0, 255).astype(np.uint8)
    return image if channels > 1 else image[..., 0]


def run(name, image, rng):
    """The tool's main output, and the shape that it should have."""
    axis = {"channel_axis": -1} if image.ndim == 3 else {}
    plane, other = image.shape[:2], image.copy()
    other[30:36, 40:55] = image.max()
    if name == "detect_changes":
        return px.detect_changes(image, other, **axis).score, plane
    if name == "monitor_changes":
        days = np.datetime64("2020-01-01") + 40 * np.arange(8)
        return px.monitor_changes([image] * 4 + [other] * 4, days, **axis).score, plane
    if name == "decompose":
        return px.decompose(image, **axis).geometry, image.shape
    if name == "zoom":
        return px.zoom(image, **axis).image, (2 * plane[0], 2 * plane[1], *image.shape[2:])
    inputs = {
        "inpaint": (image, rng.random(plane) < 0.1),
        "fuse": ([image, other],),
        "resample": (image, np.indices(plane) + rng.uniform(-0.4, 0.4, (2, *plane))),
    }.get(name, (image,))
    return getattr(px, name)(*inputs, **axis).image, image.shape


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", TOOL_NAMES)
def test_defaults_give_a_finite_result(name, kind):
    seed = TOOL_NAMES.index(name), KINDS.index(kind)
    rng = np.random.default_rng(seed)
    image = picture(kind, 3 if sum(seed) % 2 else 1, rng)
    try:
        result, shape = run(name, image, rng)
    except ValueError as error:
        if (
            (name, kind) == ("deblur", "dark")
            or name not in REFUSALS
            or REFUSALS[name] not in str(error)
        ):
            raise
    else:
        assert result.shape == shape
        assert np.isfinite(result).all()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_noise_is_measured_whatever_the_seed(kind):
    for seed in range(12):
        image = picture(kind, 3, np.random.default_rng(seed))
        assert 0 <= find_tool("denoise").estimated(image, channel_axis=-1)["sigma"] < 128


@pytest.mark.parametrize("psf", [None, "gaussian:0.7"])
def test_a_channel_without_white_noise_bears_out_no_law_of_photons(psf):
    rng = np.random.default_rng(0)
    clean = np.broadcast_to(np.linspace(2, 40, SHAPE[1])[:, None], (*SHAPE, 3))
    image = rng.poisson(clean).astype(np.float32)
    image[..., 0] = gaussian_filter(image[..., 0], 1)  # As a phone leaves a dark colour.
    result = px.deblur(image, psf, channel_axis=-1) if psf else px.denoise(image, channel_axis=-1)
    assert result.settings["noise"] == "gaussian"
    assert np.std(result.image - clean) < 0.6 * np.std(image - clean)


def test_a_lone_speck_does_not_move_the_second_date():
    before = np.zeros(SHAPE, np.uint8)
    before[60, 70] = 200
    after = before.copy()
    after[30:36, 40:55] = 200
    changes = px.detect_changes(before, after)
    assert changes.settings["transform"] == (1, 0, 0, 0, 1, 0)
    assert np.isfinite(changes.score).all()

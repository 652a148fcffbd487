"""An absurd option is refused by name, or gives a finite result."""

import math
import typing

import numpy as np
import pytest

import napari_proximal as px
from napari_proximal._catalog import TOOL_NAMES, find_tool
from napari_proximal.io import save_figure

IMAGE = np.random.default_rng(0).uniform(50, 250, (24, 24))


@pytest.mark.parametrize("name", TOOL_NAMES)
def test_every_number_has_a_limit(name):
    tool = find_tool(name)
    others = [None for parameter in tool.inputs[1:] if parameter.option.role]
    for dtype, huge in ((np.uint8, 1e37), (np.float32, -1e37), (np.float64, 1e308)):
        for option, parameter in tool.parameters.items():
            is_tuple = typing.get_origin(parameter.type) is tuple
            absurd = [huge, math.nan, math.inf] if parameter.type is float else []
            for value in [(1, huge), [[huge]], np.array([huge])] if is_tuple else absurd:
                with pytest.raises(ValueError, match=f"^{option} (is|must)"):
                    tool.bind(IMAGE.astype(dtype), *others, **{option: value})


def test_options_may_be_as_large_as_a_float64_image():
    large, usual = (px.denoise(k * IMAGE, sigma=k * 20, prior="tv").image for k in (2.0**200, 1))
    np.testing.assert_allclose(large / 2.0**200, usual, rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("denoise", {"noise": "speckle", "looks": 1e-30}, "looks must be at least 0.1"),
        ("denoise", {"channel_noise": (1e30,)}, "channel_noise must be at most"),
        ("deblur", {"psf": "widefield:na=1e-9,wavelength=0.5,spacing=0.1"}, "at least 0.001"),
        ("deblur", {"psf": "disc:1", "lower": 1e99}, "lower or upper would move"),
        ("zoom", {"upper": -1e99}, "lower or upper would move"),
        ("degrade", {"noise": "poisson", "gain": 1e-40}, "gain must be at least"),
        ("degrade", {"damage": "quantized", "step": 1e-300}, "step must be at least"),
    ],
)
def test_a_value_past_its_limit_is_refused(name, options, cause):
    with pytest.raises(ValueError, match=cause):
        getattr(px, name)(IMAGE, **options)


def test_extreme_values_within_the_limits_give_the_limiting_result():
    image = np.float32(IMAGE)
    np.testing.assert_allclose(px.denoise(image, sigma=1e-300).image, image, rtol=1e-4)
    np.testing.assert_allclose(px.decompose(image, weight=1e36).geometry, image.mean(), rtol=0.01)
    assert np.isfinite(px.denoise(image, noise="speckle", looks=0.1).image).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"profile": [(0, 0), (1e12, 1e12)]}, "over 1,000,000 pixels"),
        ({"profile": [(1e308, 0), (1e308, 1)]}, "over 1,000,000 pixels"),
        ({"magnification": math.inf}, "from 2 up to 100"),
    ],
)
def test_a_figure_refuses_absurd_sizes(tmp_path, options, cause):
    with pytest.raises(ValueError, match=cause):
        save_figure(tmp_path / "figure.png", {"image": IMAGE}, **options)

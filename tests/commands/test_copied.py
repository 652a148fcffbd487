"""The command that a recipe gives repeats the run."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import napari_proximal as px
from napari_proximal._catalog import TOOL_NAMES, find_tool
from napari_proximal._commands._flags import read_value
from napari_proximal.io import Recipe, write_psf
from tests.io.rasters import scene


def words_of(recipe, inputs=("in.tif",), output="out.tif"):
    return [word.strip('"') for word in shlex.split(recipe.command_line(inputs, output))[1:]]


def copied(command, recipe, inputs=("in.tif",), output="out.tif"):
    """Run a recipe's command, with a file for each name in capitals."""
    words = words_of(recipe, inputs, output)
    for place, word in enumerate(words):
        if word.endswith("_FILE"):
            name = word.removesuffix("_FILE").lower()
            value = recipe.settings[name.rstrip("12")]
            value = value[int(name[-1]) - 1] if name[-1].isdigit() else value
            words[place] = f"{name}.tif"
            if name.startswith("psf"):
                write_psf(Path(words[place]), value)
            else:
                tifffile.imwrite(words[place], np.float32(value))
    command(*map(Path, words))


def grainy(rng, bands):
    clean = np.dstack([np.roll(scene(96, 96), 5 * band, 0) for band in range(bands)])
    grain = ndimage.gaussian_filter(rng.normal(0, 30, clean.shape), (1, 1, 0))
    return np.float32(clean + grain).squeeze()


@pytest.mark.parametrize("bands", [1, 3])
def test_measured_tables_are_spelled_out(command, rng, bands):
    image = grainy(rng, bands)
    tifffile.imwrite("in.tif", image, photometric="rgb" if bands > 1 else None)
    first = px.denoise(image, correlated=True, channel_axis=-1 if bands > 1 else None)
    assert first.settings["spectrum"]
    recipe = Recipe("denoise", first.settings)
    assert "_FILE" not in recipe.command_line()
    copied(command, recipe)
    np.testing.assert_allclose(tifffile.imread("out.tif"), first.image, atol=1e-3)


@pytest.mark.parametrize(
    "psf", [["gaussian:1", "disc:2", "gaussian:0.6"], [np.eye(3), np.ones((3, 3)), np.eye(3)[::-1]]]
)
def test_a_psf_for_each_channel(command, rng, psf):
    image = grainy(rng, 3)[:32, :32]
    tifffile.imwrite("in.tif", image, photometric="rgb")
    settings = {"psf": psf, "prior": "tv", "weight": 2, "max_iter": 5, "channel_axis": -1}
    copied(command, Recipe("deblur", settings))
    found = tifffile.imread("out.tif")
    np.testing.assert_allclose(found, px.deblur(image, **settings).image, atol=1e-2)


HOLES = np.arange(48 * 64).reshape(48, 64) % 37 == 0


@pytest.mark.parametrize(
    ("tool", "given"),
    [
        ("deblur", {"psf": np.ones((3, 3)) / 9}),
        ("destripe", {}),
        ("inpaint", {"missing": HOLES}),
        ("zoom", {}),
        ("fuse", {"psfs": [np.ones((3, 3)) / 9, None]}),
        ("resample", {"positions": np.full((2, 48, 64), 0.25), "displacement": True}),
        ("dequantize", {"damage": "quantized", "step": 20, "wavelet": "haar", "levels": 2}),
        ("degrade", {"damage": "blur"}),
    ],
)
def test_the_settings_of_a_result_repeat_it(command, noisy, tool, given):
    views = 2 if tool == "fuse" else 1
    first = getattr(px, tool)([noisy] * views if views > 1 else noisy, **given)
    copied(command, Recipe(tool, first.settings | given), ["in.tif"] * views)
    np.testing.assert_allclose(tifffile.imread("out.tif"), first.image, atol=0.05)


@pytest.mark.parametrize("tool", TOOL_NAMES)
@pytest.mark.parametrize("form", [np.ndarray.tolist, np.asarray])
def test_every_list_of_numbers_is_read_as_it_was_written(tool, form):
    for name, parameter in find_tool(tool).parameters.items():
        if depth := str(parameter.type).count("tuple["):
            value = np.linspace(-1e-7, 3, 2**depth).reshape([2] * depth)
            text = words_of(Recipe(tool, {name: form(value)}))[-1].rpartition("=")[2]
            np.testing.assert_array_equal(read_value(parameter, text), value, strict=True)


@pytest.mark.parametrize(
    "text", ["1,2", "[1,2]", "[[[1]]]", '[["a"]]', pytest.param("[" * 5000, id="deep")]
)
def test_lists_of_another_depth_are_refused(command, noisy, text):
    said = command("denoise in.tif out.tif --channel-mixing", text, status=1).err
    assert "takes lists of numbers, as [[N,N],[N,N]]" in said

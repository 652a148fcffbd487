"""Each kind of noise holds its own keywords, and "auto" chooses among the kinds."""

import json

import numpy as np
import pytest

import napari_proximal as px
from napari_proximal._catalog import find_tool
from napari_proximal.restoration.noise import NOISES, Needs, Survey, noise_of
from napari_proximal.restoration.physics import observe
from tests.restoration.pictures import astronaut, camera, with_grain, with_impulses, with_photons

DEFAULTS = {option.name: option.default for option in find_tool("denoise").options}


@pytest.mark.parametrize("name", NOISES)
def test_a_measured_noise_comes_back_from_its_stored_settings(name):
    values = np.moveaxis(with_photons(astronaut(96), 4, 0), -1, 0).astype(np.float32)
    survey, needs = Survey(observe(values)), Needs(detail=True)
    found = noise_of(DEFAULTS | {"noise": name, "correlated": True}, 3).estimate(survey, needs)
    stored = json.loads(json.dumps(found.settings()))
    again = noise_of(stored, 3).estimate(survey, Needs(detail=True, has_weight=True))
    assert found.sigma > 0
    assert json.loads(json.dumps(again.settings())) == stored
    first, second = (noise.simulate(values, np.random.default_rng(0)) for noise in (found, again))
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize(
    ("keywords", "name"),
    [
        ({}, "impulse"),
        ({"sigma": 5}, "gaussian"),
        ({"prior": "tv"}, "gaussian"),
        ({"gain": 2}, "poisson"),
        ({"looks": 4}, "speckle"),
    ],
)
def test_what_is_given_outranks_what_the_image_shows(keywords, name):
    noisy = with_impulses(camera(64), 0.2)
    assert find_tool("denoise").estimated(noisy, **keywords)["noise"] == name


@pytest.mark.parametrize("tool", ["denoise", "inpaint", "zoom"])
def test_settings_hold_the_keywords_of_the_tool_and_no_others(tool):
    settings = getattr(px, tool)(with_grain(camera(32), 5), sigma=5, max_iter=1).settings
    assert list(settings) == [option.name for option in find_tool(tool).options]


def test_the_options_of_a_stack_pass_the_check_that_reads_no_pixel():
    deblur, shape = find_tool("deblur"), (1, 8, 32, 32)
    assert deblur.check(deblur.bind(None, np.ones((3, 3, 3)), steps=5), shape) == shape

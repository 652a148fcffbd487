"""What releases gave, where the manual leaves no freedom. Estimates and defaults may improve."""

import json
from pathlib import Path

import numpy as np
import pytest

from napari_proximal.io import Recipe
from tests.release.minimisers import CALLS, RECORD, call


@pytest.mark.parametrize("name", CALLS)
def test_a_stated_problem_keeps_its_answer(name):
    arrays = dict(np.load(RECORD))
    found, released = call(name, arrays), arrays[f"result {name}"]
    assert found.shape == released.shape
    error = (found - released) / np.ptp(released)
    assert np.sqrt(np.mean(error**2)) < 2e-4
    assert np.abs(error).max() < 5e-3


def test_the_settings_of_released_results_open_as_recipes(tmp_path):
    path = tmp_path / "recipe.json"
    for step in json.loads(Path(__file__).with_name("settings.json").read_text("utf-8")):
        path.write_text(json.dumps({"format": "napari-proximal recipe", "version": 1} | step))
        assert json.loads(Recipe.load(path).to_json())["settings"] == step["settings"]

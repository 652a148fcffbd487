from types import SimpleNamespace
from typing import Annotated, Literal

import numpy as np
import pytest

from napari_proximal._core import InputImage, MaxIter, OnStep, Option, describe, tool


@tool()
def polish(
    image: InputImage,
    *,
    cloth: Annotated[Literal["silk", "wool"], Option("Cloth", "What to rub with.")] = "silk",
    force: Annotated[float | None, Option("Force", "How hard.", minimum=0)] = None,
    max_iter: MaxIter = 5,
    on_step: OnStep = None,
):
    """Polish an image."""
    return SimpleNamespace(settings={"force": 2.0} if force is None else {})


def test_settings_hold_given_default_and_estimated_values_as_plain_numbers():
    settings = polish(0, max_iter=np.int64(7), on_step=print).settings
    assert settings == {"cloth": "silk", "force": 2.0, "max_iter": 7}
    assert type(settings["max_iter"]) is int


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cloth": "wol"}, "Did you mean 'wool'"),
        ({"forse": 1}, "Unknown option 'forse'. Did you mean 'force'"),
        ({"force": -1}, "force is negative"),
        ({"force": np.nan}, "finite number"),
        ({"force": "1"}, "finite number"),
        ({"max_iter": 2.5}, "whole number"),
        ({"max_iter": 0}, "at least 1"),
        ({"on_step": 3}, "must be a function"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        polish(0, **options)


def test_the_description_gives_the_docstring():
    assert describe(polish).summary == "Polish an image."
    assert "cloth : {'silk', 'wool'}\n    What to rub with." in polish.__doc__

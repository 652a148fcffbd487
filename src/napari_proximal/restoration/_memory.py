"""Refusing a result that cannot fit, before anything is allocated for it."""

import math

from napari_proximal import _core
from napari_proximal._core import Shape, size_text
from napari_proximal.restoration._model import Model
from napari_proximal.restoration.priors import prior_of

# What a run holds at its peak: copies of the image, and of its frame coefficients.
_IMAGES, _COEFFICIENTS = 26, 4


def check_memory(shape: Shape, itemsize: int, model: Model, advice: str) -> None:
    """Raise unless an image of `shape` (channels, rows, columns) can be solved for."""
    copies = _IMAGES + _COEFFICIENTS * prior_of(model).redundancy
    name = f"A result of {size_text(shape[1:])} pixels"
    _core.check_memory(name, copies * itemsize * math.prod(shape), advice)

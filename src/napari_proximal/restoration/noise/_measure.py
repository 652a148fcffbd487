"""The noise of a source image, for tools whose samples are not simply that image."""

from dataclasses import replace

import numpy as np

from napari_proximal._core import Array, Mask
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import observe
from napari_proximal.restoration.noise._description import check_description, with_groups
from napari_proximal.restoration.noise._gaussian import Gaussian
from napari_proximal.restoration.noise._survey import Survey


def measure_noise(model: Model, values: Array, known: Mask | None) -> Model:
    """The model with `sigma`, and the spectrum and sets of channels where it leaves them open."""
    weights = None if known is None or known.all() else known.astype(np.float32)
    survey = Survey(observe(values, None, None, weights))
    model = check_description(model, len(values))
    if model.sigma is None or model.weight is None:
        model = with_groups(model, survey)
    if model.sigma == 0:
        return replace(model, correlated=False, spectrum=None)
    # A given weight means white noise, but its level is wanted all the same.
    is_white = model.weight is not None and model.spectrum is None and not model.correlated
    asked = replace(model, weight=None, correlated=False if is_white else model.correlated)
    found = Gaussian(asked).estimate(survey)
    return replace(found, weight=model.weight, correlated=found.spectrum is not None)

"""Data without noise, which the result must reproduce whatever the weight."""

from dataclasses import replace

import numpy as np

from napari_proximal._core import Array, Mask
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation


def held_exactly(model: Model, known: Mask, guess: Array) -> tuple[Model, Array]:
    """The model, already checked, and the weights that make the `known` samples a constraint."""
    contrast = Observation(guess, None, guess).contrast()
    if model.is_convex:
        # Any positive weight gives the same ℓ¹ optimum; it sets the knee of other potentials.
        model = replace(model, weight=model.weight or model.smoothing * contrast / 10 or 1.0)
    elif model.contrast is None:
        # There is no noise to weigh, so smoothing scales the thresholds that shape what is unknown.
        model = replace(model, contrast=model.smoothing * contrast)
    return model, np.where(known, np.float32(np.inf), np.float32(0))

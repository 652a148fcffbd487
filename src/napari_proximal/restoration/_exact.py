"""Data without noise, which the result must reproduce whatever the weight."""

from dataclasses import replace

import numpy as np

from napari_proximal._core.types import Array, Mask
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration._options import Model


def held_exactly(model: Model, known: Mask, guess: Array) -> tuple[Model, Array]:
    """The model, already checked, and the weights that make the `known` samples a constraint."""
    if model.prior != "auto":
        return replace(model, constrained=True, radius=0.0), known.astype(np.float32)
    if model.contrast is None:
        # There is no noise to weigh, so smoothing scales the thresholds that shape what is unknown.
        contrast = Observation(guess, None, guess).contrast()
        model = replace(model, contrast=model.smoothing * contrast)
    return model, np.where(known, np.float32(np.inf), np.float32(0))

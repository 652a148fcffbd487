"""Saying so when a restoration has hardly changed its image."""

import math

import numpy as np

from napari_proximal._core import Array, warn
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation

# Of the contrast: about one grey level in 255 for a photograph, which no eye can see.
_VISIBLE = 0.02


def change_of(image: Array, data: Observation) -> float:
    """The root mean square of what was done to the data, as a share of its contrast."""
    every = max(1, math.isqrt(image[0].size // 100_000)) | 1
    after, before = (x[..., ::every, ::every].astype(np.float64) for x in (image, data.guess))
    contrast = math.sqrt(before.reshape(len(before), -1).var(axis=1).mean())
    return math.sqrt(np.mean(np.square(after - before))) / (contrast or math.inf)


def warn_if_unchanged(change: float, asked: Model, found: Model, is_blurred: bool) -> None:
    """`asked` is the model as the user gave it, and `found` the same with its estimates."""
    # With noise and no weight, none of it was meant to go.
    if change >= _VISIBLE or (found.sigma and found.weight == 0):
        return
    if is_blurred:
        advice = "If it still looks blurred, try a wider PSF or less smoothing."
    elif asked.weight is not None or asked.sigma is not None or asked.radius is not None:
        advice = "Raise the noise level or the weight, or leave them to be estimated."
    elif found.correlated:
        advice = "Its noise is faint. If you can see some, raise the smoothing."
    else:
        advice = (
            "It seems clean. If you can see grain, turn on Coarse grain (correlated=True) or raise "
            "the smoothing; for a few wrong pixels, set the noise to outliers."
        )
    warn(f"The result hardly differs from the input: by {change:.1%} of its contrast. {advice}")

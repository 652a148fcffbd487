"""Saying so when a restoration has hardly changed its image."""

import math

import numpy as np

from napari_proximal._core import Array, Settings, warn
from napari_proximal.restoration.noise import Noise
from napari_proximal.restoration.physics import Observation
from napari_proximal.restoration.priors import Prior

# Of the contrast: about one grey level in 255 for a photograph, which no eye can see.
_VISIBLE = 0.02


def change_of(image: Array, data: Observation) -> float:
    """The root mean square of what was done to the data, as a share of its contrast."""
    every = max(1, math.isqrt(image[0].size // 100_000)) | 1
    after, before = (x[..., ::every, ::every].astype(np.float64) for x in (image, data.guess))
    contrast = math.sqrt(before.reshape(len(before), -1).var(axis=1).mean())
    return math.sqrt(np.mean(np.square(after - before))) / (contrast or math.inf)


def warn_if_unchanged(change: float, advice: str | None) -> None:
    if advice and change < _VISIBLE:
        warn(f"The result hardly differs from the input: by {change:.1%} of its contrast. {advice}")


def advice_if_unchanged(keywords: Settings, noise: Noise, prior: Prior) -> str | None:
    """For a run that these keywords led to. None if it was not meant to remove its noise."""
    if noise.sigma and prior.weight == 0:
        return None
    if "psf" in keywords:
        return "If it still looks blurred, try a wider PSF or less smoothing."
    if any(keywords[name] is not None for name in ("weight", "sigma", "radius")):
        return "Raise the noise level or the weight, or leave them to be estimated."
    if noise.grain.spectrum is not None:
        return "Its noise is faint. If you can see some, raise the smoothing."
    return (
        "It seems clean. If you can see grain, turn on Coarse grain (correlated=True) or raise "
        "the smoothing; for a few wrong pixels, set the noise to outliers."
    )

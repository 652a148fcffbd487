"""The weight that suits a noise level."""

import math

import numpy as np

from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration._options import Model


def estimate_weight(model: Model, data: Observation) -> float:
    if model.noise == "impulse" and model.prior != "auto":
        return 0.7 if data.operator is None else 0.05
    level = 1.0
    sigma = model.sigma or 0.0
    if model.noise == "poisson":
        level = float(np.mean(data.values, dtype=np.float64)) - model.offset or 1.0
        sigma = math.sqrt(model.gain * level)
    if model.prior == "auto":
        return sigma
    return sigma * (0.7 if data.operator is None else 0.1) / level


def estimate_radius(model: Model, data: Observation) -> float:
    count = data.values.size if data.known is None else int(data.known.sum())
    return (model.sigma or 0.0) * {"gaussian": math.sqrt(count), "impulse": 0.8 * count}.get(
        model.noise, math.sqrt(3)
    )

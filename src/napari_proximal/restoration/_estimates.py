"""Filling in what the user left to be estimated."""

from dataclasses import replace

from napari_proximal.restoration._noise import estimate_sigma
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration._options import Model
from napari_proximal.restoration._photon_noise import check_counts, estimate_gain
from napari_proximal.restoration._weight import estimate_radius, estimate_weight


def complete(model: Model, data: Observation) -> Model:
    """Estimate every value that the run needs, and no other. All is in the user's units."""
    if model.noise == "poisson":
        check_counts(data.values, model.offset)
        if model.gain is None or model.offset is None:
            gain, offset = estimate_gain(data.values, data.weights, model.gain, model.offset)
            model = replace(model, gain=gain, offset=offset)
    elif model.sigma is None and (model.radius if model.constrained else model.weight) is None:
        model = replace(model, sigma=estimate_sigma(data.values, data.weights))
    if model.constrained and model.radius is None:
        model = replace(model, radius=model.smoothing * estimate_radius(model, data))
    elif not model.constrained and model.weight is None:
        model = replace(model, weight=model.smoothing * estimate_weight(model, data))
    return model

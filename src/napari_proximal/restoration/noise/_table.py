"""Every kind of noise, by the name that `noise=` takes."""

from collections.abc import Mapping
from typing import Any

from napari_proximal.restoration._model import Model
from napari_proximal.restoration.noise._auto import Auto
from napari_proximal.restoration.noise._base import NoiseModel
from napari_proximal.restoration.noise._gaussian import Gaussian
from napari_proximal.restoration.noise._impulse import Impulse
from napari_proximal.restoration.noise._outliers import Outliers
from napari_proximal.restoration.noise._poisson import Poisson
from napari_proximal.restoration.noise._speckle import Speckle
from napari_proximal.restoration.noise._uniform import Uniform

NOISES: dict[str, type[NoiseModel]] = {
    "auto": Auto,
    "gaussian": Gaussian,
    "impulse": Impulse,
    "uniform": Uniform,
    "poisson": Poisson,
    "speckle": Speckle,
    "outliers": Outliers,
}


def noise_of(model: Model | Mapping[str, Any]) -> NoiseModel:
    """The noise that a model, or a tool's settings, describe."""
    model = model if isinstance(model, Model) else Model.of(model)
    return NOISES[model.noise](model)

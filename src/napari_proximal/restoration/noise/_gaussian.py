"""Ordinary grain, whose level may differ between places and channels."""

import math
from dataclasses import replace

import numpy as np

from napari_proximal._core import Array
from napari_proximal.functions import Function, SquaredDistance
from napari_proximal.operators import Blur
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration.noise._base import NoiseModel
from napari_proximal.restoration.noise._level import channel_sigmas, root_mean_square
from napari_proximal.restoration.noise._survey import Survey
from napari_proximal.restoration.noise._unexplained import unexplained_sigma
from napari_proximal.restoration.noise._varying import (
    brightness_law,
    noise_varies,
    sigma_by_brightness,
    sigma_by_place,
)


class Gaussian(NoiseModel):
    """½‖w·(Au − f)‖²."""

    norm, degree, is_additive = 2.0, 2, True

    def estimate(self, survey: Survey) -> Model:
        model = self.model
        if not model.lacks_sigma:
            return model
        return _with_blur_noise(_with_grain(model, survey), survey.data, bool(model.varying))

    def simulate(self, clean: Array, rng: np.random.Generator) -> Array:
        return clean + self._level(clean) * rng.standard_normal(clean.shape, clean.dtype)

    def _level(self, clean: Array) -> Array | float:
        model = self.model
        if model.varying and model.gain:
            return sigma_by_brightness(clean, model.gain, model.offset or 0.0)
        shares = np.array(model.channel_noise or [1], clean.dtype)
        return (model.sigma or 0.0) * shares.reshape(-1, *[1] * (clean.ndim - 1))

    def weigh(self, survey: Survey) -> Observation:
        model = self.model
        # Denoisers rescale the channels instead.
        data = _with_even_channels(model, survey.data) if model.is_convex else survey.data
        if model.varying and model.sigma and (local := _local_sigma(model, survey)) is not None:
            return data.reweighted(model.sigma / local)
        return data

    def data_term(self, data: Observation) -> Function:
        return SquaredDistance(data.values, data.weights)

    def radius(self, survey: Survey) -> float:
        data, sigma = survey.data, self.model.sigma or 0.0
        return (0.9 if data.operator is None else 0.97) * sigma * math.sqrt(data.count())


def _local_sigma(model: Model, survey: Survey) -> Array | None:
    if model.gain is None:
        return sigma_by_place(survey, _with_even_channels(model, survey.data).weights)
    return sigma_by_brightness(survey.values, model.gain, model.offset or 0.0)


def _with_even_channels(model: Model, data: Observation) -> Observation:
    if model.channel_noise is None:
        return data
    factors = [1 / share if share else math.inf for share in model.channel_noise]
    return data.reweighted(np.reshape(factors, (-1, *[1] * (data.values.ndim - 1))))


def _with_grain(model: Model, survey: Survey) -> Model:
    data = survey.data
    weights = _with_even_channels(model, data).weights
    levels = channel_sigmas(data.values, weights, survey.blocks(weights))
    sigma = root_mean_square(levels)
    model = replace(model, sigma=sigma, gain=None, offset=None)
    if sigma == 0:
        return model
    may_vary = model.varying is not False
    law = brightness_law(survey, weights) if may_vary and not model.channel_noise else None
    if law and (varied := _varied(replace(model, gain=law[0], offset=law[1]), survey)):
        return varied
    if model.channel_noise is None and "channel_noise" in model.offered and model.follows_noise:
        # Behind an operator, even a channel that shows no noise needs the prior.
        ratios = tuple(level / sigma or float(data.operator is not None) for level in levels)
        model = replace(model, channel_noise=ratios if max(ratios) > 1.25 * min(ratios) else None)
    even = _with_even_channels(model, data)
    if may_vary and (model.varying or noise_varies(survey, even.weights)):
        return _varied(model, survey) or model
    return model


def _varied(model: Model, survey: Survey) -> Model | None:
    """The model for noise that varies, whose sigma is then the typical level, not the lowest.

    None if it is so faint that what seems to vary may be a clean image's fine texture.
    """
    if (local := _local_sigma(model, survey)) is None:
        return None
    data = _with_even_channels(model, survey.data)
    sigma = math.sqrt(np.mean(np.square(local[..., ::4, ::4], dtype=np.float64)))
    # A blur leaves less texture to mistake, and makes overlooked noise do more harm.
    faintest = 0.12 if data.operator is None else 0.12 * data.response()[1] ** 0.5
    if not model.varying and sigma < faintest * data.contrast() * data.typical_weight():
        return None
    return replace(model, sigma=sigma, varying=bool(model.varying) or model.follows_noise)


def _with_blur_noise(model: Model, data: Observation, keeps_varying: bool) -> Model:
    blur = data.operator
    if not isinstance(blur, Blur) or data.values.ndim != 3 or data.weights is not None:
        return model
    # What is found is a low bound, so only a clear excess counts, and it is rounded up.
    unexplained = 0.0 if keeps_varying else unexplained_sigma(data.values, blur.psf)
    if unexplained <= 1.1 * (model.sigma or 0.0):
        return model
    return replace(model, sigma=1.15 * unexplained, varying=False, channel_noise=None)

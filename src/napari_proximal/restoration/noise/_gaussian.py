"""Ordinary grain, whose level may differ between places and channels."""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from napari_proximal._core import Array
from napari_proximal.functions import Function, SquaredDistance
from napari_proximal.operators import Blur
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration.noise._base import NoiseModel
from napari_proximal.restoration.noise._description import (
    channel_powers,
    draw_grain,
    factors_by_brightness,
    groups_of,
    with_curves,
    with_grains,
)
from napari_proximal.restoration.noise._grain import measure_grain
from napari_proximal.restoration.noise._level import channel_sigmas, root_mean_square
from napari_proximal.restoration.noise._spectrum import GRID
from napari_proximal.restoration.noise._summary import correlation_text, number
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

    norm: ClassVar[float | None] = 2.0
    degree, is_additive = 2, True

    def estimate(self, survey: Survey) -> Model:
        model = self.model
        if (model.lacks_sigma or model.correlated) and (found := _with_spectrum(model, survey)):
            return found if model.sigma is not None else _raised_by_blur(found, survey.data)
        if not model.lacks_sigma:
            return model
        return _with_blur_noise(_with_grain(model, survey), survey.data, bool(model.varying))

    def simulate(self, clean: Array, rng: np.random.Generator) -> Array:
        return clean + self._level(clean) * draw_grain(self.model, clean, rng)

    def summary(self) -> str:
        model = self.model
        if not model.sigma:
            return "none"
        follows = "brightness" if model.noise_curve or model.gain else "the place"
        varies = f", changing with {follows}" if model.varying else ""
        return f"grain of level {number(model.sigma)}, {correlation_text(model)}{varies}"

    def _level(self, clean: Array) -> Array | float:
        model = self.model
        if model.varying and model.gain and not model.noise_curve:
            return sigma_by_brightness(clean, model.gain, model.offset or 0.0)
        shares = np.array(model.channel_noise or [1], clean.dtype)
        level = (model.sigma or 0.0) * shares.reshape(-1, *[1] * (clean.ndim - 1))
        return level * factors_by_brightness(model, clean) if model.noise_curve else level

    def weigh(self, survey: Survey) -> Observation:
        model = self.model
        # Denoisers rescale the channels instead.
        data = _with_even_channels(model, survey.data) if model.is_convex else survey.data
        if model.noise_curve:
            return data.reweighted(1 / factors_by_brightness(model, survey.values))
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


def _with_spectrum(model: Model, survey: Survey) -> Model | None:
    """The model for correlated noise; None if it is white. What is given is kept."""
    insists = bool(model.correlated) or model.spectrum is not None
    # A weight, or a level for each channel, is that of white noise.
    is_white = model.weight is not None or model.channel_noise is not None or model.varying
    if "spectrum" not in model.offered or model.correlated is False or (is_white and not insists):
        return None
    if model.spectrum is not None and model.sigma is not None:
        return model
    if model.channel_noise is not None:
        raise ValueError(
            "The spectrum that is measured holds the level of each channel. Leave out "
            "channel_noise, or give sigma and the spectrum with it."
        )
    data, groups = survey.data, groups_of(model, len(survey.values))
    grains = [measure_grain(survey, group, insists) for group in groups]
    if not any(grains):
        return None
    levels = [0.0] * len(data.values)
    if not all(grains):
        levels = channel_sigmas(data.values, data.weights, survey.blocks(data.weights))
    found, sigma = with_grains(model, groups, grains, levels)
    if model.spectrum is not None:
        return replace(model, sigma=sigma / math.sqrt(channel_powers(model, GRID, GRID).mean()))
    curves = [grain.curve if grain else np.array([[0.0, 1.0]]) for grain in grains]
    # Behind an operator, a place that is trusted too much costs more than the curve gains.
    is_plain = model.follows_noise and data.operator is None
    may_vary = model.varying or (model.varying is None and is_plain)
    is_uneven = max(np.ptp(np.log(curve[:, 1])) for curve in curves) > math.log(1.2)
    if may_vary and model.noise_curve is None and (is_uneven or model.varying):
        found = with_curves(found, groups, curves)
    return replace(
        found, sigma=sigma if model.sigma is None else model.sigma, gain=None, offset=None
    )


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


def _unexplained(data: Observation) -> float:
    blur = data.operator
    if not isinstance(blur, Blur) or data.values.ndim != 3 or data.weights is not None:
        return 0.0
    return unexplained_sigma(data.values, blur.psf)


def _raised_by_blur(model: Model, data: Observation) -> Model:
    """A camera leaves more noise on detail than in quiet areas. A blur lays all of it bare."""
    excess = 1.15 * _unexplained(data) / Gaussian(model).white_level
    return replace(model, sigma=(model.sigma or 0.0) * max(excess, 1.0))


def _with_blur_noise(model: Model, data: Observation, keeps_varying: bool) -> Model:
    # What is found is a low bound, so only a clear excess counts, and it is rounded up.
    unexplained = 0.0 if keeps_varying else _unexplained(data)
    if unexplained <= 1.1 * (model.sigma or 0.0):
        return model
    return replace(model, sigma=1.15 * unexplained, varying=False, channel_noise=None)

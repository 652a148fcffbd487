"""Filling in what the user left to be estimated."""

import math
from dataclasses import replace

import numpy as np

from napari_proximal._core import Array
from napari_proximal.operators import Blur
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration._weight import estimate_radius, estimate_weight
from napari_proximal.restoration.noise import (
    brightness_law,
    channel_sigmas,
    check_counts,
    estimate_gain,
    estimate_sigma,
    find_impulses,
    measure_blocks,
    noise_varies,
    root_mean_square,
    sigma_by_brightness,
    sigma_by_place,
    survey_impulses,
    unexplained_sigma,
)


def complete(model: Model, data: Observation) -> Model:
    """Estimate every value that the run needs, and no other. All is in the user's units."""
    if model.noise == "poisson":
        model = _with_photons(model, data)
    elif model.noise == "impulse":
        model = _with_impulses(model, data)
    elif _lacks_sigma(model):
        model = _with_blur_noise(_with_grain(model, data), data, keeps_varying=bool(model.varying))
    model = replace(model, varying=bool(model.varying))
    # The solver of plain TV denoising needs no scale, and is quick enough to feel the measuring.
    is_rof = model.noise == "gaussian" and data.operator is None and data.weights is None
    if model.contrast is None and (model.prior == "auto" or (model.prior == "tv" and not is_rof)):
        model = replace(model, contrast=data.contrast())
    if model.constrained and model.radius is None:
        model = replace(model, radius=model.smoothing * estimate_radius(model, data))
    elif not model.constrained and model.weight is None:
        model = replace(model, weight=model.smoothing * estimate_weight(model, data))
    return model


def with_noise_levels(model: Model, data: Observation) -> Observation:
    """Put the way that the noise differs between places and channels into the weights."""
    if model.noise not in ("gaussian", "uniform"):
        return data
    even = _with_even_channels(model, data)
    # The auto prior rescales the channels instead.
    data = data if model.prior == "auto" else even
    if model.varying and model.sigma and (local := _local_sigma(model, even)) is not None:
        return data.reweighted(model.sigma / local)
    return data


def _local_sigma(model: Model, data: Observation) -> Array | None:
    if model.gain is None:
        return sigma_by_place(data.values, data.weights)
    return sigma_by_brightness(data.values, model.gain, model.offset or 0.0)


def _with_even_channels(model: Model, data: Observation) -> Observation:
    if model.channel_noise is None:
        return data
    factors = [1 / share if share else math.inf for share in model.channel_noise]
    return data.reweighted(np.reshape(factors, (-1, *[1] * (data.values.ndim - 1))))


def _lacks_sigma(model: Model) -> bool:
    strength = model.radius if model.constrained else model.weight
    has_use = model.prior == "auto" or model.potential != "laplace" or model.is_fitted
    return model.sigma is None and (strength is None or has_use or bool(model.varying))


def _with_grain(model: Model, data: Observation) -> Model:
    weights = _with_even_channels(model, data).weights
    blocks = measure_blocks(data.values, weights)
    levels = channel_sigmas(data.values, weights, blocks)
    sigma = root_mean_square(levels)
    model = replace(model, sigma=sigma, gain=None, offset=None)
    if sigma == 0:
        return model
    may_vary = model.varying is not False
    may_follow_brightness = may_vary and not model.channel_noise
    law = brightness_law(data.values, weights, blocks) if may_follow_brightness else None
    if law and (varied := _varied(replace(model, gain=law[0], offset=law[1]), data)):
        return varied
    if model.channel_noise is None and "channel_noise" in model.offered and model.prior == "auto":
        # Behind an operator, even a channel that shows no noise needs the prior.
        ratios = tuple(level / sigma or float(data.operator is not None) for level in levels)
        model = replace(model, channel_noise=ratios if max(ratios) > 1.25 * min(ratios) else None)
    even = _with_even_channels(model, data)
    if may_vary and (model.varying or noise_varies(data.values, even.weights)):
        return _varied(model, even) or model
    return model


def _varied(model: Model, data: Observation) -> Model | None:
    """The model for noise that varies, whose sigma is then the typical level, not the lowest.

    None if it is so faint that what seems to vary may be a clean image's fine texture.
    """
    if (local := _local_sigma(model, data)) is None:
        return None
    sigma = math.sqrt(np.mean(np.square(local[..., ::4, ::4], dtype=np.float64)))
    # A blur leaves less texture to mistake, and makes overlooked noise do more harm.
    faintest = 0.12 if data.operator is None else 0.12 * data.response()[1] ** 0.5
    if not model.varying and sigma < faintest * data.contrast() * data.typical_weight():
        return None
    return replace(model, sigma=sigma, varying=bool(model.varying) or model.prior == "auto")


def _with_blur_noise(model: Model, data: Observation, keeps_varying: bool) -> Model:
    blur = data.operator
    if not isinstance(blur, Blur) or data.values.ndim != 3 or data.weights is not None:
        return model
    # What is found is a low bound, so only a clear excess counts, and it is rounded up.
    unexplained = 0.0 if keeps_varying else unexplained_sigma(data.values, blur.psf)
    if unexplained <= 1.1 * (model.sigma or 0.0):
        return model
    return replace(model, sigma=1.15 * unexplained, varying=False, channel_noise=None)


def _with_photons(model: Model, data: Observation) -> Model:
    check_counts(data.values, model.offset)
    gain, offset = model.gain, model.offset
    if gain is None or offset is None:
        gain, offset = estimate_gain(data.values, data.weights, gain, offset)
    # Here sigma is only a yardstick for the weight: the noise level at the mean brightness.
    sigma = model.sigma
    if not sigma or model.weight is None:
        sigma = math.sqrt(gain * max(float(np.mean(data.values, dtype=np.float64)) - offset, 0))
    return replace(model, gain=gain, offset=offset, sigma=sigma)


def _with_impulses(model: Model, data: Observation) -> Model:
    if model.salt_and_pepper is None and (model.prior == "auto" or _lacks_sigma(model)):
        is_extreme = data.is_image and survey_impulses(data.values, data.known)[1]
        model = replace(model, salt_and_pepper=is_extreme)
    if not _lacks_sigma(model):
        return model
    # Finding impulses is slow, so a large image is sampled by strips of rows.
    rows = np.arange(data.values.shape[-2])
    rows = rows[rows // 32 % math.ceil(data.values.size / 600_000) == 0]
    values = data.values[..., rows, :]
    trust = np.float32(1) if data.weights is None else data.weights[..., rows, :]
    weights = np.where(find_impulses(values, bool(model.salt_and_pepper)), 0, trust)
    return replace(model, sigma=estimate_sigma(values, weights))

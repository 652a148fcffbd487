"""The weight, or the radius, that suits a noise level.

The rules were fitted to the best weights measured on photographs, micrographs and drawings, over
noise from 2 to 50 in 255. benchmarks/weight_choice.py shows how near they come.
"""

import math
from dataclasses import replace

import numpy as np

from napari_proximal._core import Array, fill_from_nearest
from napari_proximal.operators import Blur
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration.noise import find_impulses, survey_impulses

# A frame's best weight as a multiple of TV's: (analysis, synthesis).
_FRAME_FACTORS = {"wavelet": (1.8, 1.8), "undecimated": (2.0, 3.0), "dct": (1.9, 3.6)}
_COMPLEX_FRAME_FACTORS = (1.7, 2.4)
# The mean of q/(q + 8) when q is the squared gradient of unit white noise; see `_detail`.
_DETAIL_OF_NOISE = 0.2696
# What stands in for the squared gradients of an image with too few pixels to show any.
_ORDINARY = np.array([5.4])


def estimate_weight(model: Model, data: Observation) -> float:
    """For a model whose noise is known, in the user's units."""
    sigma, trust = model.sigma or 0.0, data.typical_weight()
    if model.prior == "auto":
        return sigma and sigma * _share_to_remove(model, data, sigma / trust)
    if model.noise == "impulse":
        factor = _prior_factor(model, data) * (2.5 if model.is_fitted else 1.0)
        return trust * _impulse_weight(model, data) * factor
    if model.noise == "uniform":
        # The ℓ∞ norm has a slope of 1 in all, which the samples share.
        factor = _prior_factor(model, data) * (1.0 if data.operator is None else 0.4)
        return trust * factor / data.count()
    if model.is_fitted:
        # Fitted potentials are log-probabilities, for which the weight would be sigma itself.
        # Redundant frames count each detail many times, and ask for less.
        weight = sigma * (0.7 if model.prior == "wavelet" else 0.5)
        weight *= 1.0 if data.operator is None else 0.3
    else:
        weight = trust**2 * _tv_weight(sigma / trust, data)
        if model.prior != "tv" and data.operator is None and weight:
            # A frame follows the amount of detail less closely than TV does.
            weight *= (0.44 * sigma * trust / weight) ** 0.35
        weight *= _prior_factor(model, data)
    if model.noise == "poisson" and sigma and model.gain:
        # Near its minimum, the divergence is the squared distance over the mean value.
        return 0.85 * weight / (sigma**2 / model.gain)
    return weight


def estimate_radius(model: Model, data: Observation) -> float:
    """The norm that the weighted noise is expected to have (the discrepancy principle).

    It is a little less than that, since the best restorations keep some of the noise.
    """
    sigma = model.sigma or 0.0
    if model.noise == "uniform":
        # Behind an operator, no image may lie within a smaller radius.
        return math.sqrt(3) * sigma * (0.8 if data.operator is None else 1.0)
    if model.noise == "gaussian":
        return (0.9 if data.operator is None else 0.97) * sigma * math.sqrt(data.count())
    good = math.sqrt(2 / math.pi) * sigma
    if not data.is_image:
        return good * data.count()
    wrong, cleaned = find_impulses(data.values, bool(model.salt_and_pepper)), data.values.copy()
    fill_from_nearest(cleaned, wrong)
    errors = np.where(wrong, np.abs(data.values - cleaned), good)
    if data.weights is not None:
        errors = np.where(np.isinf(data.weights), 0, data.weights) * errors
    return float(errors.sum(dtype=np.float64))


def _share_to_remove(model: Model, data: Observation, sigma: float) -> float:
    """The level at which the auto prior does best, as a multiple of the measured one."""
    is_blurred = isinstance(data.operator, Blur) and model.noise != "impulse"
    if not is_blurred and (data.operator is not None or model.noise in ("impulse", "poisson")):
        return 1.0
    if model.channel_noise:
        shares = np.array(model.channel_noise, data.values.dtype)
        noisy = shares > 0
        weights = None if data.weights is None else data.weights[noisy]
        data = replace(data, values=data.values[noisy] / shares[noisy, None, None], weights=weights)
    squared = _squared_gradients(data, sigma)
    # An image with hardly any detail has less to lose.
    if is_blurred:
        # A few bright points count in full here, since they need all the sharpening there is.
        return 1 + 1.3 * math.exp(-max(float(squared.mean()) / 4 - 1, 0.0) / 0.1)
    detail = _detail(squared)
    # In a busy one, faint noise is partly the scene's own grain, and removing that costs more than
    # leaving some noise.
    faintness = 1 - 1 / (1 + (0.06 * (model.contrast or 0.0) / sigma) ** 2)
    busyness = min(max(detail - 0.5, 0.0), 1.0)
    return (1 + 0.35 * math.exp(-detail / 0.06)) * (1 + faintness * (0.2 - 0.35 * busyness))


def _tv_weight(sigma: float, data: Observation) -> float:
    """For one channel of a plane, with Gaussian noise."""
    if sigma == 0:
        return 0.0
    if data.operator is None:
        detail = _detail(_squared_gradients(data, sigma))
        return 1.25 * sigma / (1 + 0.92 * math.sqrt(detail) + 0.72 * detail**2)
    gain, passed = data.response()
    relative = sigma / max(gain * data.contrast(), sigma)
    return float(1.12 * gain * sigma * passed**0.27 * relative**0.55)


def _detail(squared: Array) -> float:
    """How much busier than noise alone these gradients are; 0 to 2.7.

    Each counts up to a limit: a strong edge needs no smaller weight than a clear one.
    """
    return max(float(np.mean(squared / (squared + 8))) / _DETAIL_OF_NOISE - 1, 0.0)


def _squared_gradients(data: Observation, sigma: float) -> Array:
    """A sample of them at a scale of two pixels, in units where white noise gives 4 on average."""
    planes = data.values.reshape(-1, *data.values.shape[-2:])
    if min(planes.shape[1:]) < 4:
        return _ORDINARY
    every = max(1, math.isqrt(planes.size // 100_000))
    rows, columns = (n - 3 for n in planes.shape[1:])

    def cell(down: int, across: int) -> Array:
        corners = ((down + i, across + j) for i in (0, 1) for j in (0, 1))
        parts = [planes[:, i : i + rows : every, j : j + columns : every] for i, j in corners]
        return np.asarray(np.sum(parts, axis=0, dtype=np.float64) / (2 * sigma))

    here = cell(0, 0)
    squared = np.square(cell(0, 2) - here) + np.square(cell(2, 0) - here)
    if data.known is not None:
        squared = squared[data.known.reshape(planes.shape)[:, :rows:every, :columns:every]]
    return squared if squared.size else _ORDINARY


def _impulse_weight(model: Model, data: Observation) -> float:
    """The ℓ¹ term has no scale: its weight is the size of the details that are removed."""
    share = survey_impulses(data.values, data.known)[0] if data.is_image else 0.1
    relative = min((model.sigma or 0.0) / (data.contrast() or 1.0), 1.0)
    if data.operator is None:
        return 0.35 + 0.9 * share + 0.6 * relative
    gain, passed = data.response()
    return float(gain * (passed**0.5 * (0.15 + 1.4 * share) + 0.45 * passed**0.27 * relative**0.55))


def _prior_factor(model: Model, data: Observation) -> float:
    """The best weight of this prior, relative to that of TV on one plane of one channel."""
    channels = len(data.guess)
    # Channels share one modulus, whose noise grows as the root of their number.
    if model.prior == "tv":
        spacing = np.array(model.spacing or [1.0] * (data.guess.ndim - 1))
        axes = float(np.sum(np.square(spacing.min() / spacing)))
        return float(channels**0.46 * (2 / axes) ** 0.2)
    names = [name.strip() for name in model.prior.split("+")]
    factors = [_FRAME_FACTORS.get(name, _COMPLEX_FRAME_FACTORS) for name in names]
    factor = float(np.mean(factors, axis=0)[int(model.form == "synthesis")])
    return factor if data.operator is None else factor * (0.7 if model.prior == "wavelet" else 0.55)

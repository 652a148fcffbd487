"""Photon counts: the variance is gain × (value − offset)."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_proximal._core import Array
from napari_proximal.functions import Function, KullbackLeibler
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration.noise._base import NoiseModel, Stabilised
from napari_proximal.restoration.noise._description import draw_grain, groups_of, with_grains
from napari_proximal.restoration.noise._gain import estimate_gain, fit_law, transfers
from napari_proximal.restoration.noise._grain import measure_grain
from napari_proximal.restoration.noise._summary import correlation_text, number
from napari_proximal.restoration.noise._survey import Survey


class Poisson(NoiseModel):
    """Σ w²·(Au − f·log Au). Here `sigma` is a yardstick: the level at the mean brightness."""

    floor = 0.0

    def estimate(self, survey: Survey) -> Model:
        model = self.model
        check_counts(survey.values, model.offset)
        gain, offset, sigma = model.gain, model.offset, model.sigma
        if gain is None or offset is None:
            gain, offset = estimate_gain(survey, gain, offset)
        if model.gain is None and model.follows_noise and model.channel_noise is None:
            model = replace(model, channel_noise=_relative_gains(survey, gain, offset))
        if model.spectrum is None and (
            model.correlated or (model.gain, model.correlated) == (None, None)
        ):
            model, share = _with_spectrum(model, survey, gain, offset)
            gain = self.model.gain or gain * share
        if not sigma or model.weight is None:
            sigma = math.sqrt(gain * max(float(survey.values.mean(dtype=np.float64)) - offset, 0))
        return replace(model, gain=gain, offset=offset, sigma=sigma)

    def simulate(self, clean: Array, rng: np.random.Generator) -> Array:
        gain, offset = self.model.gain or 1.0, self.model.offset or 0.0
        shares = np.reshape(self.model.channel_noise or [1], (-1, *[1] * (clean.ndim - 1)))
        gains = gain * np.where(shares > 0, shares, 1e-6)
        rate = np.maximum(clean - offset, 0) / gains
        if self.model.spectrum is None:
            counts = rng.poisson(rate)
        else:
            counts = np.maximum(rate + np.sqrt(rate) * draw_grain(self.model, clean, rng), 0)
        return np.asarray(offset + gains * counts, clean.dtype)

    def summary(self) -> str:
        gain, offset = number(self.model.gain or 0), number(self.model.offset or 0)
        return f"photon counts of gain {gain} above {offset}, {correlation_text(self.model)}"

    def typical(self, low: float, high: float, share: float) -> Model:
        if low < 0:
            raise ValueError(
                f"Poisson noise needs counts, but the image goes down to {low:g}. Shift it to "
                "start at zero, or choose another noise."
            )
        return replace(super().typical(low, high, share), gain=self.model.gain or high / 50 or 1.0)

    @property
    def origin(self) -> float | None:
        return self.model.offset

    def to_solve(self, data: Observation) -> Model:
        # Far above the offset float32 cannot tell counts apart, and their variance is even to 0.1%.
        model, low, high = self.model, float(data.guess.min()), float(data.guess.max())
        above = low - (model.offset or 0.0)
        if model.is_convex or above <= 1000 * (high - low) or not (model.gain and model.sigma):
            return model
        sigma = math.sqrt(model.gain * above)
        return replace(
            model,
            noise="gaussian",
            sigma=sigma,
            weight=(model.weight or 0.0) * sigma / model.sigma,
            channel_noise=model.channel_noise and tuple(map(math.sqrt, model.channel_noise)),
            gain=None,
            offset=None,
        )

    def data_term(self, data: Observation) -> Function:
        # The weight of a sample divides its noise level, so its square divides the variance.
        weights = None if data.weights is None else data.weights**2
        return KullbackLeibler(np.maximum(data.values, 0), weights)

    def weight(self, survey: Survey, factor: float, least_squares: Callable[[], float]) -> float:
        # Near its minimum, the divergence is the squared distance over the mean value.
        sigma, gain = self.model.sigma, self.model.gain
        return 0.85 * least_squares() / (sigma**2 / gain) if sigma and gain else least_squares()

    def stabilise(self, noisy: Array, data: Observation) -> Stabilised:
        gain = self.model.gain or 1.0
        level = (self.model.weight or 0.0) / (self.model.sigma or 1.0)

        def invert(image: Array) -> Array:
            # The unbiased inverse is for the mean of noisy counts; unsmoothed ones need none.
            plain, share = np.maximum(image, 0) ** 2 / 4 - 0.375, min(level, 1.0)
            return gain * np.maximum(share * destabilise(image) + (1 - share) * plain, 0)

        return Stabilised(stabilise(noisy / gain), level, invert, gain)

    def precision(self, predicted: Array) -> Array | float:
        gain, sigma = self.model.gain, self.model.sigma
        if not (gain and sigma):
            return 1.0
        # Weighing by the predicted variance makes least squares solve Poisson's likelihood.
        mean = sigma**2 / gain
        return mean / np.maximum(predicted, 0.1 * max(mean, gain))


def _relative_gains(survey: Survey, gain: float, offset: float) -> tuple[float, ...] | None:
    """The gain of each channel as a multiple of `gain`, if they clearly differ."""
    if len(survey.values) == 1:
        return None
    curves = transfers(survey, survey.data.weights)
    shares = [fit_law(c, None, offset, offset)[0] / gain if len(c.mean) else 1.0 for c in curves]
    return tuple(shares) if max(shares) > 1.25 * min(shares) else None


def _with_spectrum(model: Model, survey: Survey, gain: float, offset: float) -> tuple[Model, float]:
    """The model, and a pixel's variance over that of the highest frequencies, which gave `gain`."""
    if "spectrum" not in model.offered:
        return model, 1.0
    groups, grains = groups_of(model, len(survey.values)), []
    gains = gain * np.array(model.channel_noise or [1.0] * len(survey.values))
    for group in groups:
        law = np.where(gains[group] > 0, gains[group], gain)[:, None], offset
        grains.append(measure_grain(survey, group, bool(model.correlated), law))
    if not any(grains):
        return model, 1.0
    model, level = with_grains(model, groups, grains, [1.0] * len(gains))
    return model, level**2


def check_counts(values: Array, offset: float | None) -> None:
    """Refuse values that no count of photons can give."""
    floor = min(offset or 0.0, 0.0)
    if (lowest := float(values.min())) < floor:
        raise ValueError(
            f"Poisson noise needs counts, but the image has negative values (down to {lowest:g}). "
            "If a background was subtracted, give an offset no higher than that; otherwise use "
            'noise="gaussian".'
        )
    if offset is not None and float(values.max()) < offset:
        raise ValueError(
            f"Every value is below the offset ({offset:g}), so all counts would be negative. "
            "Lower the offset, or leave it to be estimated."
        )


def stabilise(counts: Array) -> Array:
    """Anscombe's (1948) transform, after which the noise has variance 1."""
    return 2 * np.sqrt(np.maximum(counts + 0.375, 0))


def destabilise(mean: Array) -> Array:
    """The rate whose stabilised counts have this mean (Mäkitalo and Foi 2011)."""
    root = math.sqrt(1.5)
    inverse = 1 / np.maximum(mean, root)
    rate = (
        0.25 / inverse**2
        - 0.125
        + inverse * (root / 4 + inverse * (0.625 * root * inverse - 1.375))
    )
    return np.maximum(rate, 0)

"""Photon counts: the variance is gain × (value − offset)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from napari_proximal._core import Array
from napari_proximal.functions import Function, KullbackLeibler
from napari_proximal.restoration._channels import by_rows
from napari_proximal.restoration.noise._base import LARGEST, Needs, Noise, Stabilised, number
from napari_proximal.restoration.noise._correlated import measure_grain
from napari_proximal.restoration.noise._gain import (
    MISFIT,
    Transfer,
    are_plain,
    estimate_gain,
    fit_law,
    held_out_error,
    power_law,
    rising_line,
    transfers,
)
from napari_proximal.restoration.noise._gaussian import GaussianNoise
from napari_proximal.restoration.noise._grain import Grain, photon_curve
from napari_proximal.restoration.noise._survey import Survey
from napari_proximal.restoration.noise._varying import varies_besides
from napari_proximal.restoration.physics import Observation

# In photons a pixel, on average.
_FAINT = 25


@dataclass(frozen=True, kw_only=True)
class PoissonNoise(Noise):
    """Σ w²·(Au − f·log Au). Here `sigma` is the level at the mean brightness."""

    gain: float | None = None
    offset: float | None = None

    name, help = "poisson", "photon counts, noisier where brighter"
    floor, offers_sigma, keeps_mean = 0.0, False, True

    @property
    def is_implied(self) -> bool:
        return self.gain is not None

    def misfit(self, survey: Survey) -> float:
        weights = survey.data.weights
        curves = [curve for curve in transfers(survey, weights) if len(curve.mean)]
        if not curves or survey.values.min() < 0:
            return math.inf
        if not are_plain(curves):
            # Spots on a black ground leave no plain range. No texture is as rough as few photons.
            error = held_out_error(curves, power_law(1))
            is_strong = Transfer.joined(curves).strength() > 0.25
            return error if is_strong and error < MISFIT else math.inf
        if (error := held_out_error(curves, rising_line)) > MISFIT:
            return math.inf
        # The channels have one offset, and the noise follows brightness rather than the place.
        gains, offsets = np.transpose([fit_law(curve, None, self.offset, 0.0) for curve in curves])
        offset, laws = float(offsets.min()), zip(curves, gains, strict=True)
        if len(curves) > 1 and max(curve.misfit(gain, offset) for curve, gain in laws) > MISFIT:
            return math.inf
        level = math.sqrt(Transfer.joined(curves).variance.max())
        law = photon_curve(float(np.median(gains)), offset, level)
        return math.inf if varies_besides(survey, law, weights) else error

    def measure(self, survey: Survey, needs: Needs) -> Self:
        check_counts(survey.values, self.offset)
        gain, offset, sigma, grain = self.gain, self.offset, self.sigma, self.grain
        if gain is None or offset is None:
            # Read noise reaches under the offset. A likelihood of counts cannot; a filter can.
            is_floor = needs.is_convex or survey.data.operator is not None
            gain, offset = estimate_gain(survey, gain, offset, is_floor)
        if self.gain is None and needs.detail and grain.channel_noise is None:
            grain = replace(grain, channel_noise=_relative_gains(survey, gain, offset))
        is_open = self.gain is None and grain.correlated is None
        if grain.spectrum is None and (grain.correlated or is_open):
            grain, share = _with_spectrum(grain, survey, gain, offset)
            gain = self.gain or gain * share
        if not sigma or not needs.has_weight:
            sigma = math.sqrt(gain * max(float(survey.values.mean(dtype=np.float64)) - offset, 0))
        return replace(self, gain=gain, offset=offset, sigma=sigma, grain=grain)

    def summary(self) -> str:
        gain, offset = number(self.gain or 0), number(self.offset or 0)
        return f"photon counts of gain {gain} above {offset}, {self.grain.correlation_text()}"

    def simulate(self, clean: Array, rng: np.random.Generator) -> Array:
        offset, shares = self.offset or 0.0, self.grain.shares(clean)
        gains = (self.gain or 1.0) * np.where(shares > 0, shares, 1e-6)
        rate = np.maximum(clean - offset, 0) / gains
        if self.grain.spectrum is None:
            counts = rng.poisson(rate)
        else:
            counts = np.maximum(rate + np.sqrt(rate) * self.grain.draw(clean, rng), 0)
        return np.asarray(offset + gains * counts, clean.dtype)

    def probe(self, noisy: Array, rng: np.random.Generator) -> Array:
        # At the counts themselves, Stein's identity holds for few photons too (Hudson 1978).
        counts = np.maximum(noisy, self.offset or 0.0)
        return self.simulate(counts, rng) - counts

    def typical(self, low: float, high: float, share: float) -> Self:
        if low < 0:
            raise ValueError(
                f"Poisson noise needs counts, but the image goes down to {low:g}. Shift it to "
                "start at zero, or choose another noise."
            )
        return replace(super().typical(low, high, share), gain=self.gain or high / 50 or 1.0)

    def amplified(self, factor: float) -> Self:
        return replace(super().amplified(factor), gain=self.gain and self.gain * factor**2)

    @property
    def origin(self) -> float | None:
        return self.offset

    def data_term(self, data: Observation) -> Function:
        # The weight of a sample divides its noise level, so its square divides the variance.
        weights = None if data.weights is None else data.weights**2
        return KullbackLeibler(np.maximum(data.values, 0), weights)

    def weight(self, survey: Survey, factor: float, least_squares: Callable[[], float]) -> float:
        # Near its minimum, the divergence is the squared distance over the mean value.
        sigma, gain = self.sigma, self.gain
        return 0.85 * least_squares() / (sigma**2 / gain) if sigma and gain else least_squares()

    def for_float32(self, data: Observation) -> Noise:
        # Far above the offset float32 cannot tell counts apart, and their variance is even to 0.1%.
        low, high = float(data.guess.min()), float(data.guess.max())
        above, shares = low - (self.offset or 0.0), self.grain.channel_noise
        if above <= 1000 * (high - low) or not (self.gain and self.sigma):
            return self
        grain = replace(self.grain, channel_noise=shares and tuple(map(math.sqrt, shares)))
        return GaussianNoise(sigma=math.sqrt(self.gain * above), grain=grain)

    def scaled(self, unit: float) -> Self:
        gain = self.gain and min(self.gain / unit, LARGEST)
        return replace(super().scaled(unit), gain=gain, offset=0.0)

    def stabilise(self, noisy: Array, weight: float, data: Observation) -> Stabilised:
        gain = self.gain or 1.0
        level = weight / (self.sigma or 1.0)

        def invert(image: Array) -> Array:
            # The unbiased inverse is for the mean of noisy counts; unsmoothed ones need none.
            plain, share = np.maximum(image, 0) ** 2 / 4 - 0.375, min(level, 1.0)
            return gain * np.maximum(share * destabilise(image) + (1 - share) * plain, 0)

        even = by_rows(lambda counts: stabilise(counts / gain), noisy)
        is_faint = (self.sigma or 0.0) ** 2 < _FAINT * gain**2
        return Stabilised(even, level, partial(by_rows, invert), gain, is_faint)

    def precision(self, predicted: Array) -> Array | float:
        gain, sigma = self.gain, self.sigma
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


def _with_spectrum(grain: Grain, survey: Survey, gain: float, offset: float) -> tuple[Grain, float]:
    """The grain, and a pixel's variance over that of the highest frequencies, which gave `gain`."""
    channels, parts = len(survey.values), []
    gains = gain * np.array(grain.channel_noise or [1.0] * channels)
    for group in grain.groups(channels):
        law = np.where(gains[group] > 0, gains[group], gain)[:, None], offset
        parts.append(measure_grain(survey, group, bool(grain.correlated), law))
    if not any(parts):
        return grain, 1.0
    grain, level = grain.with_spectra(parts, [1.0] * channels)
    return grain, level**2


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

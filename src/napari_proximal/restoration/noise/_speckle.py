"""Speckle, as in radar: the intensity is the scene's times a gamma variable of mean 1.

The shape of that variable is the number of looks (Goodman 1976). Its logarithm is additive, so
that is where it is removed, and measured by its cumulants (Nicolas 2002).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import special
from scipy.ndimage import minimum_filter, uniform_filter
from scipy.special import polygamma

from napari_proximal._core import Array, Mask
from napari_proximal.functions import Function, KullbackLeibler, SquaredDistance
from napari_proximal.restoration.noise._base import Needs, Noise, Stabilised, number
from napari_proximal.restoration.noise._blocks import sample_blocks
from napari_proximal.restoration.noise._correlated import measure_grain
from napari_proximal.restoration.noise._gain import (
    Transfer,
    are_plain,
    held_out_error,
    power_law,
    rising_line,
    transfers,
)
from napari_proximal.restoration.noise._gaussian import GaussianNoise
from napari_proximal.restoration.noise._survey import Survey
from napari_proximal.restoration.physics import Observation, observe

# The side in pixels of the box that, applied twice, sets the local mean right.
_MEAN_OVER = 25
# The logarithm has a heavier tail than a Gaussian, so a little more is removed. On photographs
# under 1 and 4 looks, 1.1 and 1.25 are within 0.05 dB of each other.
_TAIL = 1.15
# The natural logarithm of an intensity, for each decibel.
NEPERS = math.log(10) / 10
_NEGATIVE = 0.02
_LOOKS = np.geomspace(0.2, 1e9, 1500)


@dataclass(frozen=True, kw_only=True)
class SpeckleNoise(Noise):
    """Σ w²·(Au − f·log Au), which keeps the mean (Steidl and Teuber 2010); squares for decibels.

    Here `sigma` is the level at the mean brightness.
    """

    looks: float | None = None
    radiometry: str | None = None

    name, help = "speckle", "radar, ultrasound or laser light, in proportion to brightness"
    offers_sigma = False

    @property
    def _is_log(self) -> bool:
        return self.radiometry == "decibels"

    @property
    def _deviation(self) -> float:
        """That of the logarithm of the values, or of the intensity if they are decibels."""
        return log_deviation(self.looks or 1.0, self.radiometry)

    @property
    def origin(self) -> float | None:
        return None if self._is_log else 0.0

    @property
    def floor(self) -> float | None:  # type: ignore[override]
        return self.origin

    @property
    def degree(self) -> int:  # type: ignore[override]
        return 2 if self._is_log else 1

    @property
    def is_implied(self) -> bool:
        return bool(self.looks or self.radiometry)

    def misfit(self, survey: Survey) -> float:
        curves = [curve for curve in transfers(survey, survey.data.weights) if len(curve.mean)]
        if survey.data.operator is not None or not curves or _has_negatives(survey.values):
            return math.inf
        curve = Transfer.joined(curves)
        # Over a narrow range of brightness, any law fits.
        if not 0 < 1.5 * curve.mean.min() < curve.mean.max():
            return math.inf
        error = held_out_error(curves, power_law(2))
        if are_plain(curves):
            # Photons above a large offset fit nearly as well. But they are white, and radar is not.
            error *= 1.3 / float(np.median(curve.plain().texture))
            return error if 0.04 < curve.strength() < 1.5 else math.inf
        # Speckle that is sampled finely is like a texture, but for being even in the logarithm.
        is_strong = np.median(curve.variance * curve.texture / curve.mean**2) > 0.15**2
        if not is_strong or error > held_out_error(curves, rising_line):
            return math.inf
        logs = Survey(observe(logarithm(survey.values), weights=survey.data.weights))
        return error if measure_grain(logs, np.arange(len(logs.values)), False) else math.inf

    def measure(self, survey: Survey, needs: Needs) -> Self:
        found, data = self, survey.data
        if self.radiometry is None and in_decibels(data.values, data.known):
            found = replace(self, radiometry="decibels")
        is_log, lowest = found._is_log, float(data.values.min())
        if not is_log and _has_negatives(data.values):
            raise ValueError(
                f"Speckle multiplies amplitudes or intensities, but the image has negative values "
                f"(down to {lowest:g}). If they are decibels, set radiometry to that; if they "
                'mark missing data, mask them; otherwise use noise="gaussian".'
            )
        lacks_spectrum = self.grain.spectrum is None and self.grain.correlated is not False
        if None in (found.looks, found.radiometry) or lacks_spectrum:
            logs = data.values * NEPERS if is_log else logarithm(data.values)
            found = found._from_logarithm(logs.astype(data.values.dtype, copy=False), data)
        if self.sigma and needs.has_weight:
            return found
        scale = 1 / NEPERS if is_log else float(data.values.mean(dtype=np.float64))
        return replace(found, sigma=scale * found._deviation)

    def _from_logarithm(self, logs: Array, data: Observation) -> Self:
        """With the looks, the radiometry and the spectrum that the logarithm shows."""
        grain = self.grain
        if grain.correlated is None:
            # Radar products are sampled finer than they resolve, so a slight sign of it is enough.
            correlation = _plain_blocks(logs, data.known).correlation
            grain = replace(grain, correlated=correlation > 0.08)
        # Speckle is as strong in every place and channel, so no detail is asked for.
        survey = Survey(observe(logs, weights=data.weights))
        additive = GaussianNoise(grain=grain).measure(survey, Needs())
        deviation = additive.sigma or 0.0
        radiometry = self.radiometry or radiometry_of(logs, data.known, deviation)
        looks = self.looks or looks_of(deviation, radiometry)
        return replace(self, radiometry=radiometry, looks=looks, grain=additive.grain)

    def simulate(self, clean: Array, rng: np.random.Generator) -> Array:
        looks = self.looks or 1.0
        # The quantiles of a Gaussian grain, so that the speckle has its spectrum.
        shares = special.ndtr(self.grain.draw(clean, rng).astype(np.float64))
        fading = special.gammaincinv(looks, np.clip(shares, 1e-9, 1 - 1e-9)) / looks
        if self._is_log:
            return np.asarray(clean + np.log(fading) / NEPERS, clean.dtype)
        if self.radiometry == "amplitude":
            fading = np.sqrt(fading * looks) / special.poch(looks, 0.5)
        return np.asarray(clean * fading, clean.dtype)

    def typical(self, low: float, high: float, share: float) -> Self:
        if low < 0:
            raise ValueError(
                f"Speckle multiplies intensities, but the image goes down to {low:g}. Shift it to "
                "start at zero, or choose another noise."
            )
        return super().typical(low, high, share)

    def summary(self) -> str:
        looks = number(self.looks or 1.0)
        return f"speckle of {looks} looks in {self.radiometry}, {self.grain.correlation_text()}"

    def data_term(self, data: Observation) -> Function:
        if self._is_log:
            return SquaredDistance(data.values, data.weights)
        weights = None if data.weights is None else data.weights**2
        return KullbackLeibler(np.maximum(data.values, 0), weights)

    def weight(self, survey: Survey, factor: float, least_squares: Callable[[], float]) -> float:
        # Near its minimum, the divergence is the squared distance over the mean value.
        mean = (self.sigma or 0.0) / self._deviation
        return least_squares() / mean if mean and not self._is_log else least_squares()

    def stabilise(self, noisy: Array, weight: float, data: Observation) -> Stabilised:
        deviation = self._deviation
        level = _TAIL * deviation * weight / (self.sigma or 1.0)
        nepers = NEPERS * data.unit
        if self._is_log:
            middle = float(noisy.mean())
            noisy = np.exp(np.clip((noisy - middle) * nepers, -35, 35))
        # The long tail of dark samples would pass for detail.
        logs = logarithm(noisy, math.exp(-2.5 * deviation - deviation**2 / 2))
        counts = uniform_filter(noisy > 0, 3, np.float32, axes=(-2, -1)) > 0.5
        counts = counts if data.weights is None else counts & (data.weights > 0)

        def nearby(x: Array) -> Array:
            for _ in range(2):
                x = uniform_filter(x, _MEAN_OVER, axes=(-2, -1))
            return x

        # Speckle passes this multiple of the mean once in ten million samples.
        looks = self.looks or 1.0
        rare = special.gammainccinv(looks, 1e-7) / looks
        rare = float(rare**0.5 if self.radiometry == "amplitude" else rare) * math.exp(
            deviation**2 / 2
        )

        def invert(image: Array) -> Array:
            # The mean of a logarithm is too low, and by more where texture was smoothed.
            smooth = np.exp(image)
            targets = noisy > rare * smooth  # A ship or a corner reflector has no speckle.
            wanted, found = (nearby((counts & ~targets) * x) for x in (noisy, smooth))
            smooth *= np.divide(wanted, found, out=np.ones_like(found), where=found > 1e-6 * smooth)
            np.copyto(smooth, noisy, where=targets)
            if self._is_log:
                return np.asarray(middle + np.log(np.maximum(smooth, 1e-30)) / nepers)
            return np.where(counts | (noisy > 0), np.maximum(smooth, 0), 0)

        return Stabilised(
            logs, level, invert, (self.sigma or 0.0) ** 2 * (level / deviation**2) ** 2
        )

    def precision(self, predicted: Array) -> Array | float:
        mean = (self.sigma or 0.0) / self._deviation
        if self._is_log or not mean:
            return 1.0
        return np.square(mean / np.maximum(predicted, 0.1 * mean))


def log_deviation(looks: float, radiometry: str | None) -> float:
    """The standard deviation of the logarithm of speckle. That of decibels counts as intensity."""
    return math.sqrt(polygamma(1, looks)) / (2 if radiometry == "amplitude" else 1)


def looks_of(deviation: float, radiometry: str) -> float:
    """The inverse of `log_deviation`."""
    variance = (deviation * (2 if radiometry == "amplitude" else 1)) ** 2
    return float(np.interp(-variance, -polygamma(1, _LOOKS), _LOOKS))


def logarithm(values: Array, darkest: float = 0.01) -> Array:
    """That of `values`, each first raised to `darkest` times the darkest area around it."""
    nearby = uniform_filter(values, 5, axes=(-2, -1))
    around = np.maximum(minimum_filter(nearby, 3, axes=(-2, -1)), 0.03 * nearby)
    tiny = 1e-12 * float(values.max()) or 1.0
    return np.asarray(np.log(np.maximum(values, np.maximum(darkest * around, tiny))))


def radiometry_of(logs: Array, known: Mask | None, deviation: float) -> str:
    """At one deviation, amplitudes have fewer looks than intensities, and so more skew."""
    skew = _plain_blocks(logs, known).skew

    def distance(radiometry: str) -> float:
        looks = looks_of(deviation, radiometry)
        # A block of 64 samples shows about this share of the skew.
        return float(abs(0.85 * polygamma(2, looks) / polygamma(1, looks) ** 1.5 - skew))

    return min(("intensity", "amplitude"), key=distance)


def in_decibels(values: Array, known: Mask | None) -> bool:
    """Whether the noise has a dark tail, at one level that speckle can have in decibels."""
    means, levels, skew, _ = _plain_blocks(values, known)
    if len(means) < 4 or skew > -0.1 or np.abs(means).max() > 150:
        return False
    dark, bright = (np.median(part) for part in np.array_split(levels[np.argsort(means)], 2))
    return bool(min(dark, bright) > 0.4 and max(dark, bright) < min(8, 1.3 * min(dark, bright)))


class _Plain(NamedTuple):
    means: Array
    levels: Array
    skew: float = 0.0
    correlation: float = 0.0  # Of the noise in pixels side by side; about 0 if it is white.


def _plain_blocks(values: Array, known: Mask | None) -> _Plain:
    """The moments of the blocks with the least structure."""
    size = sample_blocks(values[0]).shape[-1]
    blocks = np.concatenate([sample_blocks(x).reshape(-1, size) for x in values]).astype(np.float64)
    usable = np.ptp(blocks, axis=1) > 0
    if known is not None:
        usable &= np.concatenate([sample_blocks(x).all(axis=-1).ravel() for x in known])
    if size != 64 or not usable.any():
        return _Plain(np.empty(0), np.empty(0))
    blocks = blocks[usable]
    means, levels = blocks.mean(axis=1), blocks.std(axis=1)
    scores = ((blocks - means[:, None]) / levels[:, None]).reshape(-1, 8, 8)

    def likeness(lag: int) -> Array:
        both = scores[:, lag:] * scores[:, :-lag], scores[..., lag:] * scores[..., :-lag]
        return np.asarray(sum(np.mean(products, axis=(1, 2)) for products in both) / 2)

    # Structure shows two pixels apart too, where speckle hardly does.
    farther = likeness(2)
    plain = farther <= np.median(farther)
    skew, correlation = np.mean(scores[plain] ** 3), np.mean(likeness(1)[plain])
    return _Plain(means[plain], levels[plain], float(skew), float(correlation))


def _has_negatives(values: Array) -> bool:
    """Whether more values are under zero than resampling or a subtracted noise floor explains."""
    return bool(np.count_nonzero(values < 0) > _NEGATIVE * values.size)

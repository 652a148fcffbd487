"""Speckle, as in radar: the intensity is the scene's times a gamma variable of mean 1.

The shape of that variable is the number of looks (Goodman 1976). Its logarithm is additive, so
that is where it is measured and removed.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_proximal._core import Array
from napari_proximal.functions import Function, KullbackLeibler, SquaredDistance
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration.noise._base import NoiseModel, Stabilised
from napari_proximal.restoration.noise._description import draw_grain
from napari_proximal.restoration.noise._gaussian import Gaussian
from napari_proximal.restoration.noise._looks import (
    NEPERS,
    in_decibels,
    log_deviation,
    logarithm,
    looks_of,
    neighbour_correlation,
    radiometry_of,
)
from napari_proximal.restoration.noise._summary import correlation_text, number
from napari_proximal.restoration.noise._survey import Survey

# The side in pixels of the box that, applied twice, sets the local mean right.
_MEAN_OVER = 25
# The logarithm has a heavier tail than a Gaussian, so a little more is removed. On photographs
# under 1 and 4 looks, 1.1 and 1.25 are within 0.05 dB of each other.
_TAIL = 1.15


class Speckle(NoiseModel):
    """Σ w²·(Au − f·log Au), which keeps the mean (Steidl and Teuber 2010); squares for decibels.

    Here `sigma` is a yardstick: the level at the mean brightness.
    """

    @property
    def _is_log(self) -> bool:
        return self.model.radiometry == "decibels"

    @property
    def _deviation(self) -> float:
        """That of the logarithm of the values, or of the intensity if they are decibels."""
        return log_deviation(self.model.looks or 1.0, self.model.radiometry)

    @property
    def origin(self) -> float | None:
        return None if self._is_log else 0.0

    @property
    def floor(self) -> float | None:  # type: ignore[override]
        return self.origin

    @property
    def degree(self) -> int:  # type: ignore[override]
        return 2 if self._is_log else 1

    def estimate(self, survey: Survey) -> Model:
        model, data = self.model, survey.data
        if model.radiometry is None and in_decibels(data.values, data.known):
            model = replace(model, radiometry="decibels")
        is_log, lowest = model.radiometry == "decibels", float(data.values.min())
        if lowest < 0 and not is_log:
            raise ValueError(
                f"Speckle multiplies amplitudes or intensities, but the image has negative values "
                f"(down to {lowest:g}). If they are decibels, set radiometry to that; if they "
                'mark missing data, mask them; otherwise use noise="gaussian".'
            )
        is_open = model.correlated or (model.correlated, model.spectrum) == (None, None)
        if None in (model.looks, model.radiometry) or (is_open and model.spectrum is None):
            model = _measured(
                model, data, data.values * NEPERS if is_log else logarithm(data.values)
            )
        if not model.sigma or model.weight is None:
            scale = 1 / NEPERS if is_log else float(data.values.mean(dtype=np.float64))
            model = replace(model, sigma=scale * Speckle(model)._deviation)
        return model

    def simulate(self, clean: Array, rng: np.random.Generator) -> Array:
        from scipy import special

        looks = self.model.looks or 1.0
        # The quantiles of a Gaussian grain, so that the speckle has its spectrum.
        shares = special.ndtr(draw_grain(self.model, clean, rng).astype(np.float64))
        fading = special.gammaincinv(looks, np.clip(shares, 1e-9, 1 - 1e-9)) / looks
        if self._is_log:
            return np.asarray(clean + np.log(fading) / NEPERS, clean.dtype)
        if self.model.radiometry == "amplitude":
            fading = np.sqrt(fading * looks) / special.poch(looks, 0.5)
        return np.asarray(clean * fading, clean.dtype)

    def typical(self, low: float, high: float, share: float) -> Model:
        if low < 0:
            raise ValueError(
                f"Speckle multiplies intensities, but the image goes down to {low:g}. Shift it to "
                "start at zero, or choose another noise."
            )
        return super().typical(low, high, share)

    def summary(self) -> str:
        model = self.model
        looks = number(model.looks or 1.0)
        return f"speckle of {looks} looks in {model.radiometry}, {correlation_text(model)}"

    def data_term(self, data: Observation) -> Function:
        if self._is_log:
            return SquaredDistance(data.values, data.weights)
        return KullbackLeibler(data.values, None if data.weights is None else data.weights**2)

    def weight(self, survey: Survey, factor: float, least_squares: Callable[[], float]) -> float:
        # Near its minimum, the divergence is the squared distance over the mean value.
        mean = (self.model.sigma or 0.0) / self._deviation
        return least_squares() / mean if mean and not self._is_log else least_squares()

    def stabilise(self, noisy: Array, data: Observation) -> Stabilised:
        from scipy.ndimage import uniform_filter  # Slow to import.
        from scipy.special import gammainccinv

        model, deviation = self.model, self._deviation
        level = _TAIL * deviation * (model.weight or 0.0) / (model.sigma or 1.0)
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
        looks = model.looks or 1.0
        rare = gammainccinv(looks, 1e-7) / looks
        rare = float(rare**0.5 if model.radiometry == "amplitude" else rare) * math.exp(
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
            logs, level, invert, (model.sigma or 0.0) ** 2 * (level / deviation**2) ** 2
        )

    def precision(self, predicted: Array) -> Array | float:
        mean = (self.model.sigma or 0.0) / self._deviation
        if self._is_log or not mean:
            return 1.0
        return np.square(mean / np.maximum(predicted, 0.1 * mean))


def _measured(model: Model, data: Observation, logs: Array) -> Model:
    """The model with the looks, the radiometry and the spectrum that the logarithm shows."""
    logs = logs.astype(data.values.dtype, copy=False)
    survey = Survey(Observation(logs, None, logs, data.weights))
    blank = replace(model, sigma=None, weight=None, radius=None, varying=False)
    if model.correlated is None and "spectrum" in model.offered:
        # Radar products are sampled finer than they resolve, so a slight sign of that is enough.
        blank = replace(blank, correlated=neighbour_correlation(logs, data.known) > 0.08)
    # Speckle is as strong in every channel.
    found = Gaussian(replace(blank, offered=model.offered - {"channel_noise"})).estimate(survey)
    deviation = found.sigma or 0.0
    radiometry = model.radiometry or radiometry_of(logs, data.known, deviation)
    model = replace(
        model, radiometry=radiometry, looks=model.looks or looks_of(deviation, radiometry)
    )
    return replace(model, spectrum=found.spectrum, channel_mixing=found.channel_mixing)

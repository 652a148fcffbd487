"""Ordinary grain, whose level may differ between places and channels."""

import math
from dataclasses import dataclass, replace
from operator import call
from typing import Any, ClassVar, Self

import numpy as np

from napari_proximal._core import Array, Mask, Settings, run_together
from napari_proximal.functions import Function, SquaredDistance
from napari_proximal.restoration.noise._base import Needs, Noise, number
from napari_proximal.restoration.noise._correlated import measure_grain
from napari_proximal.restoration.noise._gain import error_to_beat, transfers
from napari_proximal.restoration.noise._grain import Grain, local_mean
from napari_proximal.restoration.noise._level import channel_sigmas, root_mean_square
from napari_proximal.restoration.noise._survey import Survey
from napari_proximal.restoration.noise._varying import (
    brightness_curve,
    noise_varies,
    sigma_by_place,
)
from napari_proximal.restoration.physics import Observation, observe

_FLAT_CURVE = np.array([[0.0, 1.0]])


@dataclass(frozen=True, kw_only=True)
class GaussianNoise(Noise):
    """½‖w·(Au − f)‖².

    If it is `varying` and its grain has no curve, the level is measured place by place.
    """

    varying: bool | None = False

    name, help = "gaussian", "ordinary grain"
    norm: ClassVar[float | None] = 2.0
    degree, is_additive, keeps_mean = 2, True, True

    @classmethod
    def of(cls, keywords: Settings, channels: int | None = None) -> Self:
        """The `gain` and `offset` of a varying noise become its curve."""
        noise, gain = super().of(keywords, channels), keywords.get("gain")
        if not (noise.varying and noise.sigma and gain and channels):
            return noise
        grain = noise.grain.with_law(gain, keywords.get("offset") or 0.0, noise.sigma, channels)
        return cls(sigma=noise.sigma, varying=True, grain=grain)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"varying": self._varies}

    @property
    def _varies(self) -> bool:
        return bool(self.varying) or self.grain.noise_curve is not None

    def misfit(self, survey: Survey) -> float:
        return error_to_beat(survey, transfers(survey, survey.data.weights))

    def lacks_sigma(self, needs: Needs) -> bool:
        return self.sigma is None and (needs.level or bool(self.varying))

    def measure(self, survey: Survey, needs: Needs) -> Self:
        lacks_sigma, data = self.lacks_sigma(needs), survey.data
        if (lacks_sigma or self.grain.correlated) and (found := self._correlated(survey, needs)):
            if self.sigma is not None:
                return found
            # A camera leaves more noise on detail than in quiet areas. A blur lays all of it bare.
            return found.amplified(max(1.15 * _unexplained(data) / found.white_level, 1.0))
        if not lacks_sigma:
            return self
        jobs = (self._white, survey, needs), (_unexplained, data)
        found, unexplained = run_together(call, list(jobs))
        # What is unexplained is a low bound, so only a clear excess counts, and it is rounded up.
        if self.varying or unexplained <= 1.1 * (found.sigma or 0.0):
            return found
        even = replace(self.grain, channel_noise=None)
        return replace(found, sigma=1.15 * unexplained, varying=False, grain=even)

    def _correlated(self, survey: Survey, needs: Needs) -> Self | None:
        """With its spectrum; None if it is white."""
        data, given = survey.data, self.grain
        forced = bool(given.correlated) or given.spectrum is not None
        # A weight, or a level for each channel, is that of white noise.
        is_white = needs.has_weight or given.channel_noise is not None or self.varying
        if given.correlated is False or (is_white and not forced):
            return None
        if given.spectrum is not None and self.sigma is not None:
            return self
        if given.channel_noise is not None:
            raise ValueError(
                "The spectrum that is measured holds the level of each channel. Leave out "
                "channel_noise, or give sigma and the spectrum with it."
            )
        groups = given.groups(len(data.values))
        parts = [measure_grain(survey, group, forced) for group in groups]
        if not any(parts):
            return None
        levels = [0.0] * len(data.values)
        if not all(parts):
            levels = channel_sigmas(data.values, data.weights, survey.blocks(data.weights))
        grain, sigma = given.with_spectra(parts, levels)
        if given.spectrum is not None:
            return replace(self, sigma=sigma / math.sqrt(given.variances().mean()))
        curves = [
            part.noise_curve[0] if part and part.noise_curve is not None else _FLAT_CURVE
            for part in parts
        ]
        # Behind an operator, a place that is trusted too much costs more than the curve gains.
        is_open = self.varying is None and needs.detail and data.operator is None
        is_uneven = max(np.ptp(np.log(curve[:, 1])) for curve in curves) > math.log(1.2)
        if given.noise_curve is None and (self.varying or (is_open and is_uneven)):
            grain = grain.with_curves(groups, curves)
        sigma = sigma if self.sigma is None else self.sigma
        return replace(self, sigma=sigma, grain=grain)

    def _white(self, survey: Survey, needs: Needs) -> Self:
        """With the level of white noise, and how that differs between places and channels.

        Where it varies, `sigma` is the typical level, not the lowest.
        """
        data, has_shares = survey.data, self.grain.channel_noise is not None
        weights = self._with_even_channels(data).weights
        levels = channel_sigmas(data.values, weights, survey.blocks(weights))
        sigma, grain = root_mean_square(levels), self.grain
        may_vary, follows = self.varying is not False and sigma > 0, self.varying or needs.detail
        curve = brightness_curve(survey) if may_vary and not has_shares else None
        if curve is not None:
            local = np.interp(local_mean(data.values), *curve.T)
            if typical := self._typical_level(local, data):
                if follows and grain.noise_curve is None:
                    grain = grain.with_curves([np.arange(len(levels))], [curve / [1, typical]])
                return replace(self, sigma=typical, varying=follows, grain=grain)
        if sigma and needs.detail and not has_shares:
            # Behind an operator, even a channel that shows no noise needs the prior.
            shares = tuple(level / sigma or float(data.operator is not None) for level in levels)
            if max(shares) > 1.25 * min(shares):
                grain = replace(grain, channel_noise=shares)
        found = replace(self, sigma=sigma, grain=grain)
        even = found._with_even_channels(data)
        varies = may_vary and (self.varying or noise_varies(survey, even.weights))
        if varies and (typical := self._typical_level(sigma_by_place(survey, even.weights), even)):
            return replace(found, sigma=typical, varying=follows)
        return found

    def _typical_level(self, local: Array | None, data: Observation) -> float | None:
        """None if it is so faint that what seems to vary may be a clean image's fine texture."""
        if local is None:
            return None
        sigma = math.sqrt(np.mean(np.square(local[..., ::4, ::4], dtype=np.float64)))
        # A blur leaves less texture to mistake, and makes overlooked noise do more harm.
        faintest = 0.12 if data.operator is None else 0.12 * data.response()[1] ** 0.5
        is_faint = sigma < faintest * data.contrast() * data.typical_weight()
        return None if is_faint and not self.varying else sigma

    def _with_even_channels(self, data: Observation) -> Observation:
        if self.grain.channel_noise is None:
            return data
        with np.errstate(divide="ignore"):  # A channel without noise is exact.
            return data.reweighted(1 / self.grain.shares(data.values))

    def summary(self) -> str:
        if not self.sigma:
            return "none"
        text = f"grain of level {number(self.sigma)}, {self.grain.correlation_text()}"
        if not self._varies:
            return text
        by_place = self.grain.noise_curve is None
        return f"{text}, changing with {'the place' if by_place else 'brightness'}"

    def simulate(self, clean: Array, rng: np.random.Generator) -> Array:
        return clean + self._level(clean) * self.grain.draw(clean, rng)

    def _level(self, clean: Array) -> Array:
        level = (self.sigma or 0.0) * self.grain.shares(clean).astype(clean.dtype)
        if self.grain.noise_curve is not None:
            return level * self.grain.by_brightness(clean)
        return level

    def weigh(self, survey: Survey, needs: Needs) -> Observation:
        even = self._with_even_channels(survey.data)
        data = even if needs.is_convex else survey.data  # Denoisers rescale the channels instead.
        if self.grain.noise_curve is not None:
            return data.reweighted(survey.once(_curve_weights, self.grain))
        if not (self.varying and self.sigma):
            return data
        local = survey.once(sigma_by_place, even.weights)
        return data if local is None else data.reweighted(self.sigma / local)

    def data_term(self, data: Observation) -> Function:
        return SquaredDistance(data.values, data.weights)

    def radius(self, survey: Survey) -> float:
        data, sigma = survey.data, self.sigma or 0.0
        return (0.9 if data.operator is None else 0.97) * sigma * math.sqrt(data.count())


def _curve_weights(survey: Survey, grain: Grain) -> Array:
    return 1 / grain.by_brightness(survey.values)


def _unexplained(data: Observation) -> float:
    """A level of noise that the physics shows the data to have; often 0."""
    is_whole_plane = data.values.ndim == 3 and data.weights is None
    return data.physics.unexplained_sigma(data.values) if is_whole_plane else 0.0


def measure_noise(
    given: GaussianNoise, values: Array, known: Mask | None, has_weight: bool
) -> GaussianNoise:
    """The noise of a source image, for tools whose samples are not simply that image."""
    weights = None if known is None or known.all() else known.astype(np.float32)
    survey, grain = Survey(observe(values, weights=weights)), given.grain
    if given.sigma is None or not has_weight:
        grain = grain.with_groups(survey)
    if given.sigma == 0:
        return replace(given, grain=replace(grain, spectrum=None))
    return replace(given, grain=grain).measure(survey, Needs(has_weight=has_weight))

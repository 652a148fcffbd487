"""Ordinary grain, whose level may differ between places and channels."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from napari_proximal._core import Array, Mask
from napari_proximal.functions import Function, SquaredDistance
from napari_proximal.restoration.noise._base import Needs, Noise, number
from napari_proximal.restoration.noise._correlated import measure_grain
from napari_proximal.restoration.noise._level import channel_sigmas, root_mean_square
from napari_proximal.restoration.noise._survey import Survey
from napari_proximal.restoration.noise._varying import (
    brightness_law,
    noise_varies,
    sigma_by_brightness,
    sigma_by_place,
)
from napari_proximal.restoration.physics import Observation, observe

_FLAT_CURVE = np.array([[0.0, 1.0]])


@dataclass(frozen=True, kw_only=True)
class GaussianNoise(Noise):
    """½‖w·(Au − f)‖².

    If it is `varying` and its grain has no curve, the variance is gain × (value − offset); with no
    gain, it is measured place by place.
    """

    varying: bool | None = False
    gain: float | None = None
    offset: float | None = None

    name, help = "gaussian", "ordinary grain"
    norm: ClassVar[float | None] = 2.0
    degree, is_additive = 2, True

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"varying": self._varies}

    @property
    def _varies(self) -> bool:
        return bool(self.varying) or self.grain.noise_curve is not None

    def is_shown(self, survey: Survey) -> bool:
        return True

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
        found = self._white(survey, needs)
        # What is unexplained is a low bound, so only a clear excess counts, and it is rounded up.
        unexplained = 0.0 if self.varying else _unexplained(data)
        if unexplained <= 1.1 * (found.sigma or 0.0):
            return found
        even = replace(found.grain, channel_noise=None)
        return replace(found, sigma=1.15 * unexplained, varying=False, grain=even)

    def _correlated(self, survey: Survey, needs: Needs) -> Self | None:
        """With its spectrum; None if it is white."""
        data, given = survey.data, self.grain
        insists = bool(given.correlated) or given.spectrum is not None
        # A weight, or a level for each channel, is that of white noise.
        is_white = needs.has_weight or given.channel_noise is not None or self.varying
        if given.correlated is False or (is_white and not insists):
            return None
        if given.spectrum is not None and self.sigma is not None:
            return self
        if given.channel_noise is not None:
            raise ValueError(
                "The spectrum that is measured holds the level of each channel. Leave out "
                "channel_noise, or give sigma and the spectrum with it."
            )
        groups = given.groups(len(data.values))
        parts = [measure_grain(survey, group, insists) for group in groups]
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
        return replace(self, sigma=sigma, grain=grain, gain=None, offset=None)

    def _white(self, survey: Survey, needs: Needs) -> Self:
        """With the level of white noise, and how that differs between places and channels."""
        data, has_shares = survey.data, self.grain.channel_noise is not None
        weights = self._with_even_channels(data).weights
        levels = channel_sigmas(data.values, weights, survey.blocks(weights))
        sigma = root_mean_square(levels)
        found = replace(self, sigma=sigma, gain=None, offset=None)
        if sigma == 0:
            return found
        may_vary = self.varying is not False
        if may_vary and not has_shares and (law := brightness_law(survey, weights)):
            by_law = replace(found, gain=law[0], offset=law[1])
            if varied := by_law._varied(survey, needs):
                return varied
        if needs.detail and not has_shares:
            # Behind an operator, even a channel that shows no noise needs the prior.
            shares = tuple(level / sigma or float(data.operator is not None) for level in levels)
            if max(shares) > 1.25 * min(shares):
                found = replace(found, grain=replace(self.grain, channel_noise=shares))
        even = found._with_even_channels(data)
        if may_vary and (self.varying or noise_varies(survey, even.weights)):
            return found._varied(survey, needs) or found
        return found

    def _varied(self, survey: Survey, needs: Needs) -> Self | None:
        """As noise that varies, whose sigma is then the typical level, not the lowest.

        None if it is so faint that what seems to vary may be a clean image's fine texture.
        """
        if (local := self._local_sigma(survey)) is None:
            return None
        data = self._with_even_channels(survey.data)
        sigma = math.sqrt(np.mean(np.square(local[..., ::4, ::4], dtype=np.float64)))
        # A blur leaves less texture to mistake, and makes overlooked noise do more harm.
        faintest = 0.12 if data.operator is None else 0.12 * data.response()[1] ** 0.5
        if not self.varying and sigma < faintest * data.contrast() * data.typical_weight():
            return None
        return replace(self, sigma=sigma, varying=bool(self.varying) or needs.detail)

    def _local_sigma(self, survey: Survey) -> Array | None:
        if self.gain is None:
            return sigma_by_place(survey, self._with_even_channels(survey.data).weights)
        return sigma_by_brightness(survey.values, self.gain, self.offset or 0.0)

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
        by_place = self.grain.noise_curve is None and not self.gain
        return f"{text}, changing with {'the place' if by_place else 'brightness'}"

    def simulate(self, clean: Array, rng: np.random.Generator) -> Array:
        return clean + self._level(clean) * self.grain.draw(clean, rng)

    def _level(self, clean: Array) -> Array:
        level = (self.sigma or 0.0) * self.grain.shares(clean).astype(clean.dtype)
        if self.grain.noise_curve is not None:
            return level * self.grain.by_brightness(clean)
        if self.varying and self.gain:
            return sigma_by_brightness(clean, self.gain, self.offset or 0.0)
        return level

    def weigh(self, survey: Survey, needs: Needs) -> Observation:
        # Denoisers rescale the channels instead.
        data = self._with_even_channels(survey.data) if needs.is_convex else survey.data
        if self.grain.noise_curve is not None:
            return data.reweighted(1 / self.grain.by_brightness(survey.values))
        if self.varying and self.sigma and (local := self._local_sigma(survey)) is not None:
            return data.reweighted(self.sigma / local)
        return data

    def data_term(self, data: Observation) -> Function:
        return SquaredDistance(data.values, data.weights)

    def radius(self, survey: Survey) -> float:
        data, sigma = survey.data, self.sigma or 0.0
        return (0.9 if data.operator is None else 0.97) * sigma * math.sqrt(data.count())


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

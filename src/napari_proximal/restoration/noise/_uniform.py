"""Bounded errors, as rounding leaves."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_proximal._core import Array
from napari_proximal.functions import Function, MaxDistance
from napari_proximal.restoration.noise._base import Stabilised
from napari_proximal.restoration.noise._gaussian import GaussianNoise
from napari_proximal.restoration.noise._survey import Survey
from napari_proximal.restoration.physics import Observation


class UniformNoise(GaussianNoise):
    """‖w·(Au − f)‖∞. Its level is measured as that of any grain."""

    name, help = "uniform", "bounded errors, as from rounding"
    norm, degree, is_local, keeps_mean = math.inf, 1, False, False

    def misfit(self, survey: Survey) -> float:
        return math.inf

    def simulate(self, clean: Array, rng: np.random.Generator) -> Array:
        return clean + self._level(clean) * ((rng.random(clean.shape, clean.dtype) - 0.5) * 12**0.5)

    def data_term(self, data: Observation) -> Function:
        return MaxDistance(data.values, data.weights)

    def weight(self, survey: Survey, factor: float, least_squares: Callable[[], float]) -> float:
        # The ℓ∞ norm has a slope of 1 in all, which the samples share.
        data = survey.data
        return data.typical_weight() * factor * (0.4 if data.operator else 1.0) / data.count()

    def radius(self, survey: Survey) -> float:
        # Behind an operator, no image may lie within a smaller radius.
        return math.sqrt(3) * (self.sigma or 0.0) * (1.0 if survey.data.operator else 0.8)

    def stabilise(self, noisy: Array, weight: float, data: Observation) -> Stabilised:
        plain = super().stabilise(noisy, weight, data)
        if data.weights is not None:
            return plain
        # The margin allows for an error in the estimated level.
        reach = 1.05 * np.sqrt(3, dtype=np.float32) * (self.sigma or plain.level)
        return replace(plain, invert=lambda x: np.clip(x, noisy - reach, noisy + reach, out=x))

"""Samples that are plain wrong, among others that have ordinary grain."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_proximal._core import Array, Mask, fill_from_nearest
from napari_proximal.functions import AbsoluteDistance, Function
from napari_proximal.restoration._weight import impulse_weight
from napari_proximal.restoration.noise._base import Needs, Noise, number
from napari_proximal.restoration.noise._level import estimate_sigma
from napari_proximal.restoration.noise._survey import Survey
from napari_proximal.restoration.noise._wrong_samples import find_impulses, has_impulses
from napari_proximal.restoration.physics import Observation


@dataclass(frozen=True, kw_only=True)
class ImpulseNoise(Noise):
    """‖w·(Au − f)‖₁. A simulation sets a share `density` of the samples to the two `extremes`."""

    salt_and_pepper: bool | None = None
    density: float = 0.0
    extremes: tuple[float, float] = (0.0, 1.0)

    name, help = "impulse", "some pixels are plain wrong (salt and pepper, dropouts)"
    norm, has_outliers = 1.0, True

    @property
    def are_extremes(self) -> bool:
        return bool(self.salt_and_pepper)

    @property
    def is_implied(self) -> bool:
        return self.are_extremes

    def misfit(self, survey: Survey) -> float:
        """Wrong samples spoil every measure of the variance, so where they show they decide."""
        return 0.0 if has_impulses(survey.values, survey.data.known) else math.inf

    def measure(self, survey: Survey, needs: Needs) -> Self:
        found, data, lacks_sigma = self, survey.data, self.lacks_sigma(needs)
        if self.salt_and_pepper is None and (lacks_sigma or not needs.is_convex):
            found = replace(self, salt_and_pepper=survey.impulses[1])
        if not lacks_sigma:
            return found
        # Finding impulses is slow, so a large image is sampled by strips of rows.
        rows = np.arange(data.values.shape[-2])
        rows = rows[rows // 32 % math.ceil(data.values.size / 600_000) == 0]
        values = data.values[..., rows, :]
        trust = np.float32(1) if data.weights is None else data.weights[..., rows, :]
        weights = np.where(find_impulses(values, found.are_extremes), 0, trust)
        return replace(found, sigma=estimate_sigma(values, weights))

    def summary(self) -> str:
        kind = "salt and pepper" if self.salt_and_pepper else "wrong pixels"
        return f"{kind}, and grain of level {number(self.sigma)}" if self.sigma else kind

    def simulate(self, clean: Array, rng: np.random.Generator) -> Array:
        noisy = super().simulate(clean, rng)
        wrong = rng.random(clean.shape) < self.density
        noisy[wrong] = rng.choice(self.extremes, np.count_nonzero(wrong))
        return noisy

    def typical(self, low: float, high: float, share: float) -> Self:
        return replace(super().typical(low, high, share), extremes=(low, high))

    def data_term(self, data: Observation) -> Function:
        return AbsoluteDistance(data.values, data.weights)

    def weight(self, survey: Survey, factor: float, least_squares: Callable[[], float]) -> float:
        """The ℓ¹ term has no scale, so neither has its weight."""
        data = survey.data
        size = impulse_weight(self.sigma or 0.0, survey.impulses[0], data)
        return data.typical_weight() * size * factor

    def radius(self, survey: Survey) -> float:
        data, good = survey.data, math.sqrt(2 / math.pi) * (self.sigma or 0.0)
        if not data.is_image:
            return good * data.count()
        wrong, cleaned = self.outliers(data.values, False, lambda: None), data.values.copy()
        fill_from_nearest(cleaned, wrong)
        errors = np.where(wrong, np.abs(data.values - cleaned), good)
        if data.weights is not None:
            errors = np.where(np.isinf(data.weights), 0, data.weights) * errors
        return float(errors.sum(dtype=np.float64))

    def outliers(self, values: Array, spares_lines: bool, report: Callable[[], None]) -> Mask:
        return find_impulses(values, self.are_extremes, spares_lines, report)

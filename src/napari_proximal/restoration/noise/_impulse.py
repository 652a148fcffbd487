"""Samples that are plain wrong, among others that have ordinary grain."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_proximal._core import Array, Mask, fill_from_nearest
from napari_proximal.functions import AbsoluteDistance, Function
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration._weight import impulse_weight
from napari_proximal.restoration.noise._base import NoiseModel
from napari_proximal.restoration.noise._level import estimate_sigma
from napari_proximal.restoration.noise._summary import number
from napari_proximal.restoration.noise._survey import Survey
from napari_proximal.restoration.noise._wrong_samples import find_impulses


class Impulse(NoiseModel):
    """‖w·(Au − f)‖₁."""

    norm, has_outliers = 1.0, True

    def estimate(self, survey: Survey) -> Model:
        model, data = self.model, survey.data
        if model.salt_and_pepper is None and (not model.is_convex or model.lacks_sigma):
            model = replace(model, salt_and_pepper=survey.impulses[1])
        if not model.lacks_sigma:
            return model
        # Finding impulses is slow, so a large image is sampled by strips of rows.
        rows = np.arange(data.values.shape[-2])
        rows = rows[rows // 32 % math.ceil(data.values.size / 600_000) == 0]
        values = data.values[..., rows, :]
        trust = np.float32(1) if data.weights is None else data.weights[..., rows, :]
        weights = np.where(find_impulses(values, bool(model.salt_and_pepper)), 0, trust)
        return replace(model, sigma=estimate_sigma(values, weights))

    def simulate(self, clean: Array, rng: np.random.Generator) -> Array:
        model = self.model
        noisy = clean + (model.sigma or 0.0) * rng.standard_normal(clean.shape, clean.dtype)
        pepper = float(clean.min()) if model.lower is None else model.lower
        salt = float(clean.max()) if model.upper is None else model.upper
        wrong = rng.random(clean.shape) < model.density
        noisy[wrong] = rng.choice([pepper, salt], np.count_nonzero(wrong))
        return noisy

    def summary(self) -> str:
        kind = "salt and pepper" if self.model.salt_and_pepper else "wrong pixels"
        grain = f", and grain of level {number(self.model.sigma)}" if self.model.sigma else ""
        return kind + grain

    def data_term(self, data: Observation) -> Function:
        return AbsoluteDistance(data.values, data.weights)

    def weight(self, survey: Survey, factor: float, least_squares: Callable[[], float]) -> float:
        """The ℓ¹ term has no scale, so neither has its weight."""
        data = survey.data
        size = impulse_weight(self.model.sigma or 0.0, survey.impulses[0], data)
        return data.typical_weight() * size * factor * (2.5 if self.model.is_fitted else 1.0)

    def radius(self, survey: Survey) -> float:
        data, good = survey.data, math.sqrt(2 / math.pi) * (self.model.sigma or 0.0)
        if not data.is_image:
            return good * data.count()
        wrong, cleaned = self.outliers(data.values, False, lambda: None), data.values.copy()
        fill_from_nearest(cleaned, wrong)
        errors = np.where(wrong, np.abs(data.values - cleaned), good)
        if data.weights is not None:
            errors = np.where(np.isinf(data.weights), 0, data.weights) * errors
        return float(errors.sum(dtype=np.float64))

    def outliers(self, values: Array, spares_lines: bool, report: Callable[[], None]) -> Mask:
        return find_impulses(values, bool(self.model.salt_and_pepper), spares_lines, report)

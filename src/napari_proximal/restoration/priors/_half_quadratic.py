"""Plug-and-play behind an operator: fit the data, denoise, and again at a lower level.

This is half-quadratic splitting with a falling noise level (Zhang and others 2021), with inertia.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_proximal._core import Array, Mask, fill_from_nearest
from napari_proximal.operators import Blur, Operator
from napari_proximal.restoration._gamma import Gamma
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration.noise import groups_of, noise_of
from napari_proximal.restoration.priors._coarse_grain import without_coarse_grain
from napari_proximal.restoration.priors._data_step import InLight, data_step, sharpened
from napari_proximal.restoration.priors._denoiser import Denoiser
from napari_proximal.solvers import Passes

_PASSES = 16
# The first level, and the least that the last may be, as shares of the contrast.
_COARSEST, _FINEST = 0.6, 0.01
# The weight of the prior against the likelihood.
_BALANCE = 0.31
_INERTIA = 0.7


@dataclass(frozen=True)
class HalfQuadratic:
    """The passes for a model and data in working units, in float32."""

    model: Model
    data: Observation
    operator: Operator
    denoiser: Denoiser
    report: Callable[[], None]

    @property
    def length(self) -> int:
        """The number of passes that it takes."""
        return _PASSES

    def passes(self, count: int) -> Passes:
        operator = self.operator
        model, data = without_coarse_grain(
            self.model, self.data, operator, self.denoiser, self.report
        )
        values, has_outliers = data.values, noise_of(model).has_outliers
        usual = self.data.typical_weight()
        contrast = max(model.contrast or 0.0, 1e-6)
        fit = data_step(operator, self.report)
        if model.gamma != 1:
            fit = InLight(fit, operator, values, Gamma(model.gamma, contrast))
        sigma = max(model.weight or 0.0, 1e-4 * contrast * usual)
        typical = sigma / usual
        # The less the operator passes, the more noise the data step leaves.
        amplified = typical * (1 + 1.3 * (1 - self.data.response()[1]) ** 4)
        lowest = max(amplified, _FINEST * contrast)
        levels = np.geomspace(lowest, max(_COARSEST * contrast, 2 * lowest), count)[::-1].tolist()
        # A few conjugate gradient steps cannot follow a far greater trust, and would ring.
        caps = np.geomspace(100, 1000, count) * (1e4 if operator.coisometry else 1)

        suspect, ahead = self._start()
        image = ahead
        for index, (level, cap) in enumerate(zip(levels, caps.tolist(), strict=True)):
            predicted = operator(ahead)
            residual, precision = values - predicted, self._precision(predicted)
            trust = np.minimum(precision * (level**2 / (_BALANCE * sigma**2)), cap)
            if suspect is not None and (index == 0 or model.salt_and_pepper):
                trust = trust * ~suspect
            elif has_outliers:
                tolerance = 3.5 * typical + 0.15 * level
                trust = trust / (1 + np.minimum(np.abs(residual) / tolerance, 100) ** 8)
            sharp = fit(ahead, residual, trust)

            left = count - 1 - index
            if index == 0:
                # Once only: choosing again from each iterate would amplify rounding errors.
                guide = sharp
                if isinstance(operator, Blur) and model.denoiser is None:
                    guide = np.empty_like(ahead)
                    for group in groups_of(model, len(ahead)):
                        guide[group] = sharpened(ahead[group], operator.psf, typical / contrast)
                self.denoiser.prepare(guide)
            if left:
                smooth, cost = self.denoiser(sharp, level, left)
            else:
                smooth, cost = self.denoiser.finish(sharp, level, image if index else None)
            smooth = self._bounded(smooth)
            image, ahead = smooth, smooth + _INERTIA * (smooth - image) * (index > 0)
            misfit = float(np.sum(trust * np.square(residual), dtype=np.float64)) / (2 * level**2)
            objective = _BALANCE * sigma**2 * (misfit + cost)
            if left == 0 and not model.weight and not has_outliers:
                # Samples without noise have the last word.
                image = self._bounded(fit(image, values - operator(image), trust))
            yield image, objective

    def _start(self) -> tuple[Mask | None, Array]:
        """The samples that look like impulses, if that can be seen, and an image without them."""
        data, noise = self.data, noise_of(self.model)
        if not noise.has_outliers or not isinstance(self.operator, Blur):
            return None, data.guess
        suspect = noise.outliers(data.values, False, self.report)
        self.report()
        cleaned = data.values.copy()
        fill_from_nearest(cleaned, suspect)
        return suspect, self.operator.extend(cleaned)

    def _precision(self, predicted: Array) -> Array:
        """The inverse variance of each sample, relative to that of noise at the model's level."""
        weights = self.data.weights
        precision = np.ones((), np.float32) if weights is None else np.minimum(weights, 1e9) ** 2
        return precision * noise_of(self.model).precision(predicted)

    def _bounded(self, image: Array) -> Array:
        low, high = self.model.lower, self.model.upper
        if (floor := noise_of(self.model).floor) is not None:
            low = max(low or floor, floor)
        return image if low is None and high is None else np.clip(image, low, high)

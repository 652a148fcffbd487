"""Rare wrong pixels, which are repaired while all others stay as they are."""

from dataclasses import replace

import numpy as np

from napari_proximal._core import Array, note, warn
from napari_proximal.operators import Blur
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration.noise._gaussian import Gaussian
from napari_proximal.restoration.noise._hits import usual_level
from napari_proximal.restoration.noise._level import estimate_sigma
from napari_proximal.restoration.noise._summary import number
from napari_proximal.restoration.noise._survey import Survey

# In standard deviations: Gaussian noise passes it once in a billion pixels.
_THRESHOLD = 6.0


class Outliers(Gaussian):
    """Hot and dead pixels and cosmic-ray hits are holes, and `smoothing` makes more of them.

    The other pixels are exact. Behind an operator they have Gaussian noise instead.
    """

    norm = None

    def estimate(self, survey: Survey) -> Model:
        model, data = self.model, survey.data
        sigma = model.sigma
        if sigma is None and data.operator is None:
            sigma = usual_level(data.values.reshape(-1, *data.values.shape[-2:]))
        elif sigma is None:
            sigma = estimate_sigma(data.values, data.weights)
        model = replace(model, sigma=sigma, weight=model.weight if data.operator else 0.0)
        if model.contrast is None:
            repaired = survey.hits(sigma, self._threshold)[1]
            model = replace(model, contrast=Observation(repaired, None, repaired).contrast())
        return model

    @property
    def _threshold(self) -> float:
        return _THRESHOLD / max(self.model.smoothing, 1e-6)

    def summary(self) -> str:
        return f"outliers of {number(self._threshold)} standard deviations or more"

    @property
    def origin(self) -> float | None:
        return 0.0  # Any other would round the pixels that must stay.

    def weigh(self, survey: Survey) -> Observation:
        data = survey.data
        hits, repaired = survey.hits(self.model.sigma or 0.0, self._threshold)
        weights: Array = np.ones_like(data.values) if data.weights is None else data.weights
        hits = hits & (weights > 0) & (weights < np.inf)
        np.copyto(data.values, repaired, where=hits)
        if count := np.count_nonzero(hits):
            note(f"Repaired {count:,} of {hits.size:,} values.")
        elif data.operator is None:
            warn(
                "No outlier was found, so nothing has changed. Raise the smoothing to take "
                "fainter ones, or choose impulse noise if they are dense."
            )
        if isinstance(data.operator, Blur):
            data = replace(data, guess=data.operator.extend(data.values))
        elif self.model.is_convex or self.model.denoiser:
            return replace(data, weights=None)  # At weight 0, the medians that stand in are kept.
        else:
            weights = np.full_like(weights, np.inf)
        return replace(data, weights=np.where(hits, 0, weights))

"""Rare wrong pixels, which are repaired while all others stay as they are."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_proximal._core import Array, Mask, note, warn
from napari_proximal.functions import Function, SquaredDistance
from napari_proximal.restoration.noise._base import Needs, Noise, number
from napari_proximal.restoration.noise._hits import find_hits, usual_level
from napari_proximal.restoration.noise._level import estimate_sigma
from napari_proximal.restoration.noise._survey import Survey
from napari_proximal.restoration.physics import Observation, observe

# In standard deviations: Gaussian noise passes it once in a billion pixels.
_THRESHOLD = 6.0


@dataclass(frozen=True, kw_only=True)
class OutlierNoise(Noise):
    """Hot and dead pixels and cosmic-ray hits are holes, and `smoothing` makes more of them.

    The other pixels are exact. Behind an operator they have Gaussian noise instead.
    """

    smoothing: float = 1.0

    name = "outliers"
    help = "repair only hot pixels and cosmic-ray hits, and leave every other pixel exact"
    degree, is_additive, offers_sigma = 2, True, False

    @property
    def _threshold(self) -> float:
        return _THRESHOLD / max(self.smoothing, 1e-6)

    def measure(self, survey: Survey, needs: Needs) -> Self:
        data = survey.data
        if self.sigma is not None:
            return self
        if data.operator is None:
            return replace(
                self, sigma=usual_level(data.values.reshape(-1, *data.values.shape[-2:]))
            )
        return replace(self, sigma=estimate_sigma(data.values, data.weights))

    def summary(self) -> str:
        return f"outliers of {number(self._threshold)} standard deviations or more"

    def contrast(self, survey: Survey) -> float:
        return observe(survey.once(_hits, self)[1]).contrast()

    def weigh(self, survey: Survey, needs: Needs) -> Observation:
        data = survey.data
        hits, repaired = survey.once(_hits, self)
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
        if data.operator is not None:
            data = replace(data, guess=data.physics.extend(data.values))
        elif needs.detail:
            weights = np.full_like(weights, np.inf)
        else:
            return replace(data, weights=None)  # At weight 0, the medians that stand in are kept.
        return replace(data, weights=np.where(hits, 0, weights))

    def leaves_exact(self, data: Observation) -> bool:
        return data.operator is None

    @property
    def origin(self) -> float | None:
        return 0.0  # Any other would round the pixels that must stay.

    def data_term(self, data: Observation) -> Function:
        return SquaredDistance(data.values, data.weights)


def _hits(survey: Survey, noise: OutlierNoise) -> tuple[Mask, Array]:
    """The hot pixels and cosmic-ray hits of each plane, and the values roughly repaired."""
    shape, limits = survey.values.shape, (noise.sigma or 0.0, noise._threshold)
    found = (find_hits(plane, *limits) for plane in survey.values.reshape(-1, *shape[-2:]))
    hits, repaired = (np.reshape(part, shape) for part in zip(*found, strict=True))
    return hits, repaired

"""Ways to turn the evidence on a window into one plane: the logarithm of a ratio r.

r is about 1 on unchanged ground. Each way is fitted once, to samples of the scene.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

import numpy as np

from napari_proximal._core import Array
from napari_proximal.change._filters import flatten, length, smooth
from napari_proximal.change.evidence._kinds import Gathered
from napari_proximal.change.evidence._sampler import Sampler, middle_and_spread

_TYPICAL = 2.0  # Deviations of the score from which a pixel stands for the scene's changes.
_TV_PER_SPECKLE = 1.5


class Fusion(Protocol):
    def __call__(self, planes: Gathered) -> Array: ...


@dataclass(frozen=True)
class MeanFusion:
    """The weighted geometric mean of each kind's local mean over its `usual` level.

    `noise` is the most that noise and an imperfect tone leave of the difference.
    """

    weights: dict[str, float]
    usual: dict[str, Array]
    noise: float
    scale: float
    structure: ClassVar[float] = 0.36  # Its weight in `auto`, as a share of that and colour's.
    tv_per_scale: ClassVar[float] = 0.15

    @classmethod
    def fit(
        cls, samples: list[Gathered], draw: Sampler, weights: dict[str, float], scale: float
    ) -> "MeanFusion":
        fusion = cls(weights, {}, _noise(samples, draw), scale)
        pooled = [{name: fusion.pooled(one, name) for name in weights} for one in samples]
        for name in weights:
            levels = np.median(draw(one[name] for one in pooled), axis=1)
            fusion.usual[name] = np.maximum(levels, samples[0].kinds[name].floor).astype(np.float32)
        return fusion._completed(samples, draw, pooled)

    def pooled(self, planes: Gathered, name: str) -> Array:
        """One kind around each pixel, as (planes, rows, columns)."""
        return planes.window.pool(np.maximum(*planes[name]), self.scale)[None]

    def _completed(
        self, samples: list[Gathered], draw: Sampler, pooled: list[dict[str, Array]]
    ) -> "MeanFusion":
        return self

    def _mean(self, pooled: dict[str, Array]) -> Array:
        return sum(  # type: ignore[return-value]
            weight * _logarithm((pooled[name] / self.usual[name][:, None, None]).max(0))
            for name, weight in self.weights.items()
        )

    def _total(self, planes: Gathered) -> Array:
        return self._mean({name: self.pooled(planes, name) for name in self.weights})

    def __call__(self, planes: Gathered) -> Array:
        # Whatever the evidence, dates that agree to within the noise have not changed.
        excess = smooth(planes.window.difference, max(self.scale / 2, 1)) / self.noise
        total = np.minimum(self._total(planes), _logarithm(excess * excess))
        return flatten(total[None], self.tv_per_scale * self.scale)[0]


@dataclass(frozen=True)
class SquareFusion(MeanFusion):
    """As `MeanFusion`, with root mean squares, and each direction against its own usual level.

    A second pass raises what looks like the scene's clearest changes, by Fisher's `discriminant`
    between them and all the ground. It gives at most `most`.
    """

    discriminant: Array | None = None
    most: float = 0.0
    # All four were chosen by scripts/fit_changes.py. `likeness` is in deviations of the score.
    # Without `shrinkage`, the discriminant overfits to faint tints, such as seasonal ones.
    structure: ClassVar[float] = 0.5
    tv_per_scale: ClassVar[float] = 0.3
    likeness: ClassVar[float] = 0.5
    shrinkage: ClassVar[float] = 0.3

    def pooled(self, planes: Gathered, name: str) -> Array:
        forth, back = planes[name]
        both = forth[None] if back is forth else np.stack([forth, back])
        return np.sqrt(planes.window.pool(both * both, self.scale))

    def _completed(
        self, samples: list[Gathered], draw: Sampler, pooled: list[dict[str, Array]]
    ) -> "SquareFusion":
        total = draw(self._mean(one) for one in pooled)
        looks = np.vstack([draw(planes) for planes in zip(*map(self._looks, samples), strict=True)])
        middle, spread = middle_and_spread(total)
        # A gradual weight, and a prior of no difference, keep a few odd pixels from steering it.
        typical = np.clip((total - middle) / (spread + 1e-6) - _TYPICAL + 0.5, 0, 1)
        if typical.sum() < 10:
            return self
        centred = looks - looks.mean(1, keepdims=True)
        covariance = centred @ centred.T / len(total) + self.shrinkage * np.eye(len(looks))
        axis = np.linalg.solve(covariance, centred @ typical / typical.sum())
        centre, width = middle_and_spread(axis @ looks)
        gain = self.likeness * spread * min(typical.mean() / 0.01, 1)
        discriminant = np.r_[axis, -centre] * gain / (width + 1e-3)
        return replace(self, discriminant=discriminant.astype(np.float32), most=float(3 * gain))

    def _looks(self, planes: Gathered) -> list[Array]:
        return [*planes.window.soft[0], *planes.window.soft[1], *planes.window.texture]

    def _total(self, planes: Gathered) -> Array:
        total = super()._total(planes)
        if self.discriminant is not None:
            likeness = np.full_like(total, self.discriminant[-1])
            for factor, plane in zip(self.discriminant, self._looks(planes), strict=False):
                likeness += factor * plane
            total += np.clip(planes.window.pool(likeness, 0.6 * self.scale), 0, self.most)
        return total


@dataclass(frozen=True)
class RatioFusion:
    """For radar: the signed log-ratio, rid of `speckle` by total variation, then its size.

    With the sign kept while smoothing, speckle cancels. Polarisations share their edges.
    """

    speckle: float
    scale: float

    def __call__(self, planes: Gathered) -> Array:
        ratio = (planes.window.second - planes.window.first) / np.float32(self.speckle)
        weight = _TV_PER_SPECKLE * self.scale * len(ratio) ** 0.5
        return _logarithm(length(flatten(ratio, weight)))


def _logarithm(ratio: Array) -> Array:
    """0 at a ratio of 1, and bounded below, so that no one kind can cancel the others."""
    return np.log((ratio + 0.5) / 1.5)


def _noise(samples: list[Gathered], draw: Sampler) -> float:
    """From the deviation of the white noise in the difference of the dates."""
    windows = [one.window for one in samples]
    first, second = draw(w.first for w in windows), draw(w.second for w in windows)
    detail = first - second - draw(w.soft[0] for w in windows) + draw(w.soft[1] for w in windows)
    # The upper quartile allows for noise that grows with brightness. The last factor is
    # the share of white noise that the smoothing takes away.
    deviation = np.sqrt(np.mean(np.percentile(np.abs(detail), 75, axis=1) ** 2)) / 1.15 / 0.87
    return float(0.08 + 0.6 * deviation)

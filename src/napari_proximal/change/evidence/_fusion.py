"""Ways to turn the evidence on a window into one plane: the logarithm of a ratio r.

r is about 1 on unchanged ground. Each way is fitted once, to samples of the scene.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Protocol

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array
from napari_proximal.change._filters import flatten, length, smooth
from napari_proximal.change.evidence._kinds import Gathered
from napari_proximal.change.evidence._look_for import LookFor
from napari_proximal.change.evidence._sampler import Sampler, middle_and_spread
from napari_proximal.change.evidence._window import PairWindow

_TYPICAL = 2.0  # Deviations of the score from which a pixel stands for the scene's changes.
_TV_PER_SPECKLE = 1.5
_MOST_MISFIT = 0.08  # In deviations of a band. A larger difference may be a change.
_MOST_SLIP = 0.2  # Pixels, by which aligned dates may still be apart.


class Fusion(Protocol):
    def __call__(self, planes: Gathered) -> Array: ...


@dataclass(frozen=True)
class Tolerance:
    """What unchanged ground may differ by: `noise`, the `misfit` of tone, a `slip` in pixels."""

    noise: float
    misfit: float
    slip: float

    @classmethod
    def fit(cls, windows: list[PairWindow], draw: Sampler) -> "Tolerance":
        detail = draw(w.first - w.second - w.soft[0] + w.soft[1] for w in windows)
        # The upper quartile allows for noise that grows with brightness. The last factor is
        # the share of white noise that the smoothing takes away.
        noise = np.sqrt(np.mean(np.percentile(np.abs(detail), 75, axis=1) ** 2)) / 1.15 / 0.87
        difference, slope = draw(w.difference for w in windows), draw(map(_slope, windows))
        misfit = np.clip(3 * np.percentile(difference, 75), 1e-4, _MOST_MISFIT)
        steep = slope >= np.percentile(slope, 99)
        slip = min(3 * np.percentile(difference[steep] / (slope[steep] + 1e-9), 75), _MOST_SLIP)
        return cls(float(noise), float(misfit), float(slip))

    def excess(self, window: PairWindow) -> Array:
        """The difference over what is tolerated, in the quietest 3×3 square that holds a pixel.

        A square lies wholly beside a sharp change, so that its outline stays in place.
        """
        size = ndimage.uniform_filter(length(window.first - window.second), 3)
        size = ndimage.minimum_filter(size, 3)
        misfit = np.minimum(self.misfit + self.slip * _slope(window), _MOST_MISFIT)
        # Of noise alone, the quietest square holds less, the fewer bands there are to average.
        return size / ((1 - 0.4 / len(window.first) ** 0.5) * self.noise + misfit)


def _slope(window: PairWindow) -> Array:
    """That of the edges which both dates have."""
    return np.sqrt(np.minimum(*window.edges[:2]))


@dataclass(frozen=True)
class MeanFusion:
    """The weighted geometric mean of each kind's local mean over its `usual` level.

    A `discriminant` then raises what looks like the scene's clearest changes, by at most `most`.
    Dates that agree within the `tolerance` have not changed, whatever the evidence.
    """

    weights: dict[str, float]
    usual: dict[str, Array]
    tolerance: Tolerance | None
    scale: float
    discriminant: Array | None = None
    most: float = 0.0
    likeness: ClassVar[float] = 0.5  # In deviations of the score.
    tv_per_scale: ClassVar[float] = 0.3

    @classmethod
    def fit(
        cls, samples: list[Gathered], calm: Sampler, weights: dict[str, float], scale: float
    ) -> "MeanFusion":
        """`calm` draws ground that is mostly unchanged."""
        windows = [one.window for one in samples]
        tolerance = Tolerance.fit(windows, calm)
        # Unless most unchanged ground is within it, a pixel that agrees does so by chance.
        holds = np.median(calm(map(tolerance.excess, windows))) < 1
        fusion = cls(weights, {}, tolerance if holds else None, scale)
        for name in weights:
            levels = np.median(calm(fusion._pooled(one, name) for one in samples), axis=1)
            floor = samples[0].kinds[name].floor
            if name not in ("structure", "irmad"):  # The others are in the units of the tones.
                floor *= tolerance.misfit / _MOST_MISFIT
            fusion.usual[name] = np.maximum(levels, floor).astype(np.float32)
        return fusion

    def with_discriminant(
        self, samples: list[Gathered], calm: Sampler, draw: Sampler
    ) -> "MeanFusion":
        """Fisher's, between the clearest changes and all the ground, refined on its own result."""
        totals = [self._total(one) for one in samples]
        pooled = [smooth(np.array(_looks(one.window)), self.scale) for one in samples]
        (total, looks), (usual, usual_looks) = ((by(totals), by(pooled)) for by in (draw, calm))
        centred = looks - usual_looks.mean(1, keepdims=True)
        # Without the shrinkage it overfits to faint tints, such as seasonal ones.
        covariance = np.cov(usual_looks, bias=True) + 0.3 * np.eye(len(looks))
        fusion, unit = self, self.likeness * middle_and_spread(usual)[1]
        for _ in range(3):
            middle, spread = middle_and_spread(usual + fusion._raised(usual_looks))
            deviations = (total + fusion._raised(looks) - middle) / (spread + 1e-6)
            # A gradual weight keeps a few odd pixels from steering it.
            typical = np.clip(deviations - _TYPICAL + 0.5, 0, 1)
            if typical.sum() < 10:
                break
            axis = np.linalg.solve(covariance, centred @ typical / typical.sum())
            centre, width = middle_and_spread(axis @ usual_looks)
            gain = unit * min(typical.mean() / 0.01, 1)
            discriminant = (np.r_[axis, -centre] * gain / (width + 1e-3)).astype(np.float32)
            fusion = replace(self, discriminant=discriminant, most=float(3 * gain))
        return fusion

    def _raised(self, looks: Any, pool: Callable[[Array], Array] = lambda x: x) -> Any:
        if self.discriminant is None:
            return 0
        likeness = sum(k * plane for k, plane in zip(self.discriminant, looks, strict=False))
        return np.clip(pool(likeness + self.discriminant[-1]), 0, self.most)

    def _pooled(self, planes: Gathered, name: str) -> Array:
        """One kind around each pixel, as (directions, rows, columns)."""
        forth, back = planes[name]
        both = forth[None] if back is forth else np.stack([forth, back])
        return planes.window.pool(both, self.scale)

    def _total(self, planes: Gathered) -> Array:
        total = np.zeros(planes.window.valid.shape, np.float32)
        for name, weight in self.weights.items():
            ratios = self._pooled(planes, name) / self.usual[name][:, None, None]
            total += weight * logarithm(ratios.max(0))
        return total

    def __call__(self, planes: Gathered) -> Array:
        window, total = planes.window, self._total(planes)
        if self.discriminant is not None:
            total += self._raised(_looks(window), partial(window.pool, sigma=self.scale))
        if self.tolerance is not None:
            total = np.minimum(total, logarithm(self.tolerance.excess(window) ** 2))
        return flatten(total[None], self.tv_per_scale * self.scale)[0]


def _looks(window: PairWindow) -> list[Array]:
    return [*window.soft[0], *window.soft[1], *window.texture]


@dataclass(frozen=True)
class RatioFusion:
    """For radar: the signed log-ratio, rid of `speckle` by total variation, then its size.

    With the sign kept while smoothing, speckle cancels. Polarisations share their edges.
    """

    speckle: float
    scale: float
    look: LookFor

    def __call__(self, planes: Gathered) -> Array:
        ratio = (planes.window.second - planes.window.first) / np.float32(self.speckle)
        weight = _TV_PER_SPECKLE * self.scale * len(ratio) ** 0.5
        ratio = flatten(ratio, weight)
        if self.look.sign:
            return logarithm(np.maximum(self.look.sign * self.look.quantity(ratio), 0))
        return logarithm(length(ratio))


def logarithm(ratio: Array) -> Array:
    """0 at a ratio of 1, and bounded below, so that no one kind can cancel the others."""
    return np.log((ratio + 0.5) / 1.5)

"""The auto prior when each sample is a pixel: filling holes and impulses, then denoising."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_proximal._core import Array, Mask, fill_from_nearest
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration.noise import (
    destabilise,
    find_impulses,
    impulse_probability,
    stabilise,
)
from napari_proximal.restoration.priors._watch import Passes
from napari_proximal.restoration.priors.bm3d import BM3D

_FILLING_PASSES = 20
# The levels at which filling begins and ends, as shares of the contrast.
_COARSEST, _FINEST = 0.45, 0.03
_INERTIA = 0.6


@dataclass(frozen=True)
class Pointwise:
    """The passes for a model and data in working units, in float32."""

    model: Model
    data: Observation
    groups: BM3D
    report: Callable[[], None]

    @property
    def _has_holes(self) -> bool:
        weights = self.data.weights
        return self.model.noise == "impulse" or (weights is not None and not weights.all())

    @property
    def length(self) -> int:
        """The number of passes that it takes."""
        return _FILLING_PASSES * self._has_holes + 2 * bool(self.model.weight) or 1

    def passes(self, count: int) -> Passes:
        image = self.data.values
        filling = max(1, count - 2 * bool(self.model.weight)) * self._has_holes
        for image, objective in self._fill(filling) if filling else ():
            yield image, objective
        if not self.model.weight:
            yield from [(image, 0.0)] * (count - filling)
        elif count > filling:
            denoise = self._denoise_counts if self.model.noise == "poisson" else self._denoise
            yield from denoise(image, count - filling)

    def _fill(self, count: int) -> Passes:
        """Threshold at ever lower levels, putting back the samples that are trusted each time.

        Coarse structure so settles before detail. Trusted samples keep their noise.
        """
        model, values, groups = self.model, self.data.values, self.groups
        holes = (
            np.zeros(values.shape, bool) if self.data.weights is None else self.data.weights == 0
        )
        wrong, image = holes, np.where(holes, self.data.guess, values)
        if model.noise == "impulse":
            wrong = holes | self._fallible(
                find_impulses(
                    values, bool(model.salt_and_pepper), spares_lines=True, report=self.report
                )
            )
            self.report()
            fill_from_nearest(image, wrong)
            self.report()
        is_open = model.noise == "impulse" and not model.salt_and_pepper
        contrast = max(model.contrast or 0.0, 1e-6)
        lowest = max(model.weight or 0.0, _FINEST * contrast)
        levels = np.geomspace(lowest, max(_COARSEST * contrast, lowest), count)[::-1]
        active = ((groups.block_means(wrong.max(axis=0)) > 0) | is_open).astype(np.float32)
        groups.regroup(image, active, 16)
        before, doubt = image, wrong.astype(np.float32)
        for index, level in enumerate(levels.tolist()):
            ahead = image + _INERTIA * (image - before)
            smooth, cost = groups.threshold(ahead, level * active, ("dct", "wavelet")[index % 2])
            if is_open:
                self.report()
                doubt = impulse_probability(values - smooth, doubt, 0.15 * level, 4 * contrast)
                doubt = np.maximum(doubt * self._fallible(~holes), holes)
            before, image = image, values + doubt * (smooth - values)
            yield image, cost * level**2

    def _denoise(self, noisy: Array, count: int) -> Passes:
        sigma = self.model.weight or 0.0
        # Uniform noise is bounded. The margin allows for an error in its estimated level.
        reach = 1.05 * np.sqrt(3, dtype=np.float32) * (self.model.sigma or sigma)
        is_bounded = self.model.noise == "uniform" and self.data.weights is None
        for image, cost in _denoise(self.groups, noisy, sigma * self._spread(), count):
            if is_bounded:
                np.clip(image, noisy - reach, noisy + reach, out=image)
            yield self._pinned(image), cost * sigma**2

    def _denoise_counts(self, noisy: Array, count: int) -> Passes:
        gain = self.model.gain or 1.0
        level = (self.model.weight or 0.0) / (self.model.sigma or 1.0)
        even = stabilise(noisy / gain)
        for image, cost in _denoise(self.groups, even, level * self._spread(), count):
            # The unbiased inverse is for the mean of noisy counts; unsmoothed ones need none.
            plain, share = np.maximum(image, 0) ** 2 / 4 - 0.375, min(level, 1.0)
            counts = np.maximum(share * destabilise(image) + (1 - share) * plain, 0)
            yield self._pinned(gain * counts), cost * gain

    def _spread(self) -> Array | float:
        """The noise level of each reference block, relative to that at weight 1."""
        weights = self.data.weights
        if weights is None:
            return 1.0
        with np.errstate(divide="ignore", over="ignore"):
            variance = np.where(weights > 0, np.minimum(weights**-2, 1e12), 0)
        return np.sqrt(self.groups.block_means(variance.mean(axis=0)))

    def _fallible(self, samples: Mask) -> Mask:
        return samples if self.data.weights is None else samples & (self.data.weights < np.inf)

    def _pinned(self, image: Array) -> Array:
        if self.data.weights is not None:
            np.copyto(image, self.data.values, where=np.isinf(self.data.weights))
        return image


def _denoise(groups: BM3D, noisy: Array, level: Array | float, count: int) -> Passes:
    """Threshold in a wavelet basis, then solve again in the DCT with potentials fitted to that."""
    groups.regroup(noisy, level, 16, is_noisy=True)
    pilot, cost = groups.threshold(noisy, level, "wavelet")
    yield pilot, cost
    if count > 1:
        # The pilot has lost faint detail that still tells blocks apart.
        groups.regroup(pilot + 0.3 * (noisy - pilot), level, 16)
    for done in range(1, count):
        image, cost = groups.refit(noisy, pilot, level)
        yield image, cost
        if done + 1 < count:
            pilot = pilot + (image - pilot) / (done + 1) ** 2

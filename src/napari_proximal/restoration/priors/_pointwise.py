"""Plug-and-play when each sample is a pixel: filling holes and impulses, then denoising."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_proximal._core import Array, Mask, fill_from_nearest
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration.noise import impulse_probability, noise_of
from napari_proximal.restoration.priors._denoiser import Denoiser
from napari_proximal.solvers import Passes

_FILLING_PASSES = 20
# The levels at which filling begins and ends, as shares of the contrast.
_COARSEST, _FINEST = 0.45, 0.03
_INERTIA = 0.6


@dataclass(frozen=True)
class Pointwise:
    """The passes for a model and data in working units, in float32."""

    model: Model
    data: Observation
    denoiser: Denoiser
    report: Callable[[], None]

    @property
    def _has_holes(self) -> bool:
        weights = self.data.weights
        return noise_of(self.model).has_outliers or (weights is not None and not weights.all())

    @property
    def _stages(self) -> int:
        return self.denoiser.stages if self.model.weight else 0

    @property
    def length(self) -> int:
        """The number of passes that it takes."""
        return _FILLING_PASSES * self._has_holes + self._stages or 1

    def passes(self, count: int) -> Passes:
        image = self.data.values
        filling = max(1, count - self._stages) * self._has_holes
        for image, objective in self._fill(filling) if filling else ():
            yield image, objective
        if not self.model.weight:
            yield from [(image, 0.0)] * (count - filling)
        elif count > filling:
            yield from self._denoise(image, count - filling)

    def _fill(self, count: int) -> Passes:
        """Threshold at ever lower levels, putting back the samples that are trusted each time.

        Coarse structure so settles before detail. Trusted samples keep their noise.
        """
        model, values, noise = self.model, self.data.values, noise_of(self.model)
        holes = (
            np.zeros(values.shape, bool) if self.data.weights is None else self.data.weights == 0
        )
        wrong, image = holes, np.where(holes, self.data.guess, values)
        if noise.has_outliers:
            wrong = holes | self._fallible(noise.outliers(values, True, self.report))
            self.report()
            fill_from_nearest(image, wrong)
            self.report()
        is_open = noise.has_outliers and not model.salt_and_pepper
        contrast = max(model.contrast or 0.0, 1e-6)
        lowest = max(model.weight or 0.0, _FINEST * contrast)
        levels = np.geomspace(lowest, max(_COARSEST * contrast, lowest), count)[::-1]
        self.denoiser.prepare(image, None if is_open else wrong.max(axis=0))
        before, doubt = image, wrong.astype(np.float32)
        for index, level in enumerate(levels.tolist()):
            ahead = image + _INERTIA * (image - before)
            smooth, cost = self.denoiser(ahead, level, index)
            if is_open:
                self.report()
                doubt = impulse_probability(values - smooth, doubt, 0.15 * level, 4 * contrast)
                doubt = np.maximum(doubt * self._fallible(~holes), holes)
            before, image = image, values + doubt * (smooth - values)
            yield image, cost * level**2

    def _denoise(self, noisy: Array, count: int) -> Passes:
        even = noise_of(self.model).stabilise(noisy, self.data)
        for image, cost in self.denoiser.passes(even.values, even.level, self._variance(), count):
            yield self._pinned(even.invert(image)), cost * even.scale

    def _variance(self) -> Array | None:
        """That of each sample, relative to that at weight 1."""
        if (weights := self.data.weights) is None:
            return None
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(np.where(weights > 0, np.minimum(weights**-2, 1e12), 0))

    def _fallible(self, samples: Mask) -> Mask:
        return samples if self.data.weights is None else samples & (self.data.weights < np.inf)

    def _pinned(self, image: Array) -> Array:
        if self.data.weights is not None:
            np.copyto(image, self.data.values, where=np.isinf(self.data.weights))
        return image

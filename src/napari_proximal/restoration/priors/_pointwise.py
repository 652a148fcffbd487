"""Plug-and-play when each sample is a pixel: filling holes and impulses, then denoising."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from napari_proximal._core import Array, Mask, fill_from_nearest, run_together
from napari_proximal.restoration._channels import by_rows
from napari_proximal.restoration.denoisers import Denoiser, Workspace
from napari_proximal.restoration.noise import Noise, impulse_probability
from napari_proximal.restoration.physics import Observation
from napari_proximal.restoration.priors._blend import blended, erased
from napari_proximal.restoration.priors._half_quadratic import half_quadratic
from napari_proximal.restoration.priors._trial import try_filter
from napari_proximal.solvers import Passes

_FILLING_PASSES = 20
# The levels at which filling begins and ends, as shares of the contrast.
_COARSEST, _FINEST = 0.45, 0.03
_INERTIA = 0.6
# How much stronger the noise may be than measured. Cameras leave more on detail than elsewhere.
_MARGIN, _MARGIN_IF_CORRELATED = 1.02, 1.5


@dataclass(frozen=True)
class Pointwise:
    """The passes of one run. All is in working units, and in float32."""

    data: Observation
    noise: Noise
    denoiser: Denoiser
    workspace: Workspace
    weight: float
    contrast: float
    amounts: Array | None = None  # Of each channel's corrections, if there are to be any.
    threshold: float | None = None  # From which a spot that was erased is put back.

    @property
    def _has_holes(self) -> bool:
        weights = self.data.weights
        return self.noise.has_outliers or (weights is not None and not weights.all())

    @property
    def _stages(self) -> int:
        return self.denoiser.stages if self.weight else 0

    @property
    def _margin(self) -> float:
        return _MARGIN if self.noise.grain.spectrum is None else _MARGIN_IF_CORRELATED

    @property
    def length(self) -> int:
        """The number of passes that it takes."""
        return (_FILLING_PASSES if self._has_holes else 0) + self._stages or 1

    def passes(self, count: int) -> Passes:
        image, filling = self.data.values, 0
        if self._has_holes:
            filling = max(1, count - self._stages)
            for image, objective in self._fill(filling):
                yield image, objective
        if not self.weight:
            yield from [(image, 0.0)] * (count - filling)
        elif count > filling:
            yield from self._denoise(image, count - filling)

    def _fill(self, count: int) -> Passes:
        """Denoise at ever lower levels, putting back the samples that are trusted each time.

        Coarse structure so settles before detail. Trusted samples keep their noise.
        """
        values, noise, report = self.data.values, self.noise, self.workspace.report
        holes = np.zeros(values.shape, bool) if self.data.known is None else ~self.data.known
        wrong, start = holes, np.where(holes, self.data.guess, values)
        if noise.has_outliers:
            wrong = holes | self._inexact(noise.outliers(values, True, report))
            report()
            fill_from_nearest(start, wrong)
            report()
        any_may_be_wrong = noise.has_outliers and not noise.are_extremes
        probability = wrong.astype(np.float32)  # That a sample is wrong.

        def fit(image: Array, level: float) -> Array:
            return values + probability * (image - values)

        lowest = max(self.weight, _FINEST * self.contrast)
        levels = np.geomspace(lowest, max(_COARSEST * self.contrast, lowest), count)[::-1].tolist()
        where = None if any_may_be_wrong else wrong.max(axis=0)
        denoise = self.denoiser.series(self.workspace, count, None, where)
        iterates = half_quadratic(fit, denoise, levels, start, _INERTIA)
        for level, (smooth, cost) in zip(levels, iterates, strict=True):
            if any_may_be_wrong:
                report()
                spreads = 0.15 * level, 4 * self.contrast
                probability = impulse_probability(values - smooth, probability, *spreads)
                probability = np.maximum(probability * self._inexact(~holes), holes)
            yield fit(smooth, level), cost * level**2

    def _denoise(self, noisy: Array, count: int) -> Passes:
        passes = self._filter(noisy, count)
        for image, cost in islice(passes, count - 1):
            yield self._pinned(image), cost
        [(image, cost)] = passes  # Ending the passes frees their memory.
        if self.amounts is not None:
            self._correct(noisy, image, self.amounts)
        yield self._pinned(image), cost

    def _filter(self, noisy: Array, count: int) -> Passes:
        even = self.noise.stabilise(noisy, self.weight, self.data)
        workspace = replace(self.workspace, is_faint=even.is_faint)
        if even.level != self.weight:
            workspace = replace(workspace, span=(float(noisy.min()), float(noisy.max())))
        passes = self.denoiser.passes(workspace, even.values, even.level, self._variance, count)
        for image, cost in passes:
            yield even.invert(image), cost * even.scale

    def _correct(self, noisy: Array, image: Array, amounts: Array) -> None:
        """Change the filtered `image` in place."""
        variance = self._calm_variance(image)

        def correct(k: int, channel: Array) -> None:
            image[k] = blended(channel, image[k], variance[k], amounts[k])
            if self.threshold:
                image[k] += erased(channel - image[k], variance[k], self.threshold * self._margin)
            if (floor := self.noise.floor) is not None:
                _raise_to(image[k], min(floor, float(channel.min())))

        run_together(correct, list(enumerate(noisy)))

    def trial(self) -> tuple[Array, Array]:
        """What `try_filter` finds for this data, which has no holes."""
        noise, grain, values = self.noise, self.noise.grain, self.data.values
        # The weights hold the noise's curve, and the channels are already of one level.
        even = replace(noise, grain=replace(grain, noise_curve=None, channel_noise=None))
        weights = 1 if self.data.weights is None else self.data.weights

        def apply(noisy: Array) -> Array:
            *_, (image, _) = self._filter(noisy, self._stages)
            return image

        probe = even.probe(values, np.random.default_rng(0)) / weights
        idle = self.workspace.idle
        groups = [
            group[~idle[group]] for group in grain.groups(len(values)) if not idle[group].all()
        ]
        return try_filter(values, apply, probe, self._calm_variance, groups, self._margin)

    def _calm_variance(self, clean: Array) -> Array:
        """At each sample, that of half the noise that the weight stands for. Detail is above it."""
        variance = (self.weight * self.noise.grain.middle_amplitude() / 2) ** 2
        relative = self._variance
        local = variance / self.noise.precision(clean) * (1 if relative is None else relative)
        return np.broadcast_to(np.asarray(local, np.float32), clean.shape)

    @cached_property
    def _variance(self) -> Array | None:
        """That of each sample, relative to that at weight 1."""
        return None if self.data.weights is None else by_rows(_variance_at, self.data.weights)

    def _inexact(self, samples: Mask) -> Mask:
        return samples if self.data.weights is None else samples & (self.data.weights < np.inf)

    def _pinned(self, image: Array) -> Array:
        if self.data.weights is not None:
            np.copyto(image, self.data.values, where=np.isinf(self.data.weights))
        return image


def _variance_at(weights: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.asarray((weights > 0) / np.square(np.maximum(weights, 1e-6)))


def _raise_to(image: Array, floor: float) -> None:
    """Clip it from below, and dim the rest by the light that this added."""
    image -= floor
    light = image.sum(dtype=np.float64)
    np.maximum(image, 0, out=image)
    if light > 0:
        image *= float(light / image.sum(dtype=np.float64))
    image += floor

"""Denoising a time-lapse or a stack: planes are averaged along their motion, then filtered."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy import fft, ndimage

from napari_proximal._core import Array, Mask, Shape
from napari_proximal.restoration._model import Model
from napari_proximal.restoration.noise import Survey
from napari_proximal.restoration.priors._denoiser import Denoiser
from napari_proximal.restoration.priors._plug_and_play import PlugAndPlay
from napari_proximal.solvers import Passes

_NEIGHBOURS = 3  # On each side.
_SEARCH, _BLOCK, _SPOT = 3, 11, 3  # In pixels.
# Squared differences of denoised frames, as shares of the noise's variance: that which a step of
# motion must save, and that at which a neighbour's weight falls to 1/e.
_STEP_COST, _TOLERANCE = 0.03, 0.5
_SHARE = 1.2  # The level removed, over the measured. scripts/fit_sequence.py scores these three.
# A larger tolerance scores a little higher, but lets more of one frame into the next.


class Sequence(PlugAndPlay):
    """The default prior on each frame, helped by its neighbours along the first of three axes."""

    is_offered = False  # It is what "auto" means for a volume.

    def checked(self, shape: Shape) -> Model:
        if len(shape) < 4:
            return replace(self.model, prior="auto")
        flat = replace(self.model, spacing=None)  # Planes are matched, however far apart.
        return replace(self.model, prior=PlugAndPlay(flat).checked((shape[0], *shape[2:])).prior)

    def weight(self, survey: Survey) -> float:
        return _SHARE * (self.model.sigma or 0.0)

    def reach(self, extent: float, fills_holes: bool) -> Any:
        return (_NEIGHBOURS, *[super().reach(extent, fills_holes) + _BLOCK] * 2)

    def denoiser(self, shape: Shape, report: Callable[[], None], idle: Mask) -> Denoiser:
        for_plane = super().denoiser
        return AlongMotion(lambda: for_plane((shape[0], *shape[2:]), report, idle), report)


class AlongMotion(Denoiser):
    """Denoises each frame, and finds the motion between the results. Then averages the noisy
    frames along it, where they agree, and denoises that, with the variance that is left.

    Displacements are whole pixels, which leaves the noise its spectrum.
    """

    stages = 2

    def __init__(self, make: Callable[[], Denoiser], report: Callable[[], None]) -> None:
        self._make, self._report = make, report
        self._prepared: list[Denoiser] = []

    def prepare(self, guide: Array, where: Mask | None = None) -> None:
        self._prepared = [self._make() for _ in range(guide.shape[1])]
        for time, one in enumerate(self._prepared):
            one.prepare(guide[:, time], None if where is None else where[time])

    def __call__(self, noisy: Array, level: float, turn: int = 0) -> tuple[Array, float]:
        results = [one(_frame(noisy, t), level, turn) for t, one in enumerate(self._prepared)]
        return np.stack([image for image, _ in results], 1), sum(cost for _, cost in results)

    def passes(self, noisy: Array, level: float, variance: Array | None, count: int) -> Passes:
        self._prepared = []
        variance = np.broadcast_to(np.float32(1) if variance is None else variance, noisy.shape)
        pilots, cost = self._each(level, 1, lambda t: (noisy[:, t], variance[:, t]), noisy.shape)
        yield pilots, cost
        if count > 1:

            def averaged(time: int) -> tuple[Array, Array]:
                return self._average(noisy, pilots, variance, level, time)

            yield from [self._each(level, 2, averaged, noisy.shape)] * (count - 1)

    def _each(
        self, level: float, count: int, read: Callable[[int], tuple[Array, Array]], shape: Shape
    ) -> tuple[Array, float]:
        result, total = np.empty(shape, np.float32), 0.0
        for time in range(shape[1]):
            frame, variance = map(np.ascontiguousarray, read(time))
            *_, (result[:, time], cost) = self._make().passes(frame, level, variance, count)
            total += cost
            self._report()
        return result, total

    def _average(
        self, noisy: Array, pilots: Array, variance: Array, level: float, time: int
    ) -> tuple[Array, Array]:
        """A frame with its neighbours, and the variance that leaves it."""
        total, spread = noisy[:, time].copy(), variance[:, time].copy()
        weights = np.ones(total.shape[1:], np.float32)
        unit = np.maximum(level**2 * spread, 1e-30)
        for other in range(max(time - _NEIGHBOURS, 0), min(time + _NEIGHBOURS + 1, noisy.shape[1])):
            if other != time:
                rows, columns = _motion(pilots[:, time], pilots[:, other], unit.mean(axis=0))
                unlike = np.square(pilots[:, other, rows, columns] - pilots[:, time]) / unit
                # What shows in one channel, or in a few pixels, must not be averaged away.
                unlike = ndimage.uniform_filter(unlike, (1, _SPOT, _SPOT)).max(axis=0)
                weight = np.exp(-np.square(unlike / _TOLERANCE))
                total += weight * noisy[:, other, rows, columns]
                spread += weight**2 * variance[:, other, rows, columns]
                weights += weight
                self._report()
        return total / weights, spread / weights**2


def _frame(frames: Array, time: int) -> Array:
    return np.ascontiguousarray(frames[:, time])


def _motion(frame: Array, other: Array, unit: Array) -> tuple[Array, Array]:
    """The row and column in `other` of each pixel of `frame`: a drift, and a search around it."""
    one, two = frame.mean(axis=0), other.mean(axis=0)
    grid, drift = np.indices(one.shape), _drift(one, two)
    reach = int(np.abs(drift).max()) + _SEARCH
    padded = np.pad(two, reach, "edge")
    near = product(range(-_SEARCH, _SEARCH + 1), repeat=2)
    steps = {(0, 0): 0.0} | {tuple(drift + step): math.hypot(*step) for step in near}
    least, best = np.full(one.shape, np.inf, np.float32), np.zeros(one.shape, np.uint8)
    for index, ((down, across), length) in enumerate(steps.items()):
        moved = padded[reach + down :, reach + across :][: one.shape[0], : one.shape[1]]
        cost = ndimage.uniform_filter(np.square(moved - one) / unit, _BLOCK) + _STEP_COST * length
        best[cost < least] = index
        np.minimum(least, cost, out=least)
    places = grid + np.moveaxis(np.array(list(steps))[best], -1, 0)
    return places[0].clip(0, one.shape[0] - 1), places[1].clip(0, one.shape[1] - 1)


def _drift(one: Array, two: Array) -> Array:
    """The shift that best matches two frames, by a correlation that favours edges."""
    window = np.outer(*map(np.hanning, one.shape)).astype(np.float32)
    first, second = (fft.rfft2((image - image.mean()) * window) for image in (one, two))
    cross = second * first.conj()
    peaks = fft.irfft2(cross / np.sqrt(np.abs(cross) + 1e-30), one.shape)
    half = np.array(one.shape) // 2
    return np.asarray((np.unravel_index(np.argmax(peaks), one.shape) + half) % one.shape - half)

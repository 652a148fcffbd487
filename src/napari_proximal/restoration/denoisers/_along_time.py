"""Denoising a time-lapse or a stack: planes are averaged along their motion, then filtered."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import fft, ndimage

from napari_proximal._core import Array, Mask
from napari_proximal.restoration.denoisers._base import Denoise, Denoiser, Workspace
from napari_proximal.restoration.noise import Noise
from napari_proximal.restoration.physics import Observation
from napari_proximal.solvers import Passes

ALONG_TIME = "-along-time"  # Ends its name.
_NEIGHBOURS = 3  # On each side.
_SEARCH, _BLOCK, _SPOT = 3, 11, 3  # In pixels.
# Squared differences of denoised frames, as shares of the noise's variance: that which a step of
# motion must save, and that at which a neighbour's weight falls to 1/e.
_STEP_COST, _TOLERANCE = 0.03, 0.5
_SHARE = 1.2  # The level removed, over the measured. scripts/fit_sequence.py scores these three.
# A larger tolerance scores a little higher, but lets more of one frame into the next.


@dataclass(frozen=True)
class AlongTime(Denoiser):
    """Denoises each frame, and finds the motion between the results. Then averages the noisy
    frames along it, where they agree, and denoises that, with the variance that is left.

    Time is the first of three axes. Displacements are whole pixels, which leaves the noise its
    spectrum.
    """

    for_planes: Denoiser

    stages = 2

    @property
    def follows_noise(self) -> bool:  # type: ignore[override]
        return self.for_planes.follows_noise

    @property
    def setting(self) -> str:
        return f"{self.for_planes.setting}{ALONG_TIME}"

    def best_level(self, noise: Noise, data: Observation, contrast: float) -> float:
        return _SHARE * (noise.sigma or 0.0)

    def reach(self, in_plane: float) -> tuple[float, ...]:
        return _NEIGHBOURS, in_plane + _BLOCK, in_plane + _BLOCK

    def series(
        self, workspace: Workspace, count: int, guide: Array | None, where: Mask | None
    ) -> Denoise:
        by_frame: dict[int, Denoise] = {}

        def denoise(noisy: Array, level: float) -> tuple[Array, float]:
            result, total = np.empty_like(noisy), 0.0
            for time in range(noisy.shape[1]):
                if time not in by_frame:
                    like = None if guide is None else guide[:, time]
                    wanted = None if where is None else where[time]
                    by_frame[time] = self.for_planes.series(workspace, count, like, wanted)
                result[:, time], cost = by_frame[time](np.ascontiguousarray(noisy[:, time]), level)
                total += cost
            return result, total

        return denoise

    def passes(
        self, workspace: Workspace, noisy: Array, level: float, variance: Array | None, count: int
    ) -> Passes:
        spread = np.broadcast_to(np.float32(1) if variance is None else variance, noisy.shape)

        def each_frame(
            read: Callable[[int], tuple[Array, Array]], stages: int
        ) -> tuple[Array, float]:
            result, total = np.empty(noisy.shape, np.float32), 0.0
            for time in range(noisy.shape[1]):
                frame, left = map(np.ascontiguousarray, read(time))
                passes = self.for_planes.passes(workspace, frame, level, left, stages)
                *_, (result[:, time], cost) = passes
                total += cost
                workspace.report()
            return result, total

        def averaged(time: int) -> tuple[Array, Array]:
            return _average(noisy, pilots, spread, level, time, workspace.report)

        pilots, cost = each_frame(lambda time: (noisy[:, time], spread[:, time]), 1)
        yield pilots, cost
        if count > 1:
            yield from [each_frame(averaged, self.for_planes.stages)] * (count - 1)


def _average(
    noisy: Array,
    pilots: Array,
    variance: Array,
    level: float,
    time: int,
    report: Callable[[], None],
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
            weight = np.exp(-np.square(np.minimum(unlike / _TOLERANCE, 100)))
            total += weight * noisy[:, other, rows, columns]
            spread += weight**2 * variance[:, other, rows, columns]
            weights += weight
            report()
    return total / weights, spread / weights**2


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

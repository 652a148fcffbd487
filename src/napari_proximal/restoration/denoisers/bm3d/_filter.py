"""One pass of the group filter over a whole image, on all cores."""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from napari_proximal._core import Array, Shape, in_parallel, run_together, thread_count
from napari_proximal.restoration._channels import mix_channels
from napari_proximal.restoration._filters import correlated
from napari_proximal.restoration.denoisers.bm3d._block import diagonals
from napari_proximal.restoration.denoisers.bm3d._groups import REACH, STEP, match, shrink
from napari_proximal.restoration.denoisers.bm3d._pyramid import HALVING
from napari_proximal.restoration.noise import SIDE, dct_matrix, gains

# With this many rows of references in a band, the next band but one touches none of its pixels.
_BAND = 2 * REACH // STEP + 1
# Channel values between two chances to cancel.
_BATCH = 1_500_000
# The bands that are framed at a time, which spares a large image two copies.
_STRIP = 32
# Fills the frame of the guide: no block that touches it is near anything.
_FAR = 1e12
# In standard deviations of the noise.
_THRESHOLD = 2.7
_CORNER = REACH + STEP
_WINDOW = np.kaiser(SIDE, 2)


def _spline_wavelet_matrix() -> Array:
    """Three periodic levels of the biorthogonal 1.5 wavelet, with rows of unit norm."""
    matrix = np.eye(SIDE)
    for size in (8, 4, 2):
        even, odd = matrix[0:size:2], matrix[1:size:2]
        detail = even - odd
        slope = np.roll(detail, -1, axis=0) - np.roll(detail, 1, axis=0)
        matrix[:size] = np.vstack([even + odd + 22 / 128 * slope, detail])
    return np.asarray(matrix / np.linalg.norm(matrix, axis=1, keepdims=True))


def _matrix(name: str) -> Array:
    return dct_matrix(SIDE) if name == "dct" else _spline_wavelet_matrix()


@cache
def _basis(name: str) -> Array:
    matrix = _matrix(name)
    return np.array([diagonals(matrix), diagonals(_WINDOW[:, None] * np.linalg.inv(matrix))])


@cache
def _gains(name: str, octave: int) -> Array:
    return gains(_matrix(name), HALVING, octave)


@cache
def _bias(is_noisy: bool) -> Array:
    """Factors on the distance at each displacement. The reference always leads its own group.

    In noise a near block is the likelier match. In a clean guide, blocks that overlap the
    reference are held back, since they repeat its noise. The offsets settle ties.
    """
    down, across = np.mgrid[-REACH:REACH, -REACH:REACH]
    distance = np.hypot(down + 0.11, across + 0.23) / REACH
    overlap = np.maximum(0, 1 - abs(down) / SIDE) * np.maximum(0, 1 - abs(across) / SIDE)
    bias = 1 + (0.15 * distance if is_noisy else 0.01 * distance + 0.3 * overlap)
    bias[REACH, REACH] = 0
    parts = bias.reshape(-1, SIDE, 2 * REACH // SIDE, SIDE).swapaxes(1, 2)
    return np.array(parts, np.float32, order="C")


@lru_cache(64)
def _mirrored(size: int) -> Array:
    """The indices of a line that is mirrored to whole blocks."""
    after = max(STEP + -size % STEP, 2 * SIDE - STEP - size)
    return np.pad(np.arange(size), (STEP, after), "symmetric")


class CollaborativeFilter:
    """Groups the blocks of images of one shape, and shrinks each group in a 3D transform.

    Channels are first turned into components by the orthonormal rows of `mixing`, if any; blocks
    are matched on the first. `report` is called now and then during a long pass, and may raise to
    abandon it. The noise is white, unless `power` gives each component's spectrum, relative to
    level², in an image of which this one is the `octave`-th halving.
    """

    def __init__(
        self,
        shape: Shape,
        report: Callable[[], None] = lambda: None,
        mixing: Array | None = None,
        power: Array | None = None,
        octave: int = 0,
    ) -> None:
        self._shape, self._report = shape, report
        self._mixing, self._power, self._octave = mixing, power, octave
        self._mirrored = [_mirrored(n) for n in shape[1:]]
        self._framed = tuple(len(indices) + 2 * REACH for indices in self._mirrored)
        self._grid = tuple(len(indices) // STEP - 1 for indices in self._mirrored)
        self._members = np.empty((*self._grid, 0), np.int32)

    def block_means(self, plane: Array) -> Array:
        """The mean of a (rows, columns) map over each reference block."""
        cells = plane.astype(np.float32, copy=False)
        for indices in self._mirrored:
            cells = cells[indices.reshape(-1, STEP)].sum(axis=1).T
        return np.asarray(cells[1:, 1:] + cells[1:, :-1] + cells[:-1, 1:] + cells[:-1, :-1]) / 64

    def thinned(self, level: Array | float, parity: int = 1) -> Array:
        """Levels for the references of one colour of a checkerboard, if there are several channels.

        In one denoising these do nearly as well as all of them.
        """
        levels = self._levels(level)
        if self._shape[0] > 1:
            levels[::2, 1 - parity :: 2] = levels[1::2, parity::2] = 0
        return levels

    def regroup(
        self, guide: Array, level: Array | float, size: int, is_noisy: bool = False
    ) -> None:
        """Find, in `guide`, the `size` blocks most like each reference with a level above 0."""
        plane = self._frame(guide, _FAR, 1)[0]
        self._members = np.zeros((*self._grid, size), np.int32)
        arguments = plane, self._levels(level), _bias(is_noisy), self._members
        self._run(lambda first, last: match(first, last, *arguments), self._bands())

    def threshold(
        self, noisy: Array, level: Array | float, basis: str = "dct"
    ) -> tuple[Array, float]:
        """Drop the coefficients that noise explains; return the image and the objective."""
        return self._apply(noisy, None, level, _THRESHOLD, basis)

    def refit(self, noisy: Array, pilot: Array, level: Array | float) -> tuple[Array, float]:
        """As `threshold`, with a Gaussian potential on each coefficient, fitted to `pilot`."""
        return self._apply(noisy, pilot, level, 0.0, "dct")

    def _apply(
        self, noisy: Array, pilot: Array | None, level: Array | float, factor: float, basis: str
    ) -> tuple[Array, float]:
        removed, shares = (np.zeros((len(noisy), *self._framed), np.float32) for _ in range(2))
        levels, variances = self._levels(level), self._variances(basis, len(noisy))

        def shrink_strip(bands: list[tuple[int, int]]) -> float:
            top = max(STEP * bands[0][0] - _CORNER, 0)
            strip = np.s_[:, top : STEP * bands[-1][1] + _CORNER]
            source = self._frame(noisy[strip], 0)
            model = source if pilot is None else self._frame(pilot[strip], 0)

            def work(k: int, first: int, last: int) -> float:
                members = self._members[first:last] - top * self._framed[1]
                how = levels[first:last], variances[k], members, factor, _basis(basis)
                sums = removed[k, top:], shares[k, top:]
                return float(shrink(0, last - first, source[k], model[k], *how, *sums))

            turns = ([(k, *b) for b in bands[odd::2] for k in range(len(noisy))] for odd in (0, 1))
            return sum(sum(self._run(work, jobs)) for jobs in turns)

        bands = self._bands()
        minimum = sum(shrink_strip(bands[k : k + _STRIP]) for k in range(0, len(bands), _STRIP))
        shares = correlated(shares, _WINDOW[::-1], SIDE - 1)
        result = np.empty_like(noisy, order="C")

        def subtract(top: int, bottom: int) -> None:
            rows = slice(_CORNER + top, _CORNER + bottom)
            removed[:, rows] /= np.maximum(shares[:, rows], 1e-20, out=shares[:, rows])
            change = removed[:, rows, _CORNER : _CORNER + noisy.shape[2]]
            if self._mixing is not None:
                change = mix_channels(self._mixing.T, change)
            np.subtract(noisy[:, top:bottom], change, out=result[:, top:bottom])

        in_parallel(subtract, noisy.shape[1], work=noisy.size)
        # Each pixel is in this many blocks, on average.
        used = np.count_nonzero(levels) / math.prod(self._grid) or 1.0
        redundancy = self._members.shape[2] * (SIDE // STEP) ** 2 * used
        return result, minimum / redundancy

    def _bands(self) -> list[tuple[int, int]]:
        """Of rows of references. Sums must not depend on the number of threads, so nor do these."""
        rows = self._grid[0]
        most = rows // _BAND
        count = most - most % 4 or most or 1  # Fours make two even shares for two threads.
        return list(pairwise(rows * band // count for band in range(count + 1)))

    def _run(self, work: Callable[..., Any], jobs: list[Any]) -> list[Any]:
        """On all cores, with a chance to cancel now and then."""
        count, results = max(thread_count(), _BATCH // (_BAND * STEP * self._framed[1])), []
        for begin in range(0, len(jobs), count):
            results += run_together(work, jobs[begin : begin + count])
            self._report()
        return results

    def _variances(self, basis: str, channels: int) -> Array:
        if self._power is None:
            return np.ones((channels, SIDE, SIDE), np.float32)
        passed = _gains(basis, self._octave)
        return np.maximum(passed @ self._power @ passed.T, 1e-8).astype(np.float32)

    def _levels(self, level: Array | float) -> Array:
        return np.full(self._grid, level, np.float32)

    def _frame(self, image: Array, fill: float, count: int | None = None) -> Array:
        """The first `count` components, mirrored to whole blocks, in a frame of `fill`."""
        (height, width), (rows, columns) = image.shape[1:], map(_mirrored, image.shape[1:])
        framed = np.empty((count or len(image), len(rows) + 2 * REACH, self._framed[1]), np.float32)
        framed[:, :REACH] = framed[:, -REACH:] = fill
        padded = framed[:, REACH:-REACH, REACH:-REACH]

        def copy(top: int, bottom: int) -> None:
            part, band = image[:, top:bottom], slice(STEP + top, STEP + bottom)
            part = (
                part[:count] if self._mixing is None else mix_channels(self._mixing[:count], part)
            )
            padded[:, band, STEP : STEP + width] = part
            for side in slice(STEP), slice(STEP + width, None):
                padded[:, band, side] = part[..., columns[side]]

        in_parallel(copy, height, work=framed.size // 2)
        for side in slice(STEP), slice(STEP + height, None):
            padded[:, side] = padded[:, STEP + rows[side]]
        framed[..., :REACH] = framed[..., -REACH:] = fill
        return framed

"""One pass of the group filter over a whole image, on all cores."""

from collections.abc import Callable
from functools import cache

import numpy as np

from napari_proximal._core import Array, Shape, in_parallel, thread_count
from napari_proximal.restoration._channels import mix_channels
from napari_proximal.restoration.denoisers.bm3d._groups import REACH, STEP, match, shrink
from napari_proximal.restoration.denoisers.bm3d._pyramid import HALVING
from napari_proximal.restoration.noise import SIDE, dct_matrix, gains

# Rows of references in one job. It is fixed, so that sums do not depend on the number of threads.
_BAND = 11
# Channel values between two chances to cancel.
_BATCH = 1_500_000
# Fills the frame of the guide: no block that touches it is near anything.
_FAR = 1e12
# In standard deviations of the noise.
_THRESHOLD = 2.7


def _spline_wavelet_matrix() -> Array:
    """Three periodic levels of the biorthogonal 1.5 wavelet, with rows of unit norm."""
    matrix = np.eye(SIDE)
    for size in (8, 4, 2):
        even, odd = matrix[0:size:2], matrix[1:size:2]
        detail = even - odd
        slope = np.roll(detail, -1, axis=0) - np.roll(detail, 1, axis=0)
        matrix[:size] = np.vstack([even + odd + 22 / 128 * slope, detail])
    return np.asarray(matrix / np.linalg.norm(matrix, axis=1, keepdims=True))


@cache
def _basis(name: str) -> Array:
    matrix = dct_matrix(SIDE) if name == "dct" else _spline_wavelet_matrix()
    inverse, window = np.linalg.inv(matrix), np.kaiser(SIDE, 2)
    return np.array([matrix, matrix.T, inverse, inverse.T, np.outer(window, window)], np.float32)


@cache
def _gains(name: str, octave: int) -> Array:
    return gains(_basis(name)[0], HALVING, octave)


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
        self._padding = [(STEP, max(STEP + -n % STEP, 2 * SIDE - STEP - n)) for n in shape[1:]]
        padded = [n + sum(pad) for n, pad in zip(shape[1:], self._padding, strict=True)]
        self._framed = tuple(n + 2 * REACH for n in padded)
        self._grid = tuple(n // STEP - 1 for n in padded)
        self._members = np.empty((*self._grid, 0), np.int32)

    def block_means(self, plane: Array) -> Array:
        """The mean of a (rows, columns) map over each reference block."""
        padded = np.pad(plane.astype(np.float32), self._padding, "symmetric")
        cells = np.sum([padded[k::STEP] for k in range(STEP)], axis=0)
        cells = np.sum([cells[:, k::STEP] for k in range(STEP)], axis=0)
        return np.asarray(cells[1:, 1:] + cells[1:, :-1] + cells[:-1, 1:] + cells[:-1, :-1]) / 64

    def regroup(
        self, guide: Array, level: Array | float, size: int, is_noisy: bool = False
    ) -> None:
        """Find, in `guide`, the `size` blocks most like each reference with a level above 0."""
        plane = self._frame(self._mix(guide, 1), _FAR)[0]
        self._members = np.zeros((*self._grid, size), np.int32)
        rows = max(_BAND, 2 * _BATCH // (STEP * plane.shape[1]))
        arguments = plane, self._levels(level), _bias(is_noisy), self._members
        for top in range(0, self._grid[0], rows):
            if top:
                self._report()
            count = min(rows, self._grid[0] - top)
            in_parallel(
                lambda a, b, top=top: match(top + a, top + b, *arguments),
                count,
                work=30 * count * plane.shape[1],
            )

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
        source = self._frame(self._mix(noisy), 0)
        model = source if pilot is None else self._frame(self._mix(pilot), 0)
        channels, _, width = source.shape
        noise = self._levels(level), self._variances(basis, channels)
        arguments = source, model, *noise, self._members, factor, _basis(basis)

        def work(first: int) -> tuple[Array, float]:
            last = min(first + _BAND, self._grid[0])
            sums = np.zeros((2, channels, STEP * (last - first + 1) + 2 * REACH, width), np.float32)
            return sums, shrink(first, last, *arguments, *sums)

        totals, minimum = np.zeros((2, *source.shape), np.float32), 0.0
        bands = range(0, self._grid[0], _BAND)
        count = max(thread_count(), _BATCH // (channels * _BAND * STEP * width))
        for begin in range(0, len(bands), count):
            if begin:
                self._report()
            batch = bands[begin : begin + count]
            shares = in_parallel(
                lambda a, b, batch=batch: [work(first) for first in batch[a:b]],
                len(batch),
                work=30 * source.size,
            )
            for first, (sums, part) in zip(
                batch, (job for share in shares for job in share), strict=True
            ):
                totals[:, :, STEP * first : STEP * first + sums.shape[2]] += sums
                minimum += part
        corner = REACH + STEP
        removed, weights = totals[
            ..., corner : corner + self._shape[1], corner : corner + self._shape[2]
        ]
        removed = removed / np.maximum(weights, np.float32(1e-20))
        # Each pixel is in this many blocks, on average.
        redundancy = self._members.shape[2] * (SIDE // STEP) ** 2
        if self._mixing is not None:
            removed = mix_channels(self._mixing.T, removed)
        return noisy - removed, minimum / redundancy

    def _variances(self, basis: str, channels: int) -> Array:
        if self._power is None:
            return np.ones((channels, SIDE, SIDE), np.float32)
        passed = _gains(basis, self._octave)
        return np.maximum(passed @ self._power @ passed.T, 1e-8).astype(np.float32)

    def _levels(self, level: Array | float) -> Array:
        return np.array(np.broadcast_to(level, self._grid), np.float32, order="C")

    def _mix(self, image: Array, count: int | None = None) -> Array:
        return image[:count] if self._mixing is None else mix_channels(self._mixing[:count], image)

    def _frame(self, image: Array, fill: float) -> Array:
        framed = np.full((len(image), *self._framed), fill, np.float32)
        framed[:, REACH:-REACH, REACH:-REACH] = np.pad(image, [(0, 0), *self._padding], "symmetric")
        return framed

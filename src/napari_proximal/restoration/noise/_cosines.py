"""The cosine coefficients of a sample of 8×8 blocks, and which of those blocks are quiet.

A half turn of a block keeps its even coefficients (u + v even) and negates the odd ones, and it
leaves the law of stationary Gaussian noise as it is. So the two sets are independent, whatever the
spectrum. Blocks chosen for little energy in one set show the noise without bias in the other.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from napari_proximal._core import Array, Mask
from napari_proximal.restoration._channels import mix_channels
from napari_proximal.restoration._quantile import median, quantile
from napari_proximal.restoration.noise._blocks import SIDE, dct_matrix, transformed, windows_of

_DOWN, _ACROSS = np.indices((SIDE, SIDE)).reshape(2, -1)
# Each coefficient's frequency, in sixteenths of a cycle a pixel.
RADIUS = np.hypot(_DOWN, _ACROSS)
_ODD = (_DOWN + _ACROSS) % 2 == 1
# Averages coefficients into five rings. The two lowest, which any slope fills, are in none.
RINGS = np.array([(a < RADIUS) & (b >= RADIUS) for a, b in pairwise([1.2, 2.3, 3.7, 5.1, 7, 11])])
RINGS = RINGS / RINGS.sum(axis=1, keepdims=True)
# Blocks sampled at full size, and the most coefficients of all channels together.
_BLOCKS, _MOST = 7000, 4_000_000
_TINY = 1e-20


@dataclass(frozen=True)
class Cosines:
    """Whole blocks of an image, with their samples of weight 1.

    Attributes
    ----------
    values : (channels, 64, blocks), in multiples of `unit`.
    mean, clipped, repeats : (channels, blocks), as `BlockEnergies` has them.
    """

    values: Array
    unit: float
    mean: Array
    clipped: Array
    repeats: Array

    def __len__(self) -> int:
        return self.values.shape[-1]

    def where(self, kept: Mask) -> "Cosines":
        if kept.all():
            return self
        parts = (x.compress(kept, -1) for x in (self.values, self.mean, self.clipped, self.repeats))
        return Cosines(next(parts), self.unit, *parts)

    def of(self, channels: Array) -> "Cosines":
        """These channels, in the blocks that are not blank, and as little clipped as any."""
        own = slice(None) if len(channels) == len(self.values) else channels
        parts = (x[own] for x in (self.values, self.mean, self.clipped, self.repeats))
        some = Cosines(next(parts), self.unit, *parts)
        usable, clipped = some.repeats.min(axis=0) <= 0.8, some.clipped.mean(axis=0)
        if usable.any():
            usable &= clipped <= max(0.02, quantile(clipped[usable], 0.25))
        return some.where(usable)

    def mixed(self, matrix: Array) -> "Cosines":
        return replace(self, values=mix_channels(matrix, self.values))

    @cached_property
    def ranges(self) -> Array:
        """A row of the indices of blocks for each of a few ranges of brightness, darkest first."""
        order = np.argsort(self.mean.mean(axis=0), kind="stable")
        count = max(1, min(6, len(order) // 300))
        return order[len(order) % count :].reshape(count, -1)

    @cached_property
    def grey(self) -> Array:
        """The mean of the channels."""
        return np.asarray(self.values.mean(axis=0))

    @cached_property
    def ranking(self) -> "Ranking":
        """By the mean of the channels."""
        return Ranking(self.grey, self.ranges)


def sample_cosines(values: Array, weights: Array | None, unit: float, octave: int) -> Cosines:
    """Of (channels, *space), binned 2×2 `octave` times; white noise keeps its level."""
    values = _planes(values)
    count = max(min(_BLOCKS // (2 if octave else 1), _MOST // (SIDE**2 * len(values))), 600)
    for _ in range(octave):
        values = _binned(values) / 4
    # An odd stride does not keep step with the blocks of JPEG or with a colour mosaic.
    stride = max(2, math.isqrt(values[0].size // count)) | 1
    samples = np.stack([_columns(channel, stride) for channel in values])
    scale: Array | float = 2**octave / unit
    if weights is not None:
        trust = np.where(np.isinf(weights := _planes(weights)), 0, weights)
        # A channel that is exact or unknown all over is left out.
        trust = trust[trust.any(axis=(1, 2, 3)) | ~trust.any()].min(axis=0)
        sums = np.array([trust, trust > 0])
        for _ in range(octave):
            sums = _binned(sums) / 4
        total, known = (_columns(x, stride).mean(axis=0) for x in sums)
        # A few holes, filled from their neighbours, hardly change grain that is coarse.
        whole = known >= 0.88
        samples, scale = samples.compress(whole, -1), scale * total[whole] / known[whole]
    lowest, highest = (f(values, axis=(1, 2, 3))[:, None, None] for f in (np.min, np.max))
    clipped = ((samples == lowest) | (samples == highest)).sum(axis=1, dtype=np.uint8) / SIDE**2
    repeats = (samples[:, 1:] == samples[:, :-1]).sum(axis=1, dtype=np.uint8) / SIDE**2
    mean = samples.mean(axis=1)
    samples -= mean[:, None]
    samples *= scale
    basis = np.kron(dct_matrix(SIDE), dct_matrix(SIDE))
    cosines = samples.astype(np.float32, copy=False)
    for channel in cosines:
        channel[:] = transformed(channel, basis)
    return Cosines(cosines, unit, mean.astype(np.float64), clipped, repeats)


def _planes(values: Array) -> Array:
    planes = values.reshape(len(values), -1, *values.shape[-2:])
    return planes[:, :: math.ceil(planes.shape[1] / 16)]


def _binned(x: Array) -> Array:
    rows = x[..., :-1:2, :] + x[..., 1::2, :]
    return np.asarray(rows[..., :-1:2] + rows[..., 1::2])


def _columns(planes: Array, stride: int) -> Array:
    """One column for each block."""
    return np.moveaxis(windows_of(planes, stride), (3, 4), (0, 1)).reshape(SIDE**2, -1)


class Ranking:
    """Orders the blocks in each range of brightness by the scene that `guide` shows in them.

    `guide` is (64, blocks). It is ranked twice: by its even coefficients, and by its odd ones.
    """

    def __init__(self, guide: Array, ranges: Array) -> None:
        energy = np.square(guide)
        usual = median(energy[:, :: max(1, energy.shape[1] // 400)])
        # A scene stands out from noise most at low frequencies.
        weight = (RADIUS > 0) / (usual + 1e-6 * usual.max() + _TINY) / (1 + RADIUS) ** 2
        weight = (weight / weight.max()).astype(np.float32)
        scores = [np.einsum("i,ij", weight * half, energy) for half in (~_ODD, _ODD)]
        self._orders = np.array(
            [np.take_along_axis(ranges, s[ranges].argsort(), 1) for s in scores]
        )

    def quietest(self, share: float) -> Array:
        """The indices of the blocks that either ranking puts in this share."""
        return np.unique(self._orders[..., : int(share * self._orders.shape[-1])])

    def variances(self, values: Array, first: float, last: float) -> Array:
        """(ranges, 64): the variances of (64, blocks), between two quantiles of the ranking."""
        _, ranges, count = self._orders.shape
        found = np.empty((ranges, SIDE**2))
        for half, order in zip((_ODD, ~_ODD), self._orders, strict=True):
            chosen = order[:, int(first * count) : math.ceil(last * count)]
            energy = np.square(values[half].take(chosen, axis=1))
            # An edge that the guide does not show, as between two colours, is left out.
            total = energy[RADIUS[half] > 1.2].sum(axis=0)
            kept = total <= 4 * median(total)[:, None]
            found[:, half] = (energy * kept).sum(axis=2).T / kept.sum(axis=1, keepdims=True)
        return found + _TINY


@dataclass(frozen=True)
class Evenness:
    """The amplitude in each ring, in the `quiet` blocks and in `usual` ones."""

    quiet: Array
    usual: Array

    @property
    def fall(self) -> float:
        return float(self.quiet[1] / self.quiet[-1])

    @property
    def unevenness(self) -> float:
        return float(np.prod(self.usual[1:4] / self.quiet[1:4]) ** (1 / 3))

    @property
    def has_floor(self) -> bool:
        """Whether the highest frequencies are flat, as under white noise."""
        return bool(self.quiet[-2] < 1.25 * self.quiet[-1])

    @property
    def growth(self) -> float:
        """The unevenness of what rises above any white noise, which would hide it."""
        white = max(2 * self.quiet[-1] ** 2 - self.quiet[-2] ** 2, 0.0)
        quiet, usual = (np.maximum(x[1:3] ** 2 - white, 1e-30) for x in (self.quiet, self.usual))
        return float(np.prod(usual / quiet) ** 0.25)


def evenness(values: Array, ranking: Ranking) -> Evenness:
    """Of (64, blocks) `values`, in the order of their own `ranking`."""
    rings = (ranking.variances(values, *shares) @ RINGS.T for shares in ((0, 0.1), (0.2, 0.4)))
    return Evenness(*(np.exp(np.log(x).mean(axis=0) / 2) for x in rings))

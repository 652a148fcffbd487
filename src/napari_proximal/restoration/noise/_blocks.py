"""Small blocks of an image, each summed up by its energy at low and at high frequencies.

White noise puts independent energy in the two. So blocks may be chosen for having little at low
frequencies, which rules out texture, without biasing the noise measured at high ones
(Ponomarenko and others 2007).
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_proximal._core import Array, Mask, Shape, run_together, unit_of
from napari_proximal.restoration._quantile import median

SIDE = 8
_MOST_BLOCKS = 7000
# Photon counts of any rate have over twice this share of lone samples at their rims.
_LONE = 0.025


@dataclass(frozen=True)
class BlockEnergies:
    """One entry for each block, on a (planes, rows, columns) grid of blocks.

    Attributes
    ----------
    mean, low, high : The mean value, and the mean square of the low and the high coefficients.
    peak : The largest square among the high coefficients, over their mean; about 5 for noise.
    whole : The block has only samples of finite, positive weight.
    clipped : The share of its samples that are at the darkest or the brightest value.
    repeats : The share of its samples that equal the one before.
    lone, rim : How many of its inner samples differ from all of their neighbours, and from any.
    extent : The range of the values in all blocks.
    is_enlarged_grain : Whether it is a noisy image whose rows and columns were repeated.
    """

    mean: Array
    low: Array
    high: Array
    peak: Array
    whole: Mask
    clipped: Array
    repeats: Array
    lone: Array
    rim: Array
    extent: float
    is_enlarged_grain: bool

    @property
    def flat(self) -> Mask:
        """Whether most neighbouring samples are equal, which noise would not allow."""
        return self.repeats > 0.8

    @cached_property
    def is_drawing(self) -> bool:
        """Whether it holds strokes and flat areas without noise, as text and masks do.

        Noise sets single samples apart, however sparse it is, whereas a neighbour predicts each
        sample of a stroke exactly. Smoothed or dithered ink is far from white.
        """
        inked = self.whole & (self.rim > 0)
        if not inked.any() or self.is_enlarged_grain:
            return False
        if self.lone[inked].sum() < _LONE * self.rim[inked].sum():
            return True
        repeats = median(self.repeats[inked])
        if repeats < 0.5:
            return False
        if repeats < 0.9 and self.clipped.min() == 1:  # So many photons would not all come singly.
            return True
        low, high = (float(median(energy[inked])) for energy in (self.low, self.high))
        return not 0.65 * high < low < 2.5 * high and math.sqrt(high) > 0.03 * self.extent


def dct_matrix(size: int) -> Array:
    """The orthonormal DCT-II; each row is one cosine."""
    matrix = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
    return np.asarray(matrix / np.linalg.norm(matrix, axis=1, keepdims=True))


@cache
def _basis(shape: Shape) -> Array:
    """The 2D cosines as rows, from the lowest frequency to the highest."""
    frequency = np.add.outer(*(np.arange(n) / n for n in shape)).ravel()
    return np.kron(*map(dct_matrix, shape))[np.argsort(frequency, kind="stable")]


def block_shape(shape: Shape) -> Shape:
    """8×8, or a longer block for an image too thin for that."""
    rows, columns = shape[-2:]
    height = min(rows, SIDE if columns >= SIDE else 32 // columns)
    return height, min(columns, SIDE if rows >= SIDE else 32 // rows)


def windows_of(channel: Array, stride: int | None) -> Array:
    """A view of blocks as (planes, rows, columns, block rows, block columns)."""
    planes = channel.reshape(-1, *channel.shape[-2:])
    if stride is None:
        planes = planes[:: math.ceil(len(planes) / 16)]
        stride = min(4, math.isqrt(planes.size // 2000)) or 1
        stride = max(stride, math.isqrt(planes.size // _MOST_BLOCKS))
    windows = sliding_window_view(planes, block_shape(planes.shape), axis=(1, 2))
    return np.asarray(windows[:, ::stride, ::stride])


def sample_blocks(channel: Array, stride: int | None = None) -> Array:
    """Blocks as (planes, rows, columns, samples); without a `stride`, a few thousand."""
    windows = windows_of(channel, stride)
    return windows.reshape(*windows.shape[:3], -1)


def measure_blocks(values: Array, stride: int | None = None) -> list[BlockEnergies]:
    """The blocks of each channel, if they have at least three samples; else nothing."""
    if math.prod(block_shape(values.shape)) < 3:
        return []
    return run_together(_measure, [(channel, stride) for channel in values])


def weigh_blocks(
    measured: list[BlockEnergies], weights: Array | None, stride: int | None = None
) -> list[BlockEnergies]:
    """The same blocks, with the energies that noise of weight 1 would have."""
    if weights is None:
        return measured
    weighed = []
    for blocks, channel in zip(measured, weights, strict=False):
        if 0 < (weight := float(channel.min())) == channel.max() < np.inf:
            low, high = blocks.low * weight**2, blocks.high * weight**2
            weighed.append(replace(blocks, low=low, high=high))
            continue
        trust = sample_blocks(channel, stride)
        least, most = trust.min(axis=-1), trust.max(axis=-1)
        whole, scale = (least > 0) & (most < np.inf), np.ones(least.shape)
        relative = least[whole, None] / trust[whole]
        scale[whole] = least[whole].astype(np.float64) ** 2 / np.mean(relative**2, axis=-1)
        low, high = blocks.low * scale, blocks.high * scale
        weighed.append(replace(blocks, low=low, high=high, whole=whole))
    return weighed


def _measure(channel: Array, stride: int | None) -> BlockEnergies:
    windows = windows_of(channel, stride)
    grid, count = windows.shape[:3], math.prod(windows.shape[3:])
    # One row for each place in a block, so that every sum runs along whole rows.
    samples = np.array(np.moveaxis(windows, (3, 4), (0, 1)), order="C").reshape(count, *grid)
    lowest, highest = samples.min(), samples.max()
    clipped = ((samples == lowest) | (samples == highest)).sum(axis=0, dtype=np.uint8) / count
    repeats = (samples[1:] == samples[:-1]).sum(axis=0, dtype=np.uint8) / count
    lone, rim = _set_apart(samples.reshape(*windows.shape[3:], *grid))

    unit, corner = unit_of(np.array([lowest, highest])), samples[0].copy()
    samples -= corner
    samples /= unit
    energy = transformed(samples, _basis(windows.shape[3:]))
    mean = corner + energy[0].astype(np.float64) * (unit / math.sqrt(count))
    energy *= energy
    cut = max(2, round(0.5625 * count))
    low, high = (part.mean(axis=0).astype(np.float64) for part in (energy[1:cut], energy[cut:]))
    peak = energy[cut:].max(axis=0) / np.maximum(high, 1e-60)
    energies, extent = (low * unit**2, high * unit**2), float(highest) - float(lowest)
    whole = np.ones(grid, bool)
    is_enlarged = np.mean(repeats) > 0.3 and _is_enlarged_grain(channel)
    return BlockEnergies(
        mean, *energies, peak, whole, clipped, repeats, lone, rim, extent, bool(is_enlarged)
    )


def _is_enlarged_grain(channel: Array) -> bool:
    """Whether its rows and columns come in even runs, and few runs equal one nearby."""
    plane = channel.reshape(-1, *channel.shape[-2:])[0]
    for _ in range(2):
        firsts = np.flatnonzero(np.append(True, (plane[1:] != plane[:-1]).any(axis=1)))
        runs = np.diff(firsts)
        if len(runs) < 2 * SIDE or runs.mean() < 1.3 or runs.std() > runs.mean() / 2:
            return False
        plane = plane[firsts].T
    return all(np.mean(plane[lag:] == plane[:-lag]) < 0.3 for lag in (1, 2))


def _set_apart(blocks: Array) -> tuple[Array, Array]:
    """`lone` and `rim`, of blocks whose rows and columns are the first two axes."""
    inner = blocks[1:-1, 1:-1]
    equal = np.zeros(inner.shape, np.uint8)
    for down, across in np.ndindex(3, 3):
        equal += inner == blocks[down : down + inner.shape[0], across : across + inner.shape[1]]
    return (equal == 1).sum(axis=(0, 1), dtype=np.uint8), (equal < 9).sum(
        axis=(0, 1), dtype=np.uint8
    )


def transformed(samples: Array, basis: Array) -> Array:
    """`basis` applied along the first axis.

    In products too small for BLAS to use its threads: they would then spin for a tenth of a
    second, on the cores that the restoration is about to need.
    """
    columns, basis = samples.reshape(len(samples), -1), basis.astype(samples.dtype)
    result, whole = np.empty_like(columns), columns.shape[1] // 48 * 48
    source, target = (
        x[:, :whole].reshape(len(x), -1, 48).swapaxes(0, 1) for x in (columns, result)
    )
    np.matmul(basis, source, out=target)
    result[:, whole:] = basis @ columns[:, whole:]
    return result.reshape(samples.shape)


def median_of(samples: Array, voters: Mask) -> Array:
    """The median of each row over its `voters`, as a column."""
    ordered = np.sort(np.where(voters, samples, samples.max()), axis=1)
    return np.take_along_axis(ordered, voters.sum(axis=1, keepdims=True) // 2, axis=1)

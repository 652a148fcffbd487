"""Noise whose level changes over the image."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_proximal._core.types import Array
from napari_proximal.restoration._block_energy import SIDE, measure_blocks
from napari_proximal.restoration._noise import noisy_blocks

# Blocks lie every _STRIDE pixels. A cell is a square of _CELL blocks, and overlaps its neighbours
# by half.
_STRIDE = 4
_CELL = 8
_SMALLEST = SIDE + _STRIDE * (_CELL - 1)


def brightness_law(values: Array, weights: Array | None) -> tuple[float, float] | None:
    """The gain and offset of variance = gain × (value − offset), if the noise clearly obeys one.

    Most cameras' noise does, whether or not the user thinks of it as Poisson noise.
    """
    if min(values.shape[-2:]) < _SMALLEST:
        return None
    points = []
    for index, channel in enumerate(values):
        blocks = measure_blocks(channel, None if weights is None else weights[index])
        usable = noisy_blocks(blocks)
        points.append(_by_brightness(blocks.mean[usable], blocks.low[usable], blocks.high[usable]))
    # The trend must show within a channel, since bands may differ in both scale and noise.
    if not any(map(_rises, points)):
        return None
    level, variance = np.concatenate(points).T
    centre, typical = (np.average(x, weights=variance**-2) for x in (level, variance))
    x = (level - centre) / variance
    gain = float(x.sum() / (x @ x))
    misfit = np.abs((typical + gain * (level - centre)) / variance - 1)
    is_law = gain > 0 and np.quantile(misfit, 0.75) < 0.25
    return (gain, float(centre - typical / gain)) if is_law else None


def _by_brightness(mean: Array, low: Array, high: Array) -> Array:
    """Rows of (brightness, noise variance), for each range of brightness that has plain blocks."""
    points = []
    for members in np.array_split(np.argsort(mean, kind="stable"), 8) if len(mean) >= 480 else ():
        plain = members[np.argsort(low[members], kind="stable")[: max(20, len(members) // 10)]]
        if low[plain].mean() < 2 * high[plain].mean():
            points.append((mean[plain].mean(), high[plain].mean()))
    return np.reshape(points, (-1, 2))


def _rises(points: Array) -> bool:
    level, variance = points.T
    if len(points) < 4 or variance[-1] < 1.5 * variance[0]:
        return False
    return bool(np.corrcoef(level, variance)[0, 1] > 0.85)


def noise_varies(values: Array, weights: Array | None) -> bool:
    """Whether cells that hold nothing but white noise clearly disagree on its level."""
    if min(values.shape[-2:]) < 2 * _SMALLEST:
        return False
    stride = max(_STRIDE, min(math.isqrt(values[0].size // 20_000), min(values.shape[-2:]) // 20))
    variance, texture = _cells(values, weights, stride)
    white = variance[texture < 1.1]
    if len(white) < max(12, 0.3 * np.count_nonzero(np.isfinite(texture))):
        return False
    quiet, loud = np.quantile(white, [0.1, 0.9])
    return bool(loud > 1.35**2 * quiet)


def local_sigma(
    values: Array, weights: Array | None, law: tuple[float, float] | None
) -> Array | None:
    """The noise level around each pixel; None if it cannot be measured.

    A `brightness_law` follows edges more closely than cells can; they then measure what it misses.
    """
    from scipy.ndimage import uniform_filter  # Slow to import.

    if law is None:
        return _level_by_cells(values, weights)
    gain, offset = law
    above = uniform_filter(values, 5, axes=(-2, -1)) - offset
    # Near the offset the local mean is itself too noisy to go by.
    expected = math.sqrt(gain) * np.sqrt(np.maximum(above, gain))
    rest = _level_by_cells(values, 1 / expected if weights is None else weights / expected)
    return expected if rest is None else expected * rest


def _level_by_cells(values: Array, weights: Array | None) -> Array | None:
    from scipy.ndimage import gaussian_filter  # Slow to import.

    if min(values.shape[-2:]) < _SMALLEST:
        return None
    variance, texture = _cells(values, weights, _STRIDE)
    measured = np.isfinite(texture)
    if not measured.any():
        return None
    logarithm = np.log(np.where(measured, variance, variance[measured].min()))
    # A textured cell takes its level from plainer neighbours, but never more than it holds.
    trust = 1 / (1 + np.minimum(texture, 100) ** 6)
    ceiling = np.where(measured, logarithm + 0.3, np.inf)
    # A ring of cells past the frame carries the trend on to the edge.
    ring = [(0, 0), (1, 1), (1, 1)]
    logarithm = np.pad(logarithm, ring, "reflect", reflect_type="odd")
    trust = np.minimum(np.pad(trust, ring, "edge"), np.pad(trust, ring, "reflect"))
    ceiling = np.pad(ceiling, ring, "edge")
    total, share = (gaussian_filter(x, (0, 1, 1), radius=2) for x in (trust * logarithm, trust))
    level = np.exp(np.minimum(total / share, ceiling) / 2).astype(values.dtype)
    for axis in (1, 2):
        level = _interpolate(level, axis, values.shape[axis - 3])
    return level.reshape(values.shape[1:])


def _cells(values: Array, weights: Array | None, stride: int) -> tuple[Array, Array]:
    """The noise variance in each cell, and its ratio of low to high frequencies (∞: unknown)."""
    low: Array = np.zeros(())
    high, count = low, low
    for index, channel in enumerate(values):
        blocks = measure_blocks(channel, None if weights is None else weights[index], stride)
        usable = blocks.whole & ~blocks.flat
        low, high, count = low + blocks.low * usable, high + blocks.high * usable, count + usable
    low = np.where(count > 0, low / np.maximum(count, 1), np.inf)
    low, high = (_by_cell(energy) for energy in (low, high / np.maximum(count, 1)))
    plainest = np.argsort(low, axis=-1, kind="stable")[..., : _CELL**2 // 3]
    low, high = (np.take_along_axis(x, plainest, axis=-1).mean(axis=-1) for x in (low, high))
    return high, np.divide(low, high, out=np.full_like(low, np.inf), where=high > 0)


def _by_cell(grid: Array) -> Array:
    windows = sliding_window_view(grid, (_CELL, _CELL), axis=(1, 2))  # type: ignore[call-overload]
    cells = windows[:, :: _CELL // 2, :: _CELL // 2]
    return np.asarray(cells.reshape(*cells.shape[:3], -1))


def _interpolate(cells: Array, axis: int, size: int) -> Array:
    """Linearly, from the centres of the cells and their ring to every pixel along one axis."""
    last = cells.shape[axis] - 1
    place = np.clip((np.arange(size) - (_SMALLEST - 1) / 2) / (_STRIDE * _CELL // 2) + 1, 0, last)
    before = place.astype(int)
    share = (place - before).astype(cells.dtype).reshape(-1, *[1] * (2 - axis))
    after = np.minimum(before + 1, last)
    return np.asarray(cells.take(before, axis) * (1 - share) + cells.take(after, axis) * share)

"""Measuring the level of white noise, undisturbed by texture, saturation and missing data."""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from napari_proximal._core import Array
from napari_proximal.restoration._quantile import median, quantile
from napari_proximal.restoration.noise._blocks import (
    BlockEnergies,
    block_shape,
    measure_blocks,
    median_of,
    sample_blocks,
    weigh_blocks,
    windows_of,
)

# Fewer blocks than this give too rough an estimate.
_FEWEST = 48
# The most energy that a texture has at high frequencies, over that at low ones.
_LEAK = 0.1


def estimate_sigma(values: Array, weights: Array | None = None) -> float:
    """The standard deviation of the noise in (channels, *space), at samples of weight 1."""
    weights = None if weights is None else np.broadcast_to(weights, values.shape)
    blocks = weigh_blocks(measure_blocks(values), weights)
    return root_mean_square(channel_sigmas(values, weights, blocks))


def root_mean_square(levels: list[float]) -> float:
    """Of the levels that could be measured."""
    measured = [level for level in levels if level > 0]
    return math.hypot(*measured) / math.sqrt(len(measured) or 1)


def channel_sigmas(
    values: Array, weights: Array | None, blocks: list[BlockEnergies]
) -> list[float]:
    """The noise level of each channel; 0 where there is none, or too little data to tell."""
    return [
        _sigma(channel, None if weights is None else weights[k], blocks[k]) if blocks else 0.0
        for k, channel in enumerate(values)
    ]


def _sigma(channel: Array, weights: Array | None, blocks: BlockEnergies) -> float:
    if weights is not None and blocks.whole.sum() < min(4 * _FEWEST, 0.5 * blocks.whole.size):
        return _sigma_between_holes(channel, weights)
    usable = noisy_blocks(blocks)
    if usable.sum() <= 0.03 * blocks.whole.sum() or blocks.is_drawing:
        return 0.0
    low, high = blocks.low[usable], blocks.high[usable]
    coarse, fine = _quiet_energies(low, high)
    # Where no block is plain, the scene has energy at high frequencies too. How much, for what it
    # has at low ones, shows in the blocks that are a little busier.
    busier = np.argsort(low, kind="stable")[len(low) // 10 : len(low) // 2 + 1]
    more, finer = (float(median(energy[busier])) for energy in (low, high))
    leak = min(max(finer - fine, 0) / (more - coarse), _LEAK) if more > coarse else 0.0
    sigma = math.sqrt(max(fine - leak * max(coarse - fine, 0), fine / 2))
    if coarse > fine and weights is None:  # As in dense print, where the gaps show the noise.
        levels = _levels(channel, blocks, np.flatnonzero(usable), has_ceiling(channel))
        if levels.paper < 0.8 * math.sqrt(fine):
            sigma = min(sigma, levels.paper)
        if coarse > 2 * fine:
            sigma = min(sigma, levels.small_steps)
    rounding = float(np.finfo(channel.dtype).eps) * math.sqrt(median(blocks.low[usable]))
    return sigma if sigma > 8 * rounding else 0.0


def noisy_blocks(blocks: BlockEnergies) -> Array:
    """The blocks that show the noise in full: whole, not blank, and as little clipped as any."""
    usable = blocks.whole & ~blocks.flat
    if usable.any():
        usable &= blocks.clipped <= max(0.02, quantile(blocks.clipped[usable], 0.25))
    return usable


class TwoTones(NamedTuple):
    """The value between ink and paper, and the standard deviation of each about its own."""

    middle: float
    spread: float


def two_tones(values: Array) -> TwoTones | None:
    """If there is only noisy ink and paper, with next to nothing between."""
    sample = values.ravel()[:: values.size // 10_000 | 1].astype(np.float64)
    low, extent = sample.min(), float(np.ptp(sample)) or 1.0
    shade = (sample - low) / extent
    ink, between, paper = np.histogram(shade[(shade > 0) & (shade < 1)], [0, 0.4, 0.6, 1])[0]
    if min(ink, paper) <= max(20 * between, 0.01 * shade.size):
        return None
    dark, light = shade[shade < 0.5], shade[shade >= 0.5]
    spread = math.sqrt((dark.var() * dark.size + light.var() * light.size) / shade.size)
    # A few photons have steps too, but more than two.
    return TwoTones(low + extent / 2, spread * extent) if spread < 0.1 else None


def has_gaps(channel: Array, blocks: BlockEnergies) -> bool:
    """Whether the quiet blocks of most brightnesses are edges and smooth areas, as in print."""
    usable = np.flatnonzero(noisy_blocks(blocks))
    ranges = np.array_split(usable[np.argsort(blocks.mean.ravel()[usable], kind="stable")], 5)
    is_capped = has_ceiling(channel)
    levels = (_levels(channel, blocks, members, is_capped) for members in ranges)
    even = (True for small, usual, paper in levels if small >= usual / 2 and paper >= usual * 2 / 3)
    return len(list(islice(even, 3))) < 3


class _Levels(NamedTuple):
    """Three measures of white noise, which agree for it. Edges raise that by all steps far more.

    `paper` is by the spread of the outermost samples. A scene can only move the quantiles of
    Gaussian noise apart (Lewis and Thompson 1981), so it is a bound, close if all are paper.
    """

    small_steps: float
    all_steps: float
    paper: float


def _levels(channel: Array, blocks: BlockEnergies, usable: Array, is_capped: bool) -> _Levels:
    """In the quietest of the `usable` blocks. The paper may be dark if the channel `is_capped`."""
    order = np.argsort(blocks.low.ravel()[usable], kind="stable")
    quiet = np.unravel_index(usable[order[: max(_FEWEST, len(order) // 10)]], blocks.low.shape)
    samples = windows_of(channel, None)[quiet].astype(np.float64)
    steps = np.abs(np.concatenate([np.diff(samples, axis=axis).ravel() for axis in (1, 2)]))
    if not len(steps := steps[steps > 0] / math.sqrt(2)):
        return _Levels(0.0, 0.0, math.inf)
    paper = min(_tail_level(samples), _tail_level(-samples) if is_capped else math.inf)
    # A quarter of a Gaussian's samples are within 0.3186 deviations.
    small = float(quantile(steps, 0.25)) / 0.3186
    return _Levels(small, math.sqrt(np.mean(np.square(steps))), paper)


def _tail_level(samples: Array) -> float:
    """The deviation of a Gaussian with the same upper tail; infinite if that is clipped."""
    high, highest = quantile(samples.ravel(), [0.85, 0.99]).tolist()
    return (highest - high) / 1.29 if high < highest < samples.max() else math.inf


def has_ceiling(channel: Array) -> bool:
    """Light ink has one. Photons and speckle, which also lie on a dark ground, have a long tail."""
    sample = channel.ravel()[:: channel.size // 10_000 | 1]
    ground, high, highest = quantile(sample, [0.15, 0.97, 0.999])
    return bool(highest - high < 0.35 * (high - ground))


def _quiet_energies(low: Array, high: Array) -> tuple[float, float]:
    """Their means in the blocks that hold the least besides noise."""
    order = np.argsort(low, kind="stable")
    low, high = low[order], high[order]
    count = max(_FEWEST, len(low) // 50)
    # Every block with no more low-frequency energy than the noise explains is as good.
    count = max(count, int(np.searchsorted(low, 0.9 * median(high[:count]))))
    chosen = high[:count] <= 2.5 * median(high[:count])
    return float(low[:count][chosen].mean()), float(high[:count][chosen].mean())


def _sigma_between_holes(channel: Array, weights: Array) -> float:
    """What a smooth surface, fitted robustly to each block's known samples, leaves over."""
    shape = block_shape(channel.shape)
    count = math.prod(shape)
    rows, columns = (np.indices(shape).reshape(2, -1).T / shape - 0.5).T
    surfaces = np.stack([rows**i * columns**j for i in range(3) for j in range(3 - i)], axis=1)
    rank = np.linalg.matrix_rank(surfaces)
    trust = sample_blocks(weights).reshape(-1, count).astype(np.float64)
    trust[np.isinf(trust)] = 0
    known = np.count_nonzero(trust, axis=1)
    kept = np.flatnonzero(known >= max(rank + 3, np.median(known[known > 0]) if known.any() else 0))
    if len(kept) == 0:
        return 0.0
    kept = kept[:: math.ceil(len(kept) / 1500)]
    trust, samples = trust[kept], sample_blocks(channel).reshape(-1, count)[kept].astype(np.float64)
    samples -= samples.mean(axis=1, keepdims=True)
    products = np.einsum("si,sj->sij", surfaces, surfaces).reshape(count, -1)
    inlier = trust > 0
    for _ in range(4):
        squares = np.square(inlier * trust / trust.max(axis=1, keepdims=True))
        normal = (squares @ products).reshape(-1, 6, 6) + 1e-9 * np.eye(6)
        fitted = np.linalg.solve(normal, ((squares * samples) @ surfaces)[..., None])[..., 0]
        residual = trust * np.abs(samples - fitted @ surfaces.T)
        inlier &= residual <= 5 * median_of(residual, inlier)
    freedom = np.maximum(inlier.sum(axis=1) - rank, 2)
    variances = np.square(residual * inlier).sum(axis=1) / freedom
    # The lowest decile, corrected for being that of a chi-square (Wilson and Hilferty 1931).
    spread = 2 / (9 * np.mean(freedom))
    return math.sqrt(quantile(variances, 0.1) / (1 - spread - 1.2816 * math.sqrt(spread)) ** 3)

"""Noise whose level changes over the image."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import affine_transform, gaussian_filter

from napari_proximal._core import Array
from napari_proximal.restoration.noise._blocks import SIDE
from napari_proximal.restoration.noise._gain import (
    MISFIT,
    Transfer,
    any_curve,
    fit_law,
    fits,
    rising_line,
    transfers,
)
from napari_proximal.restoration.noise._grain import photon_curve
from napari_proximal.restoration.noise._survey import Survey

_Counts: TypeAlias = Callable[[Array], Array]

# Blocks lie every _STRIDE pixels. A cell is a square of _CELL blocks, and overlaps its neighbours
# by half.
_STRIDE = 4
_CELL = 8
_SMALLEST = SIDE + _STRIDE * (_CELL - 1)


def brightness_curve(survey: Survey) -> Array | None:
    """Rows of a brightness and the noise level there, if all channels clearly obey one curve.

    Most cameras' noise does, whether or not the user thinks of it as Poisson noise.
    """
    if min(survey.values.shape[-2:]) < _SMALLEST:
        return None
    weights = survey.data.weights
    curves = transfers(survey, weights)
    joined, table = Transfer.joined(curves).plain(), None
    if fits(survey, curves, rising_line) and not survey.is_dense_print:
        gain, offset = fit_law(Transfer.joined(curves), None, None, 0.0)
        if joined.misfit(gain, offset) <= MISFIT:
            table = photon_curve(gain, offset, math.sqrt(joined.variance.max()))
    if table is None and len(curves) == 1 and fits(survey, curves, any_curve):
        table = None if survey.has_gaps(0) else np.transpose([joined.mean, joined.variance**0.5])
    # Brightness may happen to follow noise that really depends on the place.
    return None if table is None or varies_besides(survey, table, weights) else table


def varies_besides(survey: Survey, curve: Array, weights: Array | None) -> bool:
    """Whether the noise differs from place to place by more than this curve explains."""
    brightness, variance = curve[:, 0], np.square(curve[:, 1] / curve[:, 1].min())
    return noise_varies(survey, weights, lambda mean: np.interp(mean, brightness, variance, 0))


def noise_varies(survey: Survey, weights: Array | None, counts: _Counts | None = None) -> bool:
    """Whether cells that hold nothing but white noise clearly disagree on its level.

    If `counts` gives the variance at each brightness, as that of photons, it is allowed for.
    """
    values = survey.values
    if min(values.shape[-2:]) < 2 * _SMALLEST:
        return False
    stride = max(_STRIDE, min(math.isqrt(values[0].size // 20_000), min(values.shape[-2:]) // 20))
    variance, texture = _cells(survey, weights, stride, counts)
    fewest = max(12, 0.2 * np.count_nonzero(np.isfinite(texture)))
    # Where there is some texture, the levels must differ by more than it could explain.
    for roughest, ratio in ((1.1, 1.35), (1.7, 1.6)):
        white = variance[texture < roughest]
        if len(white) >= fewest and np.quantile(white, 0.8) > ratio**2 * np.quantile(white, 0.1):
            return True
    return False


def sigma_by_place(survey: Survey, weights: Array | None) -> Array | None:
    """The noise level around each pixel, shared by the channels; None if it cannot be measured."""
    values = survey.values
    if min(values.shape[-2:]) < _SMALLEST:
        return None
    variance, texture = _cells(survey, weights, _STRIDE)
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
    # From the centres of the cells and their ring to every pixel.
    step = 2 / (_STRIDE * _CELL)
    first, size = 1 - step * (_SMALLEST - 1) / 2, values.shape[-2:]
    planes = [
        affine_transform(x, [step, step], first, size, order=1, mode="nearest") for x in level
    ]
    return np.reshape(planes, values.shape[1:])


def _cells(
    survey: Survey, weights: Array | None, stride: int, counts: _Counts | None = None
) -> tuple[Array, Array]:
    """The noise variance in each cell, and its texture: under 1 for white noise, ∞ if unknown."""
    sums: Array = np.zeros(())
    for blocks in survey.blocks(weights, stride):
        usable = blocks.whole & ~blocks.flat
        expected = 1.0 if counts is None else counts(blocks.mean)
        usable &= expected >= 1
        low, high = (energy / np.maximum(expected, 1) for energy in (blocks.low, blocks.high))
        sums = sums + usable * np.array([usable, low, high, blocks.peak])
    low, high, peak = sums[1:] / np.maximum(sums[0], 1)
    low, high, peak = map(_by_cell, (np.where(sums[0] > 0, low, np.inf), high, peak))
    plainest = np.argsort(low, axis=-1, kind="stable")[..., : _CELL**2 // 3]
    low, high, peak = (np.take_along_axis(x, plainest, -1).mean(axis=-1) for x in (low, high, peak))
    coarse = np.divide(low, high, out=np.full_like(low, np.inf), where=high > 0)
    # Fine stripes have little at low frequencies too, but they fill only a few high ones.
    return high, np.maximum(coarse, (peak / 6.2) ** 3)


def _by_cell(grid: Array) -> Array:
    windows = sliding_window_view(grid, (_CELL, _CELL), axis=(1, 2))
    cells = windows[:, :: _CELL // 2, :: _CELL // 2]
    return np.asarray(cells.reshape(*cells.shape[:3], -1))

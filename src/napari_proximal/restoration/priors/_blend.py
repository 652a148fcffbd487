"""Correcting a filtered image scale by scale, with amounts that a trial on the image has chosen.

A filter made for photographs loses faint detail in a micrograph, and leaves ripples where that is
smooth. So at each scale of the starlet transform (Starck and others 2007), some of what it removed
is put back where the result has detail, and some of the result is taken away where it has none.
Whatever it removed at larger scales is put back in full, which keeps the light.
"""

import math
from collections.abc import Iterator
from itertools import pairwise, product
from typing import Any

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Mask, run_together
from napari_proximal.restoration._filters import correlated, smoothed

# The variance that white noise of variance 1 has at each scale.
_NOISE = np.array([0.889, 0.2, 0.086, 0.041, 0.02]) ** 2
SCALES = len(_NOISE)
_ALL = np.ones((SCALES, 2), bool)
# In pixels. A large image is corrected tile by tile, since that takes seven arrays.
_TILE, _REACH = 1024, 3 * 2**SCALES


def corrections(
    noisy: Array, filtered: Array, variance: Array | float, wanted: Mask = _ALL
) -> Iterator[Array]:
    """For each scale, the detail to put back and the ripples to take away, where they are `wanted`.

    Detail is what stands above noise of this `variance`, so no correction is much larger than that.
    """
    removed = noisy - filtered
    for scale, (has_detail, has_ripples) in enumerate(wanted):
        # Only the smoothed images are kept from one scale to the next, to spare memory.
        ripples, filtered = filtered, smoothed(filtered, scale)
        ripples = filtered - ripples
        is_used = has_detail or has_ripples
        calm = _calm(ripples, float(_NOISE[scale]) * variance, scale) if is_used else 0.0
        if wanted[scale:, 0].any():
            detail, removed = removed, smoothed(removed, scale)
            if has_detail:
                detail -= removed
                detail *= 1 - calm
                yield detail
            del detail
        if has_ripples:
            ripples *= calm
            yield ripples
        del ripples, calm


def _calm(band: Array, noise: Array | float, scale: int) -> Array:
    """The share of noise in its sum with the local energy of a band."""
    total = smoothed(np.square(band), scale)
    total += noise
    total += 1e-30
    return np.divide(noise, total, out=total)


def blended(noisy: Array, filtered: Array, variance: Array | float, amounts: Array) -> Array:
    """One channel with its corrections, in these (scales, 2) `amounts`."""
    result, wanted, spread = filtered.copy(), amounts > 0, np.broadcast_to(variance, noisy.shape)

    def correct(rows: tuple[slice, slice, slice], columns: tuple[slice, slice, slice]) -> None:
        tile, wider, within = ((..., *pair) for pair in zip(rows, columns, strict=True))
        terms = corrections(noisy[wider], filtered[wider], spread[wider], wanted)
        for amount in amounts[wanted].tolist():
            result[tile] += amount * next(terms)[within]

    run_together(correct, list(product(*map(_tiles, noisy.shape[-2:]))))
    result += light_lost(noisy, result)
    return result


def _tiles(size: int) -> Iterator[tuple[slice, slice, slice]]:
    """Along an axis: each tile, all that its corrections depend on, and its place in that."""
    count = math.ceil(size / _TILE)
    for start, stop in pairwise(size * k // count for k in range(count + 1)):
        first = max(start - _REACH, 0)
        yield slice(start, stop), slice(first, stop + _REACH), slice(start - first, stop - first)


def light_lost(noisy: Array, result: Array) -> Array:
    """Their difference at the scales larger than any that is corrected."""
    lost = noisy - result
    for scale in range(SCALES):
        lost = smoothed(lost, scale)
    return lost


def erased(removed: Array, variance: Array, threshold: float) -> Array | float:
    """What of one channel's `removed` part is no noise: spots `threshold` deviations high.

    A few dim spots hardly count in a mean squared error, and a filter of planes cannot see those
    that only show over several. The threshold allows for the skew of few photons.
    """
    scores = np.divide(removed, np.sqrt(variance), out=np.zeros_like(variance), where=variance > 0)
    every = slice(None, None, scores.size // 100_000 | 1)
    sample = scores.ravel()[every].astype(np.float64)
    if not sample.any():
        return 0.0
    # Missing or blank ground has no noise, and would make that of the rest stand out.
    power = np.mean(squares := np.square(sample))
    noisy = np.flatnonzero(squares > 0.01 * power)
    skew = abs(np.mean(squares * sample)) / power**1.5
    if scores.ndim == 3:
        scores = ndimage.gaussian_filter1d(scores, 1, axis=0, mode="constant")
    found = np.zeros(scores.shape, bool)
    for scale in range(2):
        scores = smoothed(scores, scale, False)  # A mirror would add to the noise at the frame.
        deviation = scores.ravel()[every].take(noisy).std()
        # Cornish and Fisher's quantile. Smoothing leaves at most 0.4 of the skew, then half that.
        limit = deviation * (threshold + (threshold**2 - 1) / 6 * skew * 0.4 / 2**scale)
        if max(scores.max(), -scores.min()) > limit:
            found |= ndimage.binary_dilation(
                _beyond(scores, limit), iterations=3 << scale, mask=_beyond(scores, limit / 3)
            )
    del scores
    if not found.any():
        return 0.0
    return correlated(found * removed, np.array([1, 4, 1]) / 6, 1)


def _beyond(values: Array, limit: float) -> Mask:
    return np.asarray((values > limit) | (values < -limit))


def checked_amounts(given: Any, channels: int) -> tuple[Any, ...]:
    """As nested tuples, unless they do not suit an image of so many channels. They may be empty."""
    try:
        amounts = np.array(given, np.float64)
    except (TypeError, ValueError):
        amounts = np.array(np.nan)
    is_valid = amounts.shape == (channels, SCALES, 2) and (np.abs(amounts - 0.5) <= 0.5).all()
    if amounts.size and not is_valid:
        raise ValueError(
            f"blend must be {channels}×{SCALES}×2 numbers from 0 to 1: two for each scale of "
            "each channel. Leave it out, and it is chosen on this image."
        )
    return tuple(tuple(map(tuple, channel)) for channel in amounts.tolist())

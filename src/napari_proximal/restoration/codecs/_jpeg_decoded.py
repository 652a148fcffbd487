"""What a decoder does to a JPEG's blocks, and its undoing: doubling chroma, and clipping."""

import math

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Mask
from napari_proximal.restoration.codecs._jpeg import to_planes
from napari_proximal.restoration.noise import dct_matrix

# A decoded block is this near to multiples of its steps: a root mean square, in grey levels.
_NEAR = 1.0
_UNCLIPPING_ROUNDS = 24
_COSINES = np.kron(dct_matrix(8), dct_matrix(8)).astype(np.float32)


def is_decoded(levels: Array, steps: Array) -> Mask:
    """Which blocks have whole `levels`, but for the rounding of their pixels."""
    return np.asarray(np.square((levels - np.rint(levels)) * steps).mean(axis=-1) < _NEAR**2)


def halved(planes: Array, axis: int, interpolated: bool) -> Array:
    """The chroma samples that a decoder doubled along an axis."""
    planes = np.moveaxis(planes, axis, 0)
    means = np.moveaxis((planes[::2] + planes[1::2]) / 2, 0, axis)
    if not interpolated:
        return means
    # Interpolating and taking means is the filter (1, 6, 1)/8, of which this is the inverse.
    taps = (math.sqrt(8) - 3) ** np.abs(np.arange(-4, 5))
    return np.asarray(ndimage.convolve1d(means, taps / taps.sum(), axis))


def doubled(planes: Array, axis: int, interpolated: bool) -> Array:
    """As libjpeg doubles chroma along an axis."""
    repeated = planes.repeat(2, axis)
    return ndimage.convolve1d(repeated, [0.25, 0.5, 0.25], axis) if interpolated else repeated


def is_clipped(pixels: Array) -> Mask:
    """Where any channel is black or white."""
    return np.asarray((np.abs(pixels - 127.5) > 127).any(axis=0))


def unclipped_levels(blocks: Array, steps: Array) -> Array:
    """The luma levels of (channels, blocks, 64) pixels, before they were clipped to 0 to 255.

    Levels are drawn toward whole numbers, and the pixels toward what was seen, by turns.
    """
    luma = seen = to_planes(blocks)[0]
    lowest = np.where((blocks < 0.5).any(axis=0), -np.inf, seen)
    highest = np.where((blocks > 254.5).any(axis=0), np.inf, seen)
    for _ in range(_UNCLIPPING_ROUNDS):
        levels = luma @ _COSINES.T / steps
        levels -= 0.24 * np.sin(2 * math.pi * levels)
        luma = np.clip((levels * steps) @ _COSINES, lowest, highest)
    return np.asarray(luma @ _COSINES.T / steps)

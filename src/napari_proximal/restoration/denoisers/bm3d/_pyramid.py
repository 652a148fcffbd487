"""Halving an image, and carrying a correction back up (after Facciolo and others 2017).

A block of 8×8 cannot see blotches that are wider than itself. At half the size it can.
"""

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Shape

HALVING = np.array([-3, -9, 29, 111, 111, 29, -9, -3]) / 256
# Softer than the inverse of halving: the finest detail of a coarse result rings, and is left out.
_DOUBLING = np.array([1, 5, 10, 10, 5, 1]) / 16


def halved(image: Array) -> Array:
    """Along the last two axes, rounding up."""
    rows = ndimage.correlate1d(image, HALVING, 1, origin=-1)[:, ::2]
    return np.ascontiguousarray(ndimage.correlate1d(rows, HALVING, 2, origin=-1)[..., ::2])


def doubled(image: Array, shape: Shape) -> Array:
    """Smoothly, to the `shape` that was halved."""
    for length in shape[:0:-1]:
        padded = np.pad(image.swapaxes(1, 2), [(0, 0), (1, 1), (0, 0)], "symmetric")
        size = padded.shape[1] - 2
        image = np.zeros((len(image), 2 * size, padded.shape[2]), image.dtype)
        for k, tap in enumerate(_DOUBLING.tolist()):
            image[:, 1 - k % 2 :: 2] += tap * padded[:, k // 2 : k // 2 + size]
        image = image[:, :length]
    return image

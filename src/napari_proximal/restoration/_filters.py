"""The smoothing of the à trous wavelet transform."""

import numpy as np

from napari_proximal._core import Array
from napari_proximal.operators import correlated

_SPLINE = np.array([1, 4, 6, 4, 1]) / 16


def smoothed(image: Array, scale: int, mirrors: bool = True) -> Array:
    """Each plane by the cubic B-spline with taps 2**scale apart."""
    return correlated(image, _SPLINE, 2, 2**scale, mirrors=mirrors)

"""Highlights that the sensor clipped. They do not obey the blur, and ring if they are fitted."""

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Mask

# Compression scatters clipped samples over this share of the white level.
_SCATTER = 0.012
# More white than this is paper or a backdrop, and no highlight.
_MOST = 0.25


def saturation_level(channels: Array) -> float:
    """The value from which samples are clipped, if they pile up at the top; else 0."""
    varied = [c for c in channels if np.isfinite(c).any() and np.nanmin(c) < np.nanmax(c)]
    top = max((float(np.nanmax(channel)) for channel in varied), default=0.0)
    if top <= 0:
        return 0.0
    level = top * (1 - _SCATTER)
    at_top, near, below = (
        sum(int(np.count_nonzero(channel >= low)) for channel in varied)
        for low in (top, level, top * (1 - 3 * _SCATTER))
    )
    size = len(varied) * channels[0].size
    piles_up = at_top >= max(10, 2e-5 * size, 0.2 * near) and near > 0.6 * (below - near)
    return level if piles_up and near <= _MOST * size else 0.0


def is_saturated(channels: Array, level: float) -> Mask:
    """The samples of (channels, *space) from `level` up, and the neighbours they bloom into."""
    if not level:
        return np.zeros(channels.shape, bool)
    clipped = channels >= level
    clipped[clipped.reshape(len(clipped), -1).all(axis=1)] = False  # An opaque alpha.
    return np.asarray(ndimage.maximum_filter(clipped, (*[1] * (clipped.ndim - 2), 3, 3)))


def highlights(channels: Array, level: float, side: int) -> Mask | None:
    """The samples to leave out of a fit with a PSF of this `side`, if any.

    Deep inside a blown area nothing can ring, and the samples keep it white.
    """
    if not level or not (saturated := is_saturated(channels, level)).any():
        return None
    size = (*[1] * (channels.ndim - 2), side + 4, side + 4)
    return np.asarray(saturated & ~ndimage.minimum_filter(saturated, size, mode="nearest"))

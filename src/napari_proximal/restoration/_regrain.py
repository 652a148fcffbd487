"""Giving filled holes the grain of their surroundings, so that they leave no smooth band."""

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Mask

_GRAIN, _PATCH, _AROUND = 1.5, 24, 25
# A place may be this much grainier than the quiet quarter of the image. The rest is its detail.
_MOST = 1.5


def with_grain(filled: Array, holes: Mask) -> Array:
    """Add the fine part of the quietest known patches, as much as each place lacks."""
    fine = filled - ndimage.gaussian_filter(filled, _GRAIN, axes=(1, 2))
    hole, power = np.asarray(holes.any(axis=0)), np.mean(fine**2, axis=0)
    known = ~ndimage.binary_dilation(hole, iterations=2)
    patches = _quietest(fine, known)
    if not len(patches):
        return filled
    around, within = (_mean_over(where, power) for where in (known, hole))
    usual = np.quantile(around[known & (around > 0)], 0.25)
    missed = np.sqrt(np.maximum(np.minimum(around, _MOST**2 * usual) - within, 0))
    rows, columns = np.nonzero(hole)
    turn = (7 * (rows // _PATCH) + 3 * (columns // _PATCH)) % len(patches)
    grain = np.zeros_like(filled)
    grain[:, rows, columns] = patches[turn, :, rows % _PATCH, columns % _PATCH].T
    return np.where(holes, filled + missed * grain, filled).astype(filled.dtype)


def _mean_over(where: Mask, values: Array) -> Array:
    share, total = (ndimage.uniform_filter(np.float64(v), _AROUND) for v in (where, where * values))
    return np.where(share > 1e-6, total / np.maximum(share, 1e-6), 0)


def _quietest(fine: Array, known: Mask) -> Array:
    """Up to eight patches without an edge or a clipped part, each scaled to a power of 1."""
    down, across = (side // _PATCH for side in known.shape)

    def cut(values: Array) -> Array:
        whole = values[:, : down * _PATCH, : across * _PATCH]
        grid = whole.reshape(len(values), down, _PATCH, across, _PATCH).transpose(1, 3, 0, 2, 4)
        return grid.reshape(-1, len(values), _PATCH, _PATCH)

    patches = cut(fine)[cut(known[None]).all(axis=(1, 2, 3))].astype(float)
    power = np.mean(patches**2, axis=(1, 2, 3))
    patches = patches[power > 0] / np.sqrt(power[power > 0])[:, None, None, None]
    kurtosis = np.mean(patches**4, axis=(1, 2, 3))
    return patches[np.argsort(kurtosis * np.sqrt(power[power > 0]))[:8]]

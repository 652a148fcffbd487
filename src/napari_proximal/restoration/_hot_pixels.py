"""Whether the sharp specks that Denoise would repair are the sensor's, or the scene's own.

A hot pixel stands alone, gives no light to its neighbours, and lies anywhere. A glint comes through
the optics, and keeps to the scene's detail. A cosmic ray towers over all that the scene holds.
"""

from itertools import islice

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Mask, check_image
from napari_proximal.restoration._denoise import denoise
from napari_proximal.restoration.noise import find_hits
from napari_proximal.restoration.physics import observe

# The first look is at so many calm squares of this side, of which a few must hold a speck.
_SQUARES, _SIDE, _FEW = 12, 32, 3
# In multiples of the contrast: the least height of a speck that counts, and that of a cosmic ray.
_TALL, _TOWERING = 0.5, 15.0
# A speck is this many times sharper than 99% of its square. Noise reaches about 1.5.
_SPIKY = 2.0
# The least share of the specks that stand alone, and the least sixteenths of the image with one.
_ALONE, _STREWN = 0.1, 5
# The share of its height by which a speck raises its neighbours. Simulated hot pixels stayed under
# 0.005, and the specks of six real scenes, but for one in which few stood alone, began at 0.057.
_HALO = 0.03


def repair_hot_pixels(values: Array) -> tuple[Array, int] | None:
    """Channels-first `values` repaired, and the number of pixels that were far off; or None."""
    filled = check_image(values, 0).values
    contrast = observe(filled).contrast()
    if not contrast or not _may_have_some(filled, contrast):
        return None
    repaired = denoise(values, noise="outliers", channel_axis=0).image
    excess = np.nan_to_num(values - repaired)
    is_tall = np.abs(excess) > _TALL * contrast
    has_rays = np.count_nonzero(excess > _TOWERING * contrast) >= _FEW
    if not has_rays and not _are_faults(filled - excess, excess, is_tall):
        return None
    faults = is_tall if has_rays else is_tall & _alone(excess)
    return repaired, int(np.count_nonzero(faults.any(axis=0)))


def squares_of(values: Array, side: int) -> Array:
    """(squares, channels, side, side), without the rim that is left over."""
    channels, rows, columns = len(values), *(n // side for n in values.shape[1:])
    cut = values[:, : rows * side, : columns * side].reshape(channels, rows, side, columns, side)
    return cut.transpose(1, 3, 0, 2, 4).reshape(-1, channels, side, side)


def _alone(excess: Array) -> Mask:
    """The repaired samples with no other beside them, away from the frame."""
    alone = ndimage.uniform_filter(np.float32(excess != 0), (1, 3, 3)) < 1.5 / 9
    return np.pad((alone & (excess != 0))[:, 2:-2, 2:-2], [(0, 0), (2, 2), (2, 2)])


def _are_faults(repaired: Array, excess: Array, is_tall: Mask) -> bool:
    channels, rows, columns = np.nonzero(_alone(excess) & is_tall)
    cells = np.unique(4 * rows // excess.shape[1] * 4 + 4 * columns // excess.shape[2])
    if len(cells) < _STREWN or len(rows) < _ALONE * np.count_nonzero(is_tall):
        return False
    down, across = np.array([[-1, 1, 0, 0], [0, 0, -1, 1]])[..., None]
    near, far = (
        repaired[channels, rows + step * down, columns + step * across].mean(axis=0)
        for step in (1, 2)
    )
    return bool(np.median((near - far) / excess[channels, rows, columns]) < _HALO)


def _may_have_some(values: Array, contrast: float) -> bool:
    """By a few squares, since repairing all takes as long as denoising."""
    squares = squares_of(values, min(_SIDE, min(values.shape[1:]) // 2))
    middle = squares[..., 1:-1, 1:-1]
    down = np.abs(2 * middle - squares[..., :-2, 1:-1] - squares[..., 2:, 1:-1])
    across = np.abs(2 * middle - squares[..., 1:-1, :-2] - squares[..., 1:-1, 2:])
    spikes = np.minimum(down, across).reshape(*squares.shape[:2], -1)
    spikes.sort()
    usual, rare, peaks = (spikes[..., int(q * (spikes.shape[-1] - 1))] for q in (0.9, 0.99, 1))
    activity = usual.mean(axis=1)
    is_likely = (activity <= np.median(activity)) & np.any(peaks > _SPIKY * rare, axis=1)
    order = np.argsort(-peaks.max(axis=1))
    order = order[peaks[order].max(axis=1) > contrast]

    def excess_in(index: int) -> Array:
        square = squares[index, peaks[index].argmax()][None]
        return np.asarray(square - find_hits(square[0], 0.0, 6.0)[1])

    towering = (k for k in order[:_FEW] if np.ptp(squares[k]) > _TOWERING * contrast)
    if any(excess_in(k).max() > _TOWERING * contrast for k in towering):
        return True
    calm = map(excess_in, order[is_likely[order]][:_SQUARES])
    specks = (one for one in calm if np.any(_alone(one) & (np.abs(one) > _TALL * contrast)))
    return len(list(islice(specks, _FEW))) == _FEW

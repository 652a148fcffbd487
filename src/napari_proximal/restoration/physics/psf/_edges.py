"""How wide the strongest edges of a picture are, in four directions.

Smoothing a step that a Gaussian of width σ has blurred by another of width s leaves it a slope
proportional to 1/√(σ² + s²). The ratio of the slopes at two values of s therefore gives σ, whatever
the step's height (Zhuo and Sim 2011).
"""

import math

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, warn
from napari_proximal.restoration.physics.psf._grey import GreyImage

# Of the normals to the edges, as (rows, columns).
DIRECTIONS = ((0, 1), (1, 1), (1, 0), (1, -1))
_FINE, _COARSE = 0.7, 1.6
_STRONGEST, _FEWEST, _MOST = 0.05, 30, 400
# In standard deviations of the noise's slope, which its own peaks do not reach.
_CLEAR = 5
_SIDE = 384  # Of the middle of an image, on which a given PSF is checked.


def edge_widths(picture: GreyImage) -> Array:
    """The median σ, in pixels, across the edges of each direction; NaN where it has none."""
    fine, coarse = (
        np.array([ndimage.gaussian_filter(picture.values, s, order) for order in ((1, 0), (0, 1))])
        for s in (_FINE, _COARSE)
    )
    usable = ndimage.minimum_filter(picture.trusted, 5, mode="constant")
    usable[:4] = usable[-4:] = usable[:, :4] = usable[:, -4:] = False
    strength = np.hypot(*coarse)
    usable &= strength > max(_CLEAR * picture.noise() / (math.sqrt(8 * math.pi) * _COARSE**2), 1e-4)
    widths = np.full(len(DIRECTIONS), np.nan)
    for index, step in enumerate(DIRECTIONS):
        down, across = np.divide(step, math.hypot(*step)).tolist()
        sharp, soft = (np.abs(down * g[0] + across * g[1]) for g in (fine, coarse))
        found = usable & (soft > 0.85 * strength)
        # Beside a thin line, the slope peaks further out at the coarser scale.
        for slope, slack in ((sharp, 1.0), (soft, 0.97)):
            for shift in (step, (-step[0], -step[1])):
                found &= slope > slack * np.roll(slope, shift, (0, 1)) * (1 + 1e-4)
        count = int(np.count_nonzero(found))
        if count >= _FEWEST // 3:
            best = np.argsort(-soft[found])[: int(np.clip(_STRONGEST * count, _FEWEST, _MOST))]
            ratio = float(np.median(sharp[found][best] / soft[found][best])) ** 2
            widths[index] = math.sqrt(max(_COARSE**2 - ratio * _FINE**2, 0) / max(ratio - 1, 0.01))
    return widths


def check_width(channels: Array, psf: Array) -> None:
    """Warn if `psf` is a round spot that would blur an edge far more than the image's are."""
    plane = psf[np.unravel_index(psf.argmax(), psf.shape)[:-2]]
    core = plane * (plane >= 0.1 * plane.max())
    places = np.argwhere(core)
    # That of the Gaussian which would make an edge as steep.
    width = core.sum() / (math.sqrt(2 * math.pi) * max(core.sum(axis).max() for axis in (0, 1)))
    if width < 1.5 or min(channels.shape[-2:]) < 64:
        return
    if np.linalg.eigvalsh(np.cov(places.T))[1] > 1.6 * len(places) / (4 * math.pi):
        return  # It is a trail, or several spots.
    top, left = (max(n - _SIDE, 0) // 2 for n in channels.shape[-2:])
    middle = channels[..., top : top + _SIDE, left : left + _SIDE]
    middle = middle if middle.ndim == 3 else middle.max(axis=1)
    widths = edge_widths(GreyImage.of(middle, np.zeros(middle.shape, bool)))
    if np.isfinite(widths).all() and widths.mean() < 0.55 * width:
        warn(
            "The PSF is much wider than the image's edges are, so the result will ring. If it was "
            "measured on finer pixels, save both files with their pixel size, or resample it."
        )

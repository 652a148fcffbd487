"""How wide the strongest edges of a picture are, in four directions.

Smoothing a step that a Gaussian of width σ has blurred by another of width s leaves it a slope
proportional to 1/√(σ² + s²). The ratio of the slopes at two values of s therefore gives σ, whatever
the step's height (Zhuo and Sim 2011).
"""

import math
from itertools import product

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, run_together, warn
from napari_proximal.restoration.physics.psf._grey import GreyImage

# Of the normals to the edges, as (rows, columns).
DIRECTIONS = ((0, 1), (1, 1), (1, 0), (1, -1))
_FINE, _COARSE = 0.7, 1.6
_STRONGEST, _FEWEST, _MOST = 0.05, 30, 400
# In standard deviations of the noise's slope, which its own peaks do not reach.
_CLEAR = 5
# The widths, in pixels, that noise and texture let one measure, and by what factor they may err.
_MEASURABLE, _TOO_WIDE = (1.5, 4.0), 1.8
_SIDE = 384  # Of the middle of an image, on which a given PSF is checked.


def edge_widths(picture: GreyImage) -> Array:
    """The median σ, in pixels, across the edges of each direction; NaN where it has none."""
    calls = list(product([picture.values], (_FINE, _COARSE), ((1, 0), (0, 1))))
    slopes = run_together(ndimage.gaussian_filter, calls)
    fine, coarse = slopes[:2], slopes[2:]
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
            widths[index] = _width(float(np.median(sharp[found][best] / soft[found][best])))
    return widths


def is_too_wide(psf: Array, widths: Array) -> bool:
    """Whether this blur leaves no edge, in any direction, nearly as narrow as those measured."""
    ratios = []
    for angle in np.linspace(0, math.pi, 24, endpoint=False):
        places = np.tensordot([math.sin(angle), math.cos(angle)], np.indices(psf.shape), 1).ravel()
        slope = np.pad(
            np.bincount(np.rint(4 * (places - places.min())).astype(int), psf.ravel()), 30
        )
        sharp, soft = (ndimage.gaussian_filter1d(slope, 4 * s).max() for s in (_FINE, _COARSE))
        ratios.append(sharp / soft)
    narrowest = min(_width(max(ratios)), _MEASURABLE[1])
    return bool(narrowest > max(_MEASURABLE[0], _TOO_WIDE * np.nanmin(widths)))


def _width(ratio: float) -> float:
    """From the ratio of an edge's slopes at the two scales."""
    return math.sqrt(max(_COARSE**2 - (ratio * _FINE) ** 2, 0) / max(ratio**2 - 1, 0.01))


def check_width(channels: Array, psf: Array) -> None:
    """Warn if `psf` would blur an edge far more than the image's are."""
    if min(channels.shape[-2:]) < 64:
        return
    plane = psf[np.unravel_index(psf.argmax(), psf.shape)[:-2]]
    top, left = (max(n - _SIDE, 0) // 2 for n in channels.shape[-2:])
    middle = channels[..., top : top + _SIDE, left : left + _SIDE]
    middle = middle if middle.ndim == 3 else middle.max(axis=1)
    widths = edge_widths(GreyImage.of(middle, np.zeros(middle.shape, bool)))
    if np.isfinite(widths).all() and is_too_wide(plane * (plane >= 0.1 * plane.max()), widths):
        warn(
            "The PSF is much wider than the image's edges are, so the result will ring. If it was "
            "measured on finer pixels, save both files with their pixel size, or resample it."
        )

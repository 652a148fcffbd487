"""Noticing a PSF that is too wide for its image, as one measured on finer pixels is."""

import math

import numpy as np

from napari_proximal._core import Array, warn
from napari_proximal.restoration.physics.psf._edges import edge_widths
from napari_proximal.restoration.physics.psf._grey import GreyImage

_SIDE = 384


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

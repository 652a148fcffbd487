"""Noticing a PSF that is too wide for its image, as one measured on finer pixels is."""

import math

import numpy as np

from napari_proximal._core import Array, warn
from napari_proximal.restoration.psf._edges import edge_widths
from napari_proximal.restoration.psf._picture import Picture

_SIDE = 384


def check_width(channels: Array, psf: Array) -> None:
    """Warn if `psf` is a round spot that would blur an edge far more than the image's are."""
    plane = psf[np.unravel_index(psf.argmax(), psf.shape)[:-2]]
    core = np.argwhere(plane >= plane.max() / 2)
    width = math.sqrt(len(core) / math.pi) / 2  # That of a disc; a Gaussian's is more.
    if width < 1.2 or min(channels.shape[-2:]) < 64:
        return
    if np.linalg.eigvalsh(np.cov(core.T))[1] > 1.6 * width**2:  # A trail, or several spots.
        return
    top, left = (max(n - _SIDE, 0) // 2 for n in channels.shape[-2:])
    middle = channels[..., top : top + _SIDE, left : left + _SIDE]
    middle = middle if middle.ndim == 3 else middle.max(axis=1)
    widths = edge_widths(Picture.of(middle, np.zeros(middle.shape, bool)))
    if np.isfinite(widths).all() and widths.max() < 0.65 * width:
        warn(
            "The PSF is much wider than the image's edges are, so the result will ring. If it was "
            "measured on finer pixels, save both files with their pixel size, or resample it."
        )

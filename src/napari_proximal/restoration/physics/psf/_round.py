"""The round blurs that are nearest to a kernel.

A kernel of any shape is noisy. Where a Gaussian or a disc explains it, that does better.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage, optimize

from napari_proximal._core import Array


def nearest_gaussian(psf: Array) -> tuple[float, float]:
    """The width of the Gaussian that is most like `psf`, and their relative distance."""
    return _nearest(psf, lambda distance, width: np.exp(-0.5 * (distance / width) ** 2), 0.5)


def nearest_disc(psf: Array) -> tuple[float, float]:
    """The radius of the disc that is most like `psf`, and their relative distance."""
    return _nearest(psf, lambda distance, radius: np.clip(radius + 0.5 - distance, 0, 1), 1.0)


def _nearest(
    psf: Array, profile: Callable[[Array, float], Array], share: float
) -> tuple[float, float]:
    # Both are smoothed, which hides the kernel's noise.
    smooth = ndimage.gaussian_filter(np.pad(psf.astype(np.float64), 6), 0.7)
    rows, columns = np.indices(smooth.shape)
    target = smooth.ravel() / np.linalg.norm(smooth)

    def misfit(guess: Array) -> Array:
        drawn = profile(np.hypot(rows - guess[0], columns - guess[1]), guess[2])
        model = ndimage.gaussian_filter(drawn, 0.7).ravel()
        return np.asarray(model * (model @ target) / (model @ model or 1.0) - target)

    centre = ndimage.center_of_mass(smooth * (smooth > 0.3 * smooth.max()))
    size = share / math.sqrt(math.pi * np.square(smooth).sum())
    bounds = [0, 0, 0.2], [*smooth.shape, np.inf]
    fit = optimize.least_squares(misfit, [*centre, size], bounds=bounds, max_nfev=20)
    return float(fit.x[2]), float(np.linalg.norm(fit.fun))

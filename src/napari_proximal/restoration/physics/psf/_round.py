"""Telling a round blur from a shake, and finding its size.

A kernel of any shape is noisy. Where a Gaussian or a disc explains it, that does better.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage, optimize

from napari_proximal._core import Array
from napari_proximal.restoration.physics.psf._grey import GreyImage

_SECTORS = 8
# In cycles a pixel, times its radius: where the spectrum of a disc is first zero, and next peaks.
_ZERO, _LOBE = 0.61, 0.8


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


def ring_radius(picture: GreyImage, near: float) -> float | None:
    """The radius of a defocus, if the spectrum shows its dark ring in nearly every direction.

    A scene's power falls with frequency; past the ring it rises.
    """
    values = picture.values
    taper = np.outer(*(np.minimum(1, 4 * np.hanning(n - 1)) for n in values.shape))
    slopes = np.diff(values, axis=0)[:, 1:], np.diff(values, axis=1)[1:]
    level = np.log(sum(np.abs(fft.rfft2(slope * taper)) ** 2 for slope in slopes) + 1e-12)
    down, across = fft.fftfreq(len(taper))[:, None], fft.rfftfreq(taper.shape[1])
    frequency = np.hypot(down, across)
    sector = (np.arctan2(down, across) / np.pi % 1 * _SECTORS).astype(int) % _SECTORS

    def rises(radius: float) -> Array:
        means = []
        for middle, half in ((_ZERO, 0.04), (_LOBE, 0.06)):
            ring = np.abs(frequency * radius - middle) < half
            counts = np.bincount(sector[ring], minlength=_SECTORS)
            if not counts.all():
                return np.zeros(_SECTORS)
            means.append(np.bincount(sector[ring], level[ring]) / counts)
        return np.asarray(means[1] - means[0])

    radius = max(near * np.geomspace(0.8, 1.3, 33), key=lambda radius: rises(radius).mean())
    return float(radius) if np.sort(rises(radius))[1] > 0.45 else None

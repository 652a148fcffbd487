"""The error that a deblurring must not amplify, read from the spectrum.

Blocks show white noise at the highest frequencies. Compression or a slightly wrong PSF leave
nothing there, but add power at middle frequencies, where the blur says there should be none.
"""

import math

import numpy as np
from scipy import fft

from napari_proximal._core import Array

_LARGEST = 512
# Overlapping bands of frequency, in cycles a pixel.
_BANDS = ((0.08, 0.2), (0.12, 0.28), (0.18, 0.38), (0.26, 0.5))


def unexplained_sigma(values: Array, psf: Array) -> float:
    """A level of noise that (channels, rows, columns) surely has in some band; often 0."""
    top, left = (max(0, (n - _LARGEST) // 2) for n in values.shape[1:])
    crop = values[:4, top : top + _LARGEST, left : left + _LARGEST].astype(np.float64)
    shape = crop.shape[1:]
    if any(n < max(64, 3 * k) for n, k in zip(shape, psf.shape, strict=True)):
        return 0.0
    taper = np.outer(*map(np.hanning, shape))
    taper /= np.linalg.norm(taper)
    crop -= crop.mean(axis=(1, 2), keepdims=True)
    power = np.mean(np.abs(fft.rfft2(crop * taper)) ** 2, axis=0)
    # The taper smears the blur's zeros just as it smears the image's spectrum.
    blur, smear = (fft.irfft2(np.abs(fft.rfft2(x, shape)) ** 2, shape) for x in (psf, taper))
    response = np.maximum(fft.rfft2(blur * smear).real, 0)
    radius = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))
    floors = []
    for low, high in _BANDS:
        band = (radius > low) & (radius <= high)
        # The scene's spectrum may be flat, as for stars, or fall as a photograph's does.
        floors.append(min(_floor(power[band], response[band] / radius[band] ** n) for n in (0, 2)))
    return math.sqrt(max(floors))


def _floor(power: Array, passed: Array) -> float:
    """Fit power = a·passed + b by maximum likelihood, and give a low bound on b."""
    if not power.any() or np.ptp(passed) <= 1e-6 * passed.max():
        return 0.0
    scale = float(power.mean())
    design = np.stack([passed / passed.mean(), np.ones_like(passed)], axis=1)
    fitted = np.array([0.5, 0.5])
    for _ in range(12):
        expected = design @ fitted
        weighted = design / expected[:, None]
        covariance = np.linalg.pinv(weighted.T @ weighted)
        fitted = np.maximum(covariance @ (weighted.T @ (power / scale / expected)), fitted / 10)
    doubt = math.sqrt(covariance[1, 1]) * float(np.std(power / scale / expected))
    return scale * max(0.0, fitted[1] - 5 * doubt)

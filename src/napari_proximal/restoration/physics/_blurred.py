"""An image under one blur."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from napari_proximal._core import Array, Shape
from napari_proximal.operators import Blur, laplacian_symbol
from napari_proximal.restoration.physics._base import Physics
from napari_proximal.restoration.physics._data_step import (
    CosineStep,
    DataStep,
    FourierStep,
    LinearLightStep,
    ToneCurve,
)

_LARGEST = 512
# Overlapping bands of frequency, in cycles a pixel.
_BANDS = ((0.08, 0.2), (0.12, 0.28), (0.18, 0.38), (0.26, 0.5))


@dataclass(frozen=True)
class Blurred(Physics):
    """Each sample is a pixel of the image, convolved with the PSF."""

    blur: Blur
    gamma: float = 1.0
    psf_error: float = 0.0

    @property
    def operator(self) -> Blur:
        return self.blur

    @property
    def first_blur(self) -> Blur:
        return self.blur

    @property
    def psf(self) -> Array:
        return self.blur.psf

    @property
    def kernels(self) -> Array:
        return self.blur.kernels

    def settings(self) -> dict[str, Any]:
        return {"gamma": self.gamma, "psf_error": self.psf_error}

    def response(self, shape: Shape) -> tuple[float, float]:
        gain = abs(float(self.psf.sum())) or 1.0
        return gain, min(1.0, float(np.square(self.psf).sum()) / gain**2)

    def data_step(self, values: Array, contrast: float, report: Callable[[], None]) -> DataStep:
        step: DataStep
        if self.blur.boundary != "reflect":
            step = FourierStep(self.blur, [self.blur], report)
        elif self.psf.ndim == 2:
            step = CosineStep(self.blur, report)
        else:
            step = super().data_step(values, contrast, report)
        if self.gamma == 1:
            return step
        return LinearLightStep(step, self.blur, values, ToneCurve(self.gamma, contrast))

    def sharpened(self, image: Array, groups: list[Array], noise_to_signal: float) -> Array | None:
        if self.psf.ndim != 2:
            return None
        taps, result = _wiener_taps(self.psf, noise_to_signal), np.empty_like(image)
        inverse, margins = Blur(taps, (1, *image.shape[1:])), [(n // 2,) * 2 for n in taps.shape]
        for group in groups:
            # In float64, so that the rounding of the transform does not reach the result.
            mean = image[group].mean(axis=0, dtype=np.float64)
            result[group] = inverse(np.pad(mean, margins, "edge")[None])
        return result

    def unexplained_sigma(self, values: Array) -> float:
        return unexplained_sigma(values, self.psf) if self.psf.ndim == 2 else 0.0


def _wiener_taps(psf: Array, noise_to_signal: float) -> Array:
    """A Wiener filter of finite reach, so that every tile of a scene gets the same from it."""
    reach = [min(k, 24) + k // 2 for k in psf.shape]
    grid = [4 * n for n in reach]
    response = Blur(psf, (1, *grid), "periodic").fourier_response()
    angles = [2 * np.pi * fft.fftfreq(grid[0]), 2 * np.pi * fft.rfftfreq(grid[1])]
    damping = (6 * noise_to_signal**2 + 1e-3) * laplacian_symbol(angles, (1, 1))
    inverse = fft.irfft2(response.conj() / (np.abs(response) ** 2 + damping + 1e-12), grid)
    taps = inverse[np.ix_(*(np.arange(-n, n + 1) for n in reach))]
    return np.asarray(taps * np.outer(*(np.minimum(1, 2 * np.bartlett(2 * n + 1)) for n in reach)))


def unexplained_sigma(values: Array, psf: Array) -> float:
    """A level of noise that (channels, rows, columns) surely has in some band; often 0.

    Blocks show white noise at the highest frequencies. Compression or a slightly wrong PSF leave
    nothing there, but add power at middle frequencies, where the blur says there should be none.
    """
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

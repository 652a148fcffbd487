"""An image under one blur."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
from scipy import fft

from napari_proximal._core import Array, Shape
from napari_proximal.operators import Blur, laplacian_symbol, over_space
from napari_proximal.restoration.physics._base import Physics
from napari_proximal.restoration.physics._data_step import (
    CosineStep,
    DataStep,
    FourierStep,
    LinearLightStep,
    LinearStep,
    ToneCurve,
    channel_by_channel,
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
        kernels, shape = self.kernels.reshape(-1, *self.psf.shape), (1, *values.shape[1:])
        blurs = [Blur(kernel, shape, self.blur.boundary) for kernel in kernels]
        # Copies share the arrays of one kernel.
        linear = cycle([(blur, _linear_step(blur, report)) for blur in blurs])
        curve, each = ToneCurve(self.gamma, contrast), list[DataStep]()
        for channel, (blur, step) in zip(values[:, None], linear, strict=False):
            own = copy(step)
            each.append(own if self.gamma == 1 else LinearLightStep(own, blur, channel, curve))
        return channel_by_channel(each)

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


def _linear_step(blur: Blur, report: Callable[[], None]) -> LinearStep:
    if blur.boundary != "reflect":
        return FourierStep(blur, [blur], report)
    return CosineStep(blur, report) if blur.psf.ndim == 2 else LinearStep(blur, report)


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
    crop = values[:4, top : top + _LARGEST, left : left + _LARGEST]
    shape = crop.shape[1:]
    if any(n < max(64, 3 * k) for n, k in zip(shape, psf.shape, strict=True)):
        return 0.0
    tapers = [taper / np.linalg.norm(taper) for taper in map(np.hanning, shape)]
    crop = (crop - crop.mean(axis=(1, 2), keepdims=True, dtype=np.float64)) * np.outer(*tapers)
    spectra = fft.rfftn(crop, **over_space(crop))
    power = np.mean(np.square(spectra.real) + np.square(spectra.imag), axis=0)
    # The taper smears the blur's zeros just as it smears the image's spectrum.
    wide = [2 * k - 1 for k in psf.shape]
    lags = fft.fftshift(fft.irfft2(np.abs(fft.rfft2(psf, wide)) ** 2, wide))
    smears = [np.correlate(np.pad(t, k - 1), t) for t, k in zip(tapers, psf.shape, strict=True)]
    smeared = Blur(lags * np.outer(*smears), (1, *shape), "periodic")
    response = np.maximum(smeared.fourier_response().real, 0)
    squares = np.add.outer(fft.fftfreq(shape[0]) ** 2, fft.rfftfreq(shape[1]) ** 2)
    floors = []
    for low, high in _BANDS:
        band = (squares > low**2) & (squares <= high**2)
        seen, passed = power[band], response[band]
        # The scene's spectrum may be flat, as for stars, or fall as a photograph's does.
        floors.append(min(_floor(seen, passed), _floor(seen, passed / squares[band])))
    return math.sqrt(max(floors))


def _floor(power: Array, passed: Array) -> float:
    """Fit power = a·passed + b by maximum likelihood, and give a low bound on b."""
    if not power.any() or np.ptp(passed) <= 1e-6 * passed.max():
        return 0.0
    scale = float(power.mean())
    power, passed = power / scale, passed / passed.mean()
    logs = np.log(passed + 1e-12)  # Frequencies that pass alike are pooled.
    pools = ((logs - logs.min()) * (256 / np.ptp(logs))).astype(np.intp)
    sums = np.array([np.bincount(pools, x) for x in (None, passed, power, power**2)])
    counts = sums[0, sums[0] > 0]
    passed, power, squares = sums[1:, sums[0] > 0] / counts
    design, fitted = np.stack([passed, np.ones_like(passed)], axis=1), np.array([0.5, 0.5])
    for _ in range(12):
        expected = design @ fitted
        weighted = design.T * (counts / expected**2)
        covariance = np.linalg.pinv(weighted @ design)
        fitted = np.maximum(covariance @ (weighted @ power), fitted / 10)
    mean, square = np.average([power / expected, squares / expected**2], 1, counts)
    doubt = math.sqrt(covariance[1, 1] * max(square - mean**2, 0))
    return scale * max(0.0, fitted[1] - 5 * doubt)

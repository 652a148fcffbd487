"""Whether a picture was blurred before or after its gamma was applied.

Deblurring with the wrong gamma leaves ripples beside strong edges. So the picture is roughly
deblurred with each, and the one that leaves the sparsest gradient wins.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from napari_proximal._core import Array, run_together
from napari_proximal.restoration.physics._data_step import ToneCurve
from napari_proximal.restoration.physics.psf._free_form import refined
from napari_proximal.restoration.physics.psf._grey import CONTRAST, GreyImage
from napari_proximal.restoration.physics.psf._grid import (
    grid_for,
    laplacian_on,
    response_of,
    wrapped_smoothly,
)

# A kernel favours the gamma that it was fitted with, so these are close, and each is fitted anew.
_GAMMAS = (1.0, 1.3, 1.7, 2.2)
# A higher gamma must leave at most this share of the ripple.
_RIPPLE_SHARE = 0.997
_WINDOW = 384


def with_gamma(picture: GreyImage, psf: Array, gamma: float | None) -> tuple[Array, float]:
    """The kernel that acts on the light, from that of the values; and gamma, unless it is given."""
    part = picture.best_part(max(_WINDOW, 8 * max(psf.shape)))
    if gamma is not None:
        return psf if gamma == 1 else refined(_in_light(part, gamma), psf), gamma
    low, high = part.values.min() - part.black, part.values.max() - part.black
    gamma = _GAMMAS[0]
    if not -0.05 * high <= low < 0.5 * high:  # Not light, or too even for a gamma to matter.
        return psf, gamma
    for higher in _GAMMAS[1:]:
        ripples = run_together(_ripple, [(part, psf, higher), (part, psf, gamma)])
        if ripples[0] >= _RIPPLE_SHARE * ripples[1]:
            break
        psf, gamma = refined(_in_light(part, higher), psf), higher
    return psf, gamma


def _in_light(picture: GreyImage, gamma: float) -> GreyImage:
    light = ToneCurve(gamma, CONTRAST).to_light(picture.values - picture.black)
    light *= CONTRAST / (float(light.std()) or 1.0)
    return replace(picture, values=light, black=0.0)


def _ripple(picture: GreyImage, psf: Array, gamma: float) -> float:
    """The mean root of the gradient, after fitting the light and smoothing the values in turn."""
    curve, frame = ToneCurve(gamma, CONTRAST), tuple(map(slice, picture.values.shape))
    grid, trusted = grid_for(picture.values.shape, psf.shape), picture.trusted
    response, laplacian = response_of(psf, grid), laplacian_on(grid)
    power, image = np.abs(response) ** 2, wrapped_smoothly(picture.values - picture.black, grid)
    light = curve.to_light(image)
    seen, damping = light[frame].copy(), 1 / (1 + 3 * laplacian)
    for threshold in np.geomspace(0.1, 0.01, 10).tolist():
        slopes = np.array([np.roll(image, -1, axis) - image for axis in (0, 1)])
        slopes *= np.maximum(1 - threshold / np.sqrt(np.square(slopes).sum(axis=0) + 1e-12), 0)
        adjoint = np.roll(slopes[0], 1, 0) + np.roll(slopes[1], 1, 1) - slopes.sum(axis=0)
        smooth = fft.irfft2(fft.rfft2(image + 3 * adjoint) * damping, grid)
        pull = 5e-4 / threshold * (laplacian + 0.02)
        spectrum = response.conj() * fft.rfft2(light) + pull * fft.rfft2(curve.to_light(smooth))
        spectrum *= 1 / (power + pull)
        image = curve.from_light(fft.irfft2(spectrum, grid))
        light = fft.irfft2(spectrum * response, grid)
        np.copyto(light[frame], seen, where=trusted)
    inner = tuple(slice(k // 2, -(k // 2) or None) for k in psf.shape)
    slope = np.hypot(*np.gradient(image[frame]))[inner][trusted[inner]]
    return float(np.sqrt(slope + 1e-3).sum())

"""f(c) = details(c) + stiffness·½‖rough part of c_low‖²: for an undecimated low-pass in synthesis.

Such a band has a coefficient for every pixel. Left free, it would build the whole image, noise
included. Only what a decimated low-pass could hold stays free, so brightness is not biased.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_proximal._core.types import Array
from napari_proximal.functions._base import Function
from napari_proximal.operators._frames import Frame, Subband
from napari_proximal.operators._frames._wavelet import adapted_basis
from napari_proximal.operators._vectors import dot


@dataclass(frozen=True)
class Lowpass:
    """An undecimated low-pass band, and an orthonormal basis that tells its rough part."""

    band: Subband
    basis: Frame
    stiffness: float

    def rough_part(self, coefficients: Array) -> Array:
        details = self.basis(self.band.of(coefficients))
        details[self.basis.subbands[0].slice] = 0
        return self.basis.adjoint(details)


def undecimated_lowpasses(frame: Frame) -> list[Lowpass]:
    """The low-pass bands of `frame` that have the rows and columns of the image, or one more."""
    size = np.array(frame.input_shape)
    bands = [b for b in frame.subbands if b.lowpass and np.isin(b.shape - size, (0, 1)).all()]
    flat = frame(np.ones(frame.input_shape)) if bands else np.empty(0)
    lowpasses = []
    for band in bands:
        channels, rows, columns = band.shape
        profiles = band.of(flat)[0, :, columns // 2], band.of(flat)[0, rows // 2]
        response = float(profiles[0][rows // 2])
        # Each level halves, along each axis, the share of white noise that passes.
        levels = round(2 * math.log2(response / band.gain) / max((rows > 1) + (columns > 1), 1))
        # As stiff as a data term of curvature 1 makes the frequencies that the band passes.
        lowpasses.append(Lowpass(band, adapted_basis(channels, profiles, levels), response**2))
    return lowpasses


class SmoothLowpass(Function):
    """`details` must leave the `lowpasses` free."""

    def __init__(self, details: Function, lowpasses: Sequence[Lowpass]) -> None:
        self._details, self._lowpasses = details, lowpasses
        self.lipschitz = max(details.lipschitz, *(low.stiffness for low in lowpasses))

    def __call__(self, x: Array) -> float:
        parts = ((low.stiffness, low.rough_part(x)) for low in self._lowpasses)
        return self._details(x) + sum(stiffness * dot(part, part) for stiffness, part in parts) / 2

    def prox(self, x: Array, step: float) -> Array:
        out = self._details.prox(x, step)
        for low in self._lowpasses:
            low.band.of(out)[...] -= (1 - 1 / (1 + step * low.stiffness)) * low.rough_part(x)
        return out


class SmoothLowpassWithGradient(SmoothLowpass):
    """For details that have a gradient."""

    def gradient(self, x: Array) -> Array:
        out = self._details.gradient(x)
        for low in self._lowpasses:
            low.band.of(out)[...] = low.stiffness * low.rough_part(x)
        return out

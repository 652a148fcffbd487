"""f(c) = details(c) + stiffness·½‖∇c_low‖²: what an undecimated low-pass needs in synthesis form.

Such a band has a coefficient for every pixel. Left free, it would build the whole image, noise
included. Penalising its gradient, and not its values, leaves the mean brightness unbiased.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from napari_proximal._core.compiled import thread_count
from napari_proximal._core.types import Array
from napari_proximal.functions._base import Function
from napari_proximal.operators._frames import Frame, Subband

# Against a data term of curvature 1, at the cut-off frequency of the band.
_COST_AT_CUTOFF = 0.2


def undecimated_lowpass(frame: Frame) -> list[tuple[Subband, float]]:
    """The low-pass bands of `frame` that are as large as the image, each with its stiffness."""
    size = math.prod(frame.input_shape)
    # An ideal low-pass filter of this gain cuts off at the frequency π·gain.
    return [
        (band, _COST_AT_CUTOFF / (math.pi * band.gain) ** 2)
        for band in frame.subbands
        if band.lowpass and math.prod(band.shape) >= size
    ]


class SmoothLowpass(Function):
    """`details` must leave the `bands` free."""

    def __init__(self, details: Function, bands: Sequence[tuple[Subband, float]]) -> None:
        self._details, self._bands = details, bands
        self.lipschitz = max(details.lipschitz, *(8 * stiffness for _, stiffness in bands))

    def __call__(self, x: Array) -> float:
        return self._details(x) + sum(
            stiffness / 2 * float(np.sum(np.diff(band.of(x), axis=axis) ** 2, dtype=np.float64))
            for band, stiffness in self._bands
            for axis in (1, 2)
        )

    def prox(self, x: Array, step: float) -> Array:
        out = self._details.prox(x, step)
        for band, stiffness in self._bands:
            down, across = (
                (4 * step * stiffness * np.sin(np.arange(n) * np.pi / (2 * n)) ** 2).astype(x.dtype)
                for n in band.shape[1:]
            )
            spectrum = fft.dctn(band.of(x), axes=(1, 2), workers=thread_count())
            spectrum /= 1 + down[:, None] + across
            band.of(out)[...] = fft.idctn(spectrum, axes=(1, 2), workers=thread_count())
        return out


class SmoothLowpassWithGradient(SmoothLowpass):
    """For details that have a gradient."""

    def gradient(self, x: Array) -> Array:
        out = self._details.gradient(x)
        for band, stiffness in self._bands:
            for axis in (1, 2):
                slopes = stiffness * np.diff(band.of(x), axis=axis)
                band.of(out)[...] -= np.diff(slopes, axis=axis, prepend=0, append=0)
        return out

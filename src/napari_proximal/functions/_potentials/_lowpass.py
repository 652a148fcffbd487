"""f(c) = details(c) + stiffness·½‖rough part of c_low‖²: for a redundant low-pass in synthesis.

Left free, such a band uses the weak tails of its filter, with huge coefficients, to build detail
and noise; an undecimated one builds the whole image. Here what a critically sampled low-pass
could hold stays free, so brightness is not biased, and the rest is lightly damped.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_proximal._core import Array
from napari_proximal.functions._base import Function
from napari_proximal.operators import Frame, Subband, adapted_basis, dot

# Frequencies that the filter passes with less than this share of their energy are damped.
_TAIL = 0.05


@dataclass(frozen=True)
class Lowpass:
    """A low-pass band, and the orthonormal basis whose own low-pass stays free (if any does)."""

    band: Subband
    basis: Frame | None
    stiffness: float

    def rough_part(self, coefficients: Array) -> Array:
        if self.basis is None:
            return self.band.of(coefficients)
        details = self.basis(self.band.of(coefficients))
        details[self.basis.subbands[0].slice] = 0
        return self.basis.adjoint(details)


def redundant_lowpasses(frame: Frame) -> list[Lowpass]:
    """The low-pass bands of `frame` that have more coefficients than their frequencies need."""
    first, *others = (band for band in frame.subbands if band.lowpass)
    # The curvature that a data term gives each band of a union.
    share = 1 / (1 + len(others))
    # Two free low-passes would build detail from their small differences.
    lowpasses = [Lowpass(band, None, share) for band in others]
    plane = first.of(frame(np.ones(frame.input_shape)))[0]
    # Each level of decimation halves the oversampling along each axis.
    octaves = math.log2(share / first.gain**2) / max(sum(n > 1 for n in plane.shape), 1)
    if octaves > 0.25:
        row, column = np.unravel_index(np.argmax(plane), plane.shape)
        profiles = plane[:, column], plane[row]
        basis = adapted_basis(first.shape[0], profiles, math.ceil(octaves - 0.25))
        lowpasses.append(Lowpass(first, basis, _TAIL * share))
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

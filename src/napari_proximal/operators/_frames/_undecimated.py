"""The undecimated wavelet transform: the wavelet bases of all shifts of the image, together."""

import math
from functools import lru_cache

import numpy as np
from scipy import sparse

from napari_proximal._core import Array, Shape
from napari_proximal.operators._frames._convolution import correlation
from napari_proximal.operators._frames._families import NINE_SEVEN, wavelet_filters
from napari_proximal.operators._frames._frame import Frame
from napari_proximal.operators._frames._interval import orthonormal_split, ramps
from napari_proximal.operators._frames._pyramid import Bank, Biorthogonal, Pyramid


def undecimated_frame(
    shape: Shape, wavelet: str = "haar", levels: int = 3, periodic: bool = False
) -> Frame:
    """Parseval, except with the 9/7 pair. Every subband has the size of the image."""
    filters, duals = wavelet_filters(wavelet)
    axes = [(length, min(levels, length.bit_length() - 1)) for length in shape[1:]]
    if wavelet != NINE_SEVEN and not periodic:
        return Pyramid(shape, *(_orthonormal(wavelet, *axis) for axis in axes))

    split = _periodic if periodic else _reflected
    banks, dual_banks = (
        [[split(taps, length, 2**level) for level in range(depth)] for length, depth in axes]
        for taps in (filters, duals)
    )
    return (
        Biorthogonal(shape, banks, dual_banks) if wavelet == NINE_SEVEN else Pyramid(shape, *banks)
    )


@lru_cache(32)
def _orthonormal(wavelet: str, length: int, levels: int) -> list[Bank]:
    """At each level, both orthonormal splits of each of the interleaved approximations."""
    filters = wavelet_filters(wavelet)[0]
    smooth = ramps(length, filters)
    banks: list[Bank] = []
    for level in range(levels):
        entries = []
        for phase in range(2**level):
            samples = np.arange(phase, length, 2**level)
            for shift in (0, 1):
                split = orthonormal_split(filters, shift, smooth[samples])
                part = split.matrix.tocoo()
                rows = samples[part.row] + length * split.bands[part.row]
                entries.append((part.data, rows, samples[part.col]))
        data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        both = sparse.csr_array((data / math.sqrt(2), (rows, columns)), (2 * length, length))
        banks.append([both[:length], both[length:]])
        smooth = banks[-1][0] @ smooth
    return banks


def _periodic(filters: Array, length: int, spacing: int) -> Bank:
    starts = np.arange(length) + spacing * (1 - filters.shape[1] // 2)
    return [
        correlation(taps / math.sqrt(2), starts, length, "periodic", spacing) for taps in filters
    ]


def _reflected(filters: Array, length: int, spacing: int) -> Bank:
    """Symmetric filters keep a reflected signal symmetric, so its first half is enough."""
    starts = [np.arange(length) - spacing * np.argmax(np.abs(taps)) for taps in filters]
    return [
        correlation(taps / math.sqrt(2), at, length, "reflect", spacing)
        for taps, at in zip(filters, starts, strict=True)
    ]

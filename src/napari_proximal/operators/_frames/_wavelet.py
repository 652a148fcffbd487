"""The decimated wavelet transform: a basis."""

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
from scipy import sparse

from napari_proximal._core import Array, Shape
from napari_proximal.operators._frames._convolution import correlation
from napari_proximal.operators._frames._families import NINE_SEVEN, wavelet_filters
from napari_proximal.operators._frames._frame import Frame
from napari_proximal.operators._frames._interval import centres, orthonormal_split, ramps
from napari_proximal.operators._frames._pyramid import Bank, Biorthogonal, Pyramid


def wavelet_basis(
    shape: Shape, wavelet: str = "sym4", levels: int = 3, periodic: bool = False
) -> Frame:
    """Orthonormal at any size, except the 9/7 pair, and periodic ends on an odd length."""
    frame = _basis(shape, wavelet, levels, periodic)
    fewer = max(frame.subbands[0].level - 1, 1)
    frame.coarser = partial(wavelet_basis, wavelet=wavelet, levels=fewer, periodic=periodic)
    return frame


def _basis(shape: Shape, wavelet: str, levels: int, periodic: bool) -> Frame:
    filters, duals = wavelet_filters(wavelet)
    lengths = [_lengths(length, levels) for length in shape[1:]]
    if wavelet != NINE_SEVEN and not periodic:
        return Pyramid(shape, *(_orthonormal(wavelet, length, levels) for length in shape[1:]))
    split = _periodic if periodic else _mirrored
    banks = [[split(filters, length, False) for length in axis] for axis in lengths]
    if wavelet != NINE_SEVEN and not any(length % 2 for axis in lengths for length in axis):
        return Pyramid(shape, *banks)
    dual_banks = [[split(duals, length, True) for length in axis] for axis in lengths]
    return Biorthogonal(shape, banks, dual_banks)


def _lengths(length: int, levels: int) -> list[int]:
    """The length of the signal that each level splits."""
    return [-(-length >> level) for level in range(min(levels, (length - 1).bit_length()))]


def adapted_basis(channels: int, profiles: Sequence[Array], levels: int) -> Frame:
    """An orthonormal basis in whose low-pass lies the product of `profiles`, one for each axis.

    A profile is constant except near its ends, as the approximation of a constant image is.
    """
    filters = wavelet_filters("sym4")[0]
    banks = [_adapted(filters, p[:, None] * ramps(len(p), filters), levels) for p in profiles]
    return Pyramid((channels, *map(len, profiles)), *banks)


@lru_cache(32)
def _orthonormal(wavelet: str, length: int, levels: int) -> list[Bank]:
    filters = wavelet_filters(wavelet)[0]
    return _adapted(filters, ramps(length, filters), levels)


def _adapted(filters: Array, smooth: Array, levels: int) -> list[Bank]:
    # Low-pass filters centred on even samples, so that an odd length leaves the larger half.
    shift = -centres(filters)[0]
    banks: list[Bank] = []
    for _ in _lengths(len(smooth), levels):
        banks.append(orthonormal_split(filters, shift, smooth).bank())
        smooth = banks[-1][0] @ smooth
    return banks


def _periodic(filters: Array, length: int, dual: bool) -> Bank:
    """As in PyWavelets, an odd length repeats its last sample, and the inverse drops it."""
    even = length + length % 2
    starts = np.arange(0, even, 2) + 1 - filters.shape[1] // 2
    extend = correlation(np.ones(1), np.arange(even), length, "zero" if dual else "reflect")
    return [correlation(taps, starts, even, "periodic") @ extend for taps in filters]


def _mirrored(filters: Array, length: int, dual: bool) -> Bank:
    """The 9/7 split of JPEG 2000: the low-pass on even samples, the high-pass on odd ones."""
    # An end sample has no twin in the mirror, so in the inverse it counts half as much.
    share = np.ones(length)
    share[[0, -1]] = 0.5 if dual else 1
    bank = []
    for band, taps in enumerate(filters):
        at = np.arange(band, length, 2)
        matrix = correlation(taps, at - np.argmax(np.abs(taps)), length, "mirror")
        bank.append(sparse.diags_array(share[at]) @ matrix @ sparse.diags_array(1 / share))
    return bank

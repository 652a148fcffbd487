"""The two orthonormal trees along one axis of a dual-tree, interleaved into one filter bank."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from napari_proximal._core import Array
from napari_proximal.operators._frames._families import wavelet_filters
from napari_proximal.operators._frames._hilbert_filters import FOUR_BAND, FOUR_BAND_FIRST, TWO_BAND
from napari_proximal.operators._frames._interval import centres, orthonormal_split, ramps
from napari_proximal.operators._frames._pyramid import Bank


def tree_filters(bands: int, level: int) -> Array:
    """The taps at `level` (1 is the finest), by (tree, band, tap)."""
    if level > 1:
        return np.array(TWO_BAND if bands == 2 else FOUR_BAND)
    if bands == 4:
        return np.array(FOUR_BAND_FIRST)
    # With two bands, any wavelet will do: the second tree takes the samples that the first drops.
    filters = wavelet_filters("sym4")[0]
    return np.array([np.pad(filters, [(0, 0), pad]) for pad in ((0, 2), (1, 1))])


@lru_cache(32)
def dual_tree_banks(bands: int, length: int, levels: int) -> list[Bank]:
    """The banks of one axis. Coefficient k of the two trees lies at rows 2k and 2k + 1."""
    # For each tree: the matrix that reads its signal from the input, the number of its first
    # sample on an endless line, and what has become of the ramps.
    reads = [sparse.eye_array(length, format="csr") / math.sqrt(2)] * 2
    origins, smooth = [0, 0], [ramps(length, tree_filters(bands, 1)[0])] * 2
    if length < bands:
        return [[sparse.kron(reads[0], np.ones((2, 1)), format="csr")]]
    banks: list[Bank] = []
    while len(banks) < levels and min(map(len, smooth)) >= bands:
        filters = tree_filters(bands, len(banks) + 1)
        trees = [orthonormal_split(filters[t], -origins[t], smooth[t]).bank() for t in (0, 1)]
        firsts = np.array([-((centres(filters[t]) - origins[t]) // bands) for t in (0, 1)])
        bank, places = [], []
        for band, (a, b) in enumerate(zip(*trees, strict=True)):
            places.append(place := _places(firsts[:, band], [a.shape[0], b.shape[0]]))
            bank.append((place[0] @ a @ reads[0] + place[1] @ b @ reads[1]).tocsr())
        banks.append(bank)
        reads, origins = [place.T for place in places[0]], list(firsts[:, 0])
        smooth = [trees[t][0] @ smooth[t] for t in (0, 1)]
    return banks


def _places(firsts: Array, counts: list[int]) -> list[Any]:
    """The matrices that interleave the trees. A coefficient with no partner is paired with 0."""
    rows = [2 * (np.arange(counts[t]) + firsts[t] - min(firsts)) + t for t in (0, 1)]
    size = max(tree[-1] for tree in rows) // 2 * 2 + 2
    return [sparse.eye_array(size, format="csc")[:, tree] for tree in rows]

"""The two orthonormal trees along one axis of a dual-tree, interleaved into one filter bank."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from napari_proximal._core.types import Array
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
        return [
            [
                sum(
                    place @ read
                    for place, read in zip(_places([0, 0], [length] * 2), reads, strict=True)
                )
            ]
        ]
    banks: list[Bank] = []
    while len(banks) < levels and min(map(len, smooth)) >= bands:
        trees, firsts = [], []
        for filters, origin, signals in zip(
            tree_filters(bands, len(banks) + 1), origins, smooth, strict=True
        ):
            trees.append(orthonormal_split(filters, -origin, signals).bank())
            firsts.append(-((centres(filters) - origin) // bands))
        places = [
            _places([first[band] for first in firsts], [tree[band].shape[0] for tree in trees])
            for band in range(bands)
        ]
        banks.append(
            [
                sum(places[band][t] @ trees[t][band] @ reads[t] for t in (0, 1)).tocsr()
                for band in range(bands)
            ]
        )
        reads, origins = [place.T for place in places[0]], [first[0] for first in firsts]
        smooth = [tree[0] @ signals for tree, signals in zip(trees, smooth, strict=True)]
    return banks


def _places(firsts: list[int], counts: list[int]) -> list[Any]:
    """The matrices that interleave the trees. A coefficient with no partner is paired with 0."""
    rows = [2 * (np.arange(counts[t]) + firsts[t] - min(firsts)) + t for t in (0, 1)]
    size = max(tree[-1] for tree in rows) // 2 * 2 + 2
    return [sparse.eye_array(size, format="csc")[:, tree] for tree in rows]

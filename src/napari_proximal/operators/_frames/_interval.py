"""Orthonormal filter banks on a finite signal of any length, with no wrap-around.

The filters that fit inside the signal are kept. What they leave uncovered at each end gets the
orthonormal filters closest to the truncated ones (after Herley and Vetterli, 1994), turned so that
the details of a ramp still vanish (as in Cohen, Daubechies and Vial, 1993).
"""

from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
from scipy import sparse

from napari_proximal._core import Array


@dataclass(frozen=True)
class OrthogonalSplit:
    """An orthogonal matrix. Row i belongs to band `bands[i]`, and its filter is centred near i."""

    matrix: Any
    bands: Array

    def bank(self) -> list[Any]:
        return [self.matrix[self.bands == band] for band in range(self.bands.max() + 1)]


def ramps(length: int, filters: Array) -> Array:
    """As columns, the constant and, if the high-pass `filters[1:]` ignore it, the ramp."""
    moments = 1 + int(np.abs(filters[1:] @ np.arange(filters.shape[1])).max() < 1e-6)
    return np.vander(np.linspace(-1, 1, length), moments, increasing=True)


def centres(filters: Array) -> Array:
    """The tap at which each filter is said to be: near its energy, and no two alike modulo M.

    Their sum is exactly that of the centres of energy. This is what makes the count of missing
    filters at each end equal the dimension of what is uncovered there.
    """
    count = len(filters)
    exact = filters**2 @ np.arange(filters.shape[1])
    residues = np.array(list(permutations(range(count))))
    choices = residues + count * np.round((exact - residues) / count).astype(int)
    choices[:, -1] += round(exact.sum()) - choices.sum(axis=1)
    return choices[np.argmin(((choices - exact) ** 2).sum(axis=1))]


def orthonormal_split(filters: Array, shift: int, smooth: Array) -> OrthogonalSplit:
    """Split a signal by the M orthonormal `filters` (rows), which start at `shift` modulo M.

    The columns of `smooth` are signals that must leave no details: the constant and the ramp, as
    they look after the finer levels.
    """
    (count, taps), length = filters.shape, len(smooth)
    index, centre = np.arange(length), centres(filters)
    bands = np.argsort((centre + shift) % count)[index % count]
    columns = (index - centre[bands])[:, None] + np.arange(taps)
    inside = (columns >= 0) & (columns < length)
    values, columns = filters[bands] * inside, columns.clip(0, length - 1)

    leak = np.abs(np.einsum("ik,ikp->ip", values, smooth[columns])).max(axis=1)
    unfit = ~inside.all(axis=1) | ((bands > 0) & (leak > 1e-8 * np.abs(smooth).max()))
    entries = []
    for rows in _ends(unfit, bands, smooth.shape[1], taps):
        # Every filter that reaches in from outside, and those to be replaced, cut to the signal.
        reach = np.arange(max(rows[0] - taps, 0), min(rows[-1] + taps + 1, length))
        near = np.arange(
            rows[0] - taps * (rows[0] == 0), rows[-1] + 1 + taps * (rows[-1] == length - 1)
        )
        near_bands = np.argsort((centre + shift) % count)[near % count]
        tap = reach - (near - centre[near_bands])[:, None]
        cut = np.where((tap >= 0) & (tap < taps), filters[near_bands[:, None], tap % taps], 0)
        reach, cut = reach[cut.any(axis=0)], cut[:, cut.any(axis=0)]
        space = np.linalg.svd(cut, full_matrices=False)[2][: len(rows)]
        wanted = cut[rows - near[0]] @ space.T
        block = _closest_basis(wanted, bands[rows] == 0, space @ smooth[reach]) @ space
        entries.append((block.ravel(), np.repeat(rows, len(reach)), np.tile(reach, len(rows))))
        values[rows] = 0
    entries.append((values.ravel(), np.repeat(index, taps), columns.ravel()))
    data, row, column = map(np.concatenate, zip(*entries, strict=True))
    kept = np.abs(data) > 1e-15
    return OrthogonalSplit(
        sparse.csr_array((data[kept], (row[kept], column[kept])), (length, length)), bands
    )


def _ends(unfit: Array, bands: Array, moments: int, taps: int) -> list[Array]:
    """The rows to replace at each end; all rows together if the ends come too close."""
    length, counts = len(unfit), []
    for flags, labels in ((unfit, bands), (unfit[::-1], bands[::-1])):
        flagged = np.flatnonzero(flags[: (length + 1) // 2])
        lows = np.flatnonzero(labels == 0)[:moments]
        counts.append(max(flagged[-1], lows[-1]) + 1 if len(flagged) else 0)
    if sum(counts) + taps - 2 > length:
        return [np.arange(length)]
    ends = [np.arange(counts[0]), np.arange(length - counts[1], length)]
    return [rows for rows in ends if len(rows)]


def _closest_basis(wanted: Array, low: Array, smooth: Array) -> Array:
    """The orthonormal rows near `wanted` of which only the `low` ones see the columns `smooth`."""
    rough = np.linalg.svd(smooth[:, : low.sum()])[0][:, min(smooth.shape[1], low.sum()) :].T
    basis = np.empty_like(wanted)
    basis[~low] = _closest_rows(wanted[~low], rough)
    basis[low] = _closest_rows(wanted[low], np.linalg.svd(basis[~low])[2][(~low).sum() :])
    return basis


def _closest_rows(wanted: Array, space: Array) -> Array:
    """The orthonormal rows nearest to `wanted` in the span of the orthonormal rows `space`."""
    u, _, v = np.linalg.svd(wanted @ space.T, full_matrices=False)
    return u @ v @ space

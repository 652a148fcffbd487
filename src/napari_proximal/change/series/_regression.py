"""Fitting the scene's seasonal patterns to each pixel's history, a block of pixels at a time.

Values are in units of their band's usual noise, and NaN where they are missing.
"""

import numpy as np

from napari_proximal._core import Array, inner, kernel

_BLOCK = 256
_ROUNDS = 3
# Of a pixel's weights on the scene's seasonal patterns, which have unit variance.
RIDGE = 0.25
# A step is set aside from that fit if it has so many deviations, and explains this share of it.
_CLEAR_STEP, _EXPLAINED = 5.0, 0.5


@kernel
def remove_seasons(values: Array, patterns: Array, precisions: Array, steps: Array) -> None:
    """From (dates, bands, pixels), subtract a robust fit of `patterns` (bands, dates, k).

    The first pattern is a constant. A plain fit would take a part of a lasting change for a season,
    so such a step is set aside meanwhile: `steps` (bands, onsets, dates) has what the patterns
    leave of each.
    """
    dates, bands, pixels = values.shape
    k = patterns.shape[2]
    lines = np.zeros((dates, _BLOCK), np.float32)
    weights, weighted = np.empty_like(lines), np.empty_like(lines)
    aside, fitted = np.empty((2, _BLOCK), np.float32), np.empty((k, _BLOCK), np.float32)
    for band in range(bands):
        across, negated = np.empty((k, dates), np.float32), np.empty((dates, k), np.float32)
        products = np.empty((k * (k + 1) // 2, dates), np.float32)
        for t in range(dates):
            for i in range(k):
                across[i, t], negated[t, i] = patterns[band, t, i], -patterns[band, t, i]
                for j in range(i + 1):
                    products[_lower(i, j), t] = patterns[band, t, i] * patterns[band, t, j]
        for start in range(0, pixels, _BLOCK):
            n = min(_BLOCK, pixels - start)
            for t in range(dates):
                line = values[t, band, start:]
                for p in range(n):
                    lines[t, p] = line[p]
            fitted[:] = 0
            for round in range(_ROUNDS):
                _weigh(lines, precisions[:, band], round > 0, weights, weighted)
                normal = np.zeros((len(products), _BLOCK), np.float32)
                move = np.zeros((k, _BLOCK), np.float32)
                _multiply(products, weights, normal)
                _multiply(across, weighted, move)
                _solve(normal, move, fitted)
                _multiply(negated, move, lines)
                if not round:
                    _set_step_aside(lines, precisions[:, band], steps[band], aside)
            for t in range(dates):
                line = values[t, band, start:]
                for p in range(n):
                    line[p] = lines[t, p] + (aside[1, p] if t >= aside[0, p] else np.float32(0))


@inner
def _lower(i: int, j: int) -> int:
    """The place of (i, j ≤ i) in a packed triangle."""
    return i * (i + 1) // 2 + j


@inner
def _weigh(
    lines: Array, precisions: Array, robustly: bool, weights: Array, weighted: Array
) -> None:
    zero, one = np.float32(0), np.float32(1)
    for t in range(len(lines)):
        precision = precisions[t]
        cauchy = precision * np.float32(0.25) if robustly else zero
        for p in range(_BLOCK):
            value = lines[t, p] if lines[t, p] == lines[t, p] else zero
            weight = precision / (one + cauchy * value * value)
            weights[t, p] = weight if lines[t, p] == lines[t, p] else zero
            weighted[t, p] = weight * value


@inner
def _multiply(matrix: Array, lines: Array, total: Array) -> None:
    """Add `matrix` @ `lines` to `total`. Four lines at a time save most of the stores."""
    count = len(lines)
    for t in range(0, count, 4):
        u, v, w = min(t + 1, count - 1), min(t + 2, count - 1), min(t + 3, count - 1)
        for i in range(len(total)):
            a, b = matrix[i, t], matrix[i, u] if t + 1 < count else np.float32(0)
            c = matrix[i, v] if t + 2 < count else np.float32(0)
            d = matrix[i, w] if t + 3 < count else np.float32(0)
            for p in range(_BLOCK):
                total[i, p] += a * lines[t, p] + b * lines[u, p] + c * lines[v, p] + d * lines[w, p]


@inner
def _solve(normal: Array, move: Array, fitted: Array) -> None:
    """Solve the normal equations, with the ridge, into `move`, and add it to `fitted`."""
    k = len(move)
    for i in range(k):
        ridge = np.float32(RIDGE if i else 1e-20)
        for p in range(_BLOCK):
            normal[_lower(i, i), p] += ridge
            move[i, p] -= ridge * fitted[i, p]
    for i in range(k):
        pivot = _lower(i, i)
        for j in range(i + 1, k):
            edge = _lower(j, i)
            for m in range(j, k):
                target, source = _lower(m, j), _lower(m, i)
                for p in range(_BLOCK):
                    normal[target, p] -= normal[edge, p] * normal[source, p] / normal[pivot, p]
            for p in range(_BLOCK):
                move[j, p] -= normal[edge, p] * move[i, p] / normal[pivot, p]
    for i in range(k - 1, -1, -1):
        pivot = _lower(i, i)
        for j in range(i + 1, k):
            edge = _lower(j, i)
            for p in range(_BLOCK):
                move[i, p] -= normal[edge, p] * move[j, p]
        for p in range(_BLOCK):
            move[i, p] = move[i, p] / normal[pivot, p] if normal[pivot, p] > 0 else np.float32(0)
            fitted[i, p] += move[i, p]


@inner
def _set_step_aside(lines: Array, precisions: Array, steps: Array, aside: Array) -> None:
    """Take from least-squares residuals the step that explains most of them, if there is one.

    `aside` gets its onset and its size. Gaps are taken to be spread evenly over the dates.
    """
    dates, zero, whole = len(lines), np.float32(0), 0.0
    total, energy = np.zeros(_BLOCK, np.float32), np.zeros(_BLOCK, np.float32)
    mass, most = np.zeros(_BLOCK, np.float32), np.zeros(_BLOCK, np.float32)
    for t in range(dates - 1, -1, -1):
        precision, norm = precisions[t], np.float32(1e-3)
        whole += precision
        for later in range(t, dates):
            norm += precisions[later] * steps[t, later]
        for p in range(_BLOCK):
            value = lines[t, p] if lines[t, p] == lines[t, p] else zero
            total[p] += precision * value
            energy[p] += precision * value * value
            mass[p] += precision if lines[t, p] == lines[t, p] else zero
        for p in range(_BLOCK):
            size = total[p] / norm
            is_better = total[p] * size > most[p]
            most[p] = total[p] * size if is_better else most[p]
            aside[0, p] = np.float32(t) if is_better else aside[0, p]
            aside[1, p] = size if is_better else aside[1, p]
    for p in range(_BLOCK):
        share = mass[p] / whole
        if most[p] > share * max(_EXPLAINED * energy[p], _CLEAR_STEP**2):
            aside[1, p] /= share
            for t in range(dates):
                lines[t, p] -= aside[1, p] * steps[int(aside[0, p]), t]
        else:
            aside[0, p] = dates

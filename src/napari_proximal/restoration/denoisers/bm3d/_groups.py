"""Kernels that gather similar blocks and shrink them together (after Dabov and others 2007).

Reference blocks lie every STEP pixels. Images carry a frame of REACH pixels, which the search may
read but never chooses, and positions are flat indices into one framed plane.
"""

import numpy as np

from napari_proximal._core import Array, aligned, inner, kernel
from napari_proximal.restoration.denoisers.bm3d._block import (
    add_to,
    cut,
    distances,
    filled,
    get,
    if_less,
    put,
    total,
    transform,
)

STEP = 4
REACH = 16
# The search window is a square of this many blocks of 8×8 displacements on a side.
_SPAN = 2 * REACH // 8
_PARTS = _SPAN * _SPAN
# Thresholding fades in while a coefficient's square is within this share of the threshold's.
_RAMP = 0.55


def match(first: int, last: int, guide: Array, level: Array, bias: Array, members: Array) -> None:
    """Fill `members` with the blocks nearest to each reference whose `level` is not zero.

    Displacements that agree modulo 8 compete for one place, which leaves 64 to sort. `bias`
    multiplies the distance at each displacement.
    """
    # A block is four cells of 4×4. Going down each column, these hold the distances of the cell
    # above, and of each row's two cells to the left.
    above, left = _blocks(_PARTS), _blocks((last - first + 1) * _PARTS)
    # From the row and the column before the first: 1 at a cell of any reference, 2 at its own.
    wanted = np.zeros((last - first + 2, level.shape[1] + 2), np.uint8)
    wanted[1:-1, 1:-1] = level[first:last] > 0
    pairs = wanted[:-1] | wanted[1:]
    needs = (pairs[:, :-1] | pairs[:, 1:]) + wanted[:-1, :-1]
    _match(first, last, guide, needs, bias, members, above, left, _blocks(3), np.empty(65, np.intp))


def _blocks(count: int) -> Array:
    return aligned(64 * count, np.float32)


@kernel
def _match(
    first: int,
    last: int,
    guide: Array,
    needs: Array,
    bias: Array,
    members: Array,
    above: Array,
    left: Array,
    best: Array,
    nearest: Array,
) -> None:
    width, columns, size = guide.shape[1], members.shape[1], members.shape[2]
    for column in range(-1, columns):
        for row in range(first - 1, last):
            need = needs[row - first + 1, column + 1]
            if not need:
                continue
            corner = STEP * (row * width + column)
            window = corner + STEP * (width + 1)
            least, where = filled(np.inf), filled(0)
            for part in range(_PARTS):
                shift = 8 * (part // _SPAN * width + part % _SPAN)
                cell = distances(guide, window + REACH * (width + 1), window + shift, width)
                pair, slot = get(above, part) + cell, (row - first + 1) * _PARTS + part
                distance = (get(left, slot) + pair + 1e-12) * get(bias, part)
                put(above, part, cell)
                put(left, slot, pair)
                where = if_less(distance, least, part, where)
                least = if_less(distance, least, distance, least)
            if need == 1:
                continue
            put(best, 0, least)
            put(best, 1, where)
            rank = filled(0)
            for lane in range(64):
                rank, nearest[lane] = if_less(best[lane], least, rank + 1, rank), -1
            put(best, 2, rank)
            for lane in range(64):
                place = np.intp(best[128 + lane])
                while nearest[place] >= 0:  # Equal distances share a rank.
                    place += 1
                nearest[place] = lane
            for k in range(size):
                lane = nearest[k]
                won = np.intp(best[64 + lane])
                down, across = 8 * (won // _SPAN) + lane // 8, 8 * (won % _SPAN) + lane % 8
                members[row, column, k] = corner + down * width + across


@inner
def _haar(group: Array, count: int, size: int, is_inverse: bool) -> None:
    """Haar's transform across each group of `size` among `count` blocks; the mean is first."""
    gap = size >> 1 if is_inverse else 1
    while 0 < gap < size:
        k = 0
        while k < count:
            a, b = get(group, k) * 0.7071067811865476, get(group, k + gap) * 0.7071067811865476
            put(group, k, a + b)
            put(group, k + gap, a - b)
            k += 2 * gap
        gap = gap >> 1 if is_inverse else gap << 1


def shrink(
    first: int,
    last: int,
    noisy: Array,
    pilot: Array,
    level: Array,
    shape: Array,
    members: Array,
    threshold: float,
    basis: Array,
    removed: Array,
    shares: Array,
) -> float:
    """Add what shrinking takes from each group of a plane to `removed`, times a weight.

    The weight is added to `shares` at the corner of each block. With a `threshold`, coefficients
    under threshold·level go. With 0, each has a Gaussian potential whose variance is the pilot's
    square. `basis` holds the `diagonals` of the transform and of its windowed inverse, and `shape`
    the variance of each coefficient, relative to level². Returns the sum of the minima of those
    problems, in units of the variance.
    """
    forward, inverse, group = _blocks(16), _blocks(16), _blocks(2 * members.shape[2])
    forward[:], inverse[:] = basis.reshape(2, -1)
    how = level, shape, members, threshold, forward, inverse, group
    return _shrink(first, last, noisy, pilot, *how, removed, shares.reshape(-1))


@kernel
def _shrink(
    first: int,
    last: int,
    noisy: Array,
    pilot: Array,
    level: Array,
    shape: Array,
    members: Array,
    threshold: float,
    forward: Array,
    inverse: Array,
    group: Array,
    removed: Array,
    shares: Array,
) -> float:
    width, size = noisy.shape[1], members.shape[2]
    count = size if threshold > 0 else 2 * size  # The pilot's blocks follow the noisy ones.
    minimum = 0.0
    for row in range(first, last):
        for column in range(members.shape[1]):
            variance = level[row, column] ** 2
            if variance < 1e-30:
                continue
            for k in range(count):
                place = members[row, column, k if k < size else k - size]
                block = cut(noisy, place, width) if k < size else cut(pilot, place, width)
                put(group, k, transform(forward, block))
            _haar(group, count, size, False)
            group[0] = 0  # The mean is never shrunk.
            kept, cost, noise = filled(0), filled(0), get(shape, 0) * variance
            if threshold > 0:
                limit = noise * threshold**2
                top, slope = limit * (1 + _RAMP), filled(0.5 / _RAMP) / limit
                for k in range(size):
                    c = get(group, k)
                    # A ramp, not a step, which repeated passes would make chaotic.
                    loss = (top - c * c) * slope
                    loss = if_less(loss, 0, 0, if_less(loss, 1, loss, 1))
                    put(group, k, c * loss)
                    kept = kept + (loss - 1) * (loss - 1)
                    cost = cost + if_less(c * c, limit, c * c, limit)
            else:
                for k in range(size):
                    c, p = get(group, k), get(group, size + k)
                    loss = noise / (p * p + noise)
                    put(group, k, c * loss)
                    kept = kept + (loss - 1) * (loss - 1)
                    cost = cost + c * c * loss
            minimum += total(cost / noise) / 2
            _haar(group, size, size, True)
            # A group that keeps few coefficients keeps little noise, and counts for more.
            weight = np.float32(1) / (np.float32(1) + total(kept * get(shape, 0)))
            for k in range(size):
                place = members[row, column, k]
                add_to(removed, place, width, transform(inverse, get(group, k)) * weight)
                shares[place] += weight
    return minimum

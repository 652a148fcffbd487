"""The level-line step of Weiss (2008).

The image nearest in ℓ¹ to one date, among those with the level lines of the other, takes the
median of the first on each connected component of the quantised second. What is left is blind to
any change of contrast that is constant on each component.
"""

from itertools import pairwise, product

import numpy as np

from napari_proximal._core import Array, Mask, Shape, exact_inner, exact_kernel, in_parallel

_LEFT_OUT = np.int32(-1)


def level_line_residual(
    guide: Array,
    other: Array,
    valid: Mask,
    step: float,
    offset: float = 0.0,
    cells: Array | None = None,
) -> Array:
    """`other` minus its median on each 8-connected component of ⌊guide / step + offset⌋.

    Both are float32 (channels, rows, columns). A component holds pixels that agree in every
    channel of `guide`, and stays inside one of the `cells` (rows of top, bottom, left, right).
    The residual is zero outside `valid`.
    """
    if cells is None:
        cells = np.array([[0, valid.shape[0], 0, valid.shape[1]]])
    guide, other, valid = (np.require(one, None, ["C", "W"]) for one in (guide, other, valid))
    residual, most = np.zeros_like(other), max((b - a) * (d - c) for a, b, c, d in cells)

    def band(start: int, stop: int) -> None:
        runs, ordered = np.empty((2, most, 3), np.int32)
        keys, parent, ends = np.empty((3, most + 2), np.int32)
        values = np.empty(most, other.dtype)
        for top, bottom, left, right in cells[start:stop].tolist():
            cell = keys[: (bottom - top) * (right - left)].reshape(bottom - top, -1)
            _quantise(guide, valid, float(step), float(offset), top, left, cell)
            count = _component_runs(cell, top, left, runs, parent, ordered, ends)
            _subtract_medians(other, ordered, ends[: count + 1], values, residual)

    in_parallel(band, len(cells), work=20 * other.size)
    return residual


def grid_cells(size: int, phase: float, origin: Shape, shape: Shape, scene: Shape) -> Array:
    """Cut the window of `shape` at `origin` along a grid that is fixed to the scene.

    `phase` moves the grid by that share of a cell. No cut leaves a sliver at the scene's edge.
    """
    spans = []
    for start, length, whole in zip(origin, shape, scene, strict=True):
        cuts = np.arange(round(phase * size) % size, whole, size)
        cuts = cuts[(cuts >= size // 2) & (cuts <= whole - size // 2) & (whole > size)] - start
        spans.append(list(pairwise([0, *cuts[(cuts > 0) & (cuts < length)], length])))
    return np.array([(*rows, *columns) for rows, columns in product(*spans)], np.int64)


@exact_kernel
def _quantise(
    guide: Array, valid: Mask, step: float, offset: float, top: int, left: int, keys: Array
) -> None:
    """One number for the levels of all channels, at each pixel of a cell."""
    first, columns = np.uintp(left), range(np.uintp(keys.shape[1]))
    for i in range(len(keys)):
        for channel in range(len(guide)):
            for j in columns:
                # Neighbours differ by far fewer levels than this factor.
                key = keys[i, j] * 1000003 if channel else 0
                key += np.int64(np.floor(guide[channel, top + i, first + j] / step + offset))
                keys[i, j] = key & 0x7FFFFFFF if valid[top + i, first + j] else _LEFT_OUT


@exact_kernel
def _subtract_medians(
    other: Array, runs: Array, bounds: Array, values: Array, residual: Array
) -> None:
    for channel in range(len(other)):
        for component in range(len(bounds) - 1):
            count, own = 0, range(bounds[component], bounds[component + 1])
            for run in own:
                i = runs[run, 0]
                for j in range(runs[run, 1], runs[run, 2]):
                    values[count] = other[channel, i, j]
                    count += 1
            if count > 1:
                middle = _median(values, count)
                for run in own:
                    i = runs[run, 0]
                    for j in range(runs[run, 1], runs[run, 2]):
                        residual[channel, i, j] = other[channel, i, j] - middle


@exact_kernel
def _component_runs(
    keys: Array, top: int, left: int, runs: Array, parent: Array, ordered: Array, ends: Array
) -> int:
    """Count the components of equal keys, in the cell whose corner is (top, left).

    `ordered` gets their runs as (row, first, end), and `ends` where those of each begin.
    """
    rows, columns = keys.shape
    count = above = 0
    for i in range(rows):
        row_start, j = count, 0
        while j < columns:
            first, key = j, keys[i, j]
            while j < columns and keys[i, j] == key:
                j += 1
            if key == _LEFT_OUT:
                continue
            runs[count, 0], runs[count, 1], runs[count, 2] = i, first, j
            parent[count] = root = count
            ends[count + 2] = 0
            while above < row_start and runs[above, 2] < first:
                above += 1
            touching = above
            while touching < row_start and runs[touching, 1] <= j:
                if keys[i - 1, runs[touching, 1]] == key:
                    joined = touching
                    while parent[joined] != joined:
                        parent[joined] = parent[parent[joined]]
                        joined = parent[joined]
                    root, child = (root, joined) if root < joined else (joined, root)
                    parent[child] = root
                touching += 1
            count += 1
        above = row_start
    # A parent always comes before its child, so one pass numbers the components.
    components = ends[0] = ends[1] = 0
    for run in range(count):
        if parent[run] == run:
            parent[run] = components
            components += 1
        else:
            parent[run] = parent[parent[run]]
        ends[parent[run] + 2] += 1
    for component in range(components):
        ends[component + 2] += ends[component + 1]
    for run in range(count):
        place = ends[parent[run] + 1]
        ordered[place, 0] = top + runs[run, 0]
        ordered[place, 1], ordered[place, 2] = left + runs[run, 1], left + runs[run, 2]
        ends[parent[run] + 1] += 1
    return components


@exact_inner
def _median(values: Array, count: int) -> float:
    """The median of values[:count], which it reorders, by a selection free of branches."""
    low, high, middle = 0, count, count // 2
    while high - low > 1:
        a, b, c = values[low], values[(low + high) // 2], values[high - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        below = low
        for k in range(low, high):
            value = values[k]
            values[k], values[below] = values[below], value
            below += value < pivot
        if middle < below:
            high = below
        elif below > low:
            low = below
        else:  # The pivot is the least value: set its copies aside.
            for k in range(low, high):
                value = values[k]
                values[k], values[below] = values[below], value
                below += value <= pivot
            if middle < below:
                break
            low = below
    if count % 2:
        return values[middle]
    lower = values[0]
    for k in range(1, middle):
        lower = max(lower, values[k])
    return (lower + values[middle]) / np.float32(2)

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
    residual = np.zeros_like(other)
    arguments = (cells, guide, other, valid, float(step), float(offset), residual)
    in_parallel(_subtract_medians, len(cells), *arguments, work=20 * other.size)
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
def _subtract_medians(
    start: int,
    stop: int,
    cells: Array,
    guide: Array,
    other: Array,
    valid: Mask,
    step: float,
    offset: float,
    residual: Array,
) -> None:
    for cell in range(start, stop):
        top, bottom, left, right = cells[cell]
        rows, columns = bottom - top, right - left
        keys = np.zeros((rows, columns), np.int32)
        for i in range(rows):
            key, known = keys[i], valid[top + i, left:right]
            for channel in range(len(guide)):
                line = guide[channel, top + i, left:right]
                for j in range(columns):
                    # Neighbours differ by far fewer levels than this factor.
                    level = np.int64(np.floor(line[j] / step + offset))
                    key[j] = (key[j] * 1000003 + level) & 0x7FFFFFFF
            for j in range(columns):
                key[j] = key[j] if known[j] else _LEFT_OUT
        runs, bounds = _component_runs(keys)
        values = np.empty(rows * columns, other.dtype)
        for channel in range(len(other)):
            source = other[channel, top:bottom, left:right]
            target = residual[channel, top:bottom, left:right]
            for component in range(len(bounds) - 1):
                count = 0
                for run in range(bounds[component], bounds[component + 1]):
                    for j in range(runs[run, 1], runs[run, 2]):
                        values[count] = source[runs[run, 0], j]
                        count += 1
                if count > 1:
                    middle = _median(values, count)
                    for run in range(bounds[component], bounds[component + 1]):
                        for j in range(runs[run, 1], runs[run, 2]):
                            target[runs[run, 0], j] = source[runs[run, 0], j] - middle


@exact_inner
def _component_runs(keys: Array) -> tuple[Array, Array]:
    """Runs of equal keys as (row, first, end), sorted by component, and where each one starts."""
    rows, columns = keys.shape
    runs = np.empty((keys.size, 3), np.int32)
    parent = np.empty(keys.size, np.int32)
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
            while above < row_start and runs[above, 2] < first:
                above += 1
            touching = above
            while touching < row_start and runs[touching, 1] <= j:
                if keys[i - 1, runs[touching, 1]] == key:
                    joined = touching
                    while parent[joined] != joined:
                        parent[joined] = parent[parent[joined]]
                        joined = parent[joined]
                    parent[max(root, joined)] = min(root, joined)
                    root = min(root, joined)
                touching += 1
            count += 1
        above = row_start
    # A parent always comes before its child, so one pass numbers the components.
    components = 0
    ends = np.zeros(count + 2, np.int32)
    for run in range(count):
        if parent[run] == run:
            parent[run] = components
            components += 1
        else:
            parent[run] = parent[parent[run]]
        ends[parent[run] + 2] += 1
    for component in range(components):
        ends[component + 2] += ends[component + 1]
    ordered = np.empty((count, 3), np.int32)
    for run in range(count):
        place = ends[parent[run] + 1]
        for field in range(3):
            ordered[place, field] = runs[run, field]
        ends[parent[run] + 1] += 1
    return ordered, ends[: components + 1]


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

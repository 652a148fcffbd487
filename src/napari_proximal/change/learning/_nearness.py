"""How near each cell is to a mark, by a way that crosses few edges (Criminisi and others 2008)."""

import numpy as np

from napari_proximal._core import Array, Mask, kernel

REACH = 64  # Cells.


def nearness(marked: Mask, contrasts: Array, logits: Array) -> Array:
    """1 on `marked`, falling to 0 at a geodesic distance of `REACH`.

    A step costs more across the `contrasts` of either date, and across the edges of the map's
    `logits`. None costs under 1, so that nothing further off has any effect, and tiles agree.
    """
    distance = np.where(marked, np.float32(0), np.float32(REACH))
    if marked.any():
        costs = 6 * contrasts.max(0) - 0.8
        costs[0, :-1] += 2 * np.abs(np.diff(logits, axis=0))
        costs[1, :, :-1] += 2 * np.abs(np.diff(logits, axis=1))
        np.maximum(costs, 1, out=costs)
        for _ in range(2):
            _sweep(distance, *costs.astype(np.float32, copy=False))
    return 1 - distance / np.float32(REACH)


@kernel
def _sweep(distance: Array, down: Array, across: Array) -> None:
    rows, columns = distance.shape
    slant = np.float32(0.5**0.5)
    for k in range(2 * rows):
        i, source = (k, k - 1) if k < rows else (2 * rows - 1 - k, 2 * rows - k)
        line, side = distance[i], across[i]
        if 0 <= source < rows:
            other, step = distance[source], down[min(i, source)]
            for j in range(columns):
                line[j] = min(line[j], other[j] + step[j])
            for j in range(1, columns):
                line[j] = min(line[j], other[j - 1] + slant * (step[j - 1] + side[j - 1]))
            for j in range(columns - 1):
                line[j] = min(line[j], other[j + 1] + slant * (step[j + 1] + side[j]))
        for j in range(1, columns):
            line[j] = min(line[j], line[j - 1] + side[j - 1])
        for j in range(columns - 2, -1, -1):
            line[j] = min(line[j], line[j + 1] + side[j])

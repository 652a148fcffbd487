"""How near each cell is to a mark, by a way that crosses few edges (Criminisi and others 2008)."""

import numpy as np

from napari_proximal._core import Array, Mask, kernel
from napari_proximal.change._filters import smooth

REACH = 64  # Cells.
_DAB = 0.35  # The marked share of the ground around the middle of a small dab.


def costs(contrasts: Array, logits: Array) -> Array:
    """Of a step down and across: more over `contrasts`, and over the edges of the map's `logits`.

    None costs under 1, so that nothing beyond `REACH` has any effect, and tiles agree.
    """
    steps = 6 * contrasts - 0.8
    steps[0, :-1] += 4 * np.abs(np.diff(logits, axis=0))
    steps[1, :, :-1] += 4 * np.abs(np.diff(logits, axis=1))
    return np.maximum(steps, 1, out=steps)


def nearness(marked: Array, walls: Mask, costs: Array) -> Array:
    """1 on a dab, falling to 0 at a geodesic distance of `REACH`, or beyond `walls`.

    `marked` is the share of each cell that is marked. A speck counts for less than a dab.
    """
    if not marked.any():
        return marked
    distance = REACH * (1 - (marked > 0) * np.minimum(smooth(marked, 2) / _DAB, 1))
    down, across = np.where(walls, np.float32(REACH), costs)
    for _ in range(2):
        _sweep(distance, down, across)
    return 1 - distance / REACH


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

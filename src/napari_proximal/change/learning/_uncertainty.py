"""Finding where a mark would teach the most."""

import math
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter

from napari_proximal._core import Array
from napari_proximal.change._filters import reach, smooth

_SEARCHED_PIXELS = 1_000_000


def least_sure(score: Any, threshold: float, marks: Array | None) -> tuple[int, int] | None:
    """The middle of the widest area, away from marks, whose score is near the threshold.

    A single pixel would not do: the rim of every region, however sure, crosses the threshold.
    """
    step = math.ceil(math.sqrt(math.prod(score.shape) / _SEARCHED_PIXELS))
    coarse = np.asarray(score[::step, ::step])
    doubt = np.nan_to_num(1 / (1 + ((coarse - threshold) / 0.05) ** 2))
    is_open = ~np.isnan(coarse)
    if marks is not None:
        marked = np.zeros(coarse.shape, bool)
        marked[tuple(index // step for index in np.nonzero(marks))] = True
        is_open &= ~maximum_filter(marked, 2 * math.ceil(8 / step) + 1)
    if not is_open.any():
        return None
    # No doubt lies past the frame, so a place with ground all around it is preferred.
    margin = reach(3)
    around = smooth(np.pad(doubt * is_open, margin), 3)[margin:-margin, margin:-margin]
    row, column = np.unravel_index(np.argmax(np.where(is_open, around, -1)), coarse.shape)
    return int(row) * step, int(column) * step

"""The contrast limits of a new layer."""

import math
from typing import Any

import numpy as np

from napari_proximal._core import Array

_TAIL = 1e-4
_SLACK = 0.3  # Of the contrast's range. A deblurred photograph's edges overshoot by less.
_MOST_VALUES = 4_000_000
_WINDOW = 1024


def fitted_limits(
    limits: tuple[float, float], source: Any, result: Any, axes: int, is_tight: bool = False
) -> tuple[float, float]:
    """The source's limits, each moved out if the result reaches much further than the source did.

    Deconvolution gathers light into peaks, and takes haze away. Both arrays have `axes` spatial
    axes first, over the same ground. If `is_tight`, any excess moves a limit.
    """
    is_lazy = not isinstance(result, np.ndarray)
    before, after = (_sample(_middle(a, axes) if is_lazy else a) for a in (source, result))
    if not (before.size and after.size):
        return limits
    (low, high), slack = limits, 0 if is_tight else _SLACK * (limits[1] - limits[0])
    (was_low, was_high), (lowest, highest) = (
        np.quantile(before, (_TAIL, 1 - _TAIL)),
        np.quantile(after, (_TAIL, 1 - _TAIL)),
    )
    if highest > max(high, was_high) + slack:
        # A source that the user left partly saturated gives a result that is as much so.
        high = float(min(highest, np.quantile(after, max(float(np.mean(before <= high)), 0.5))))
    if lowest < min(low, was_low) - slack:
        low = float(max(lowest, np.quantile(after, min(float(np.mean(before < low)), 0.5))))
    return min(low, limits[0]), max(high, limits[1])


def signed_limits(array: Any) -> tuple[float, float]:
    """Limits centred on zero, which show all but the rarest values."""
    sizes = np.abs(_sample(array))
    reach = float(np.quantile(sizes, 0.998) or sizes.max() or 1) if sizes.size else 1.0
    return -reach, reach


def _middle(array: Any, axes: int) -> Any:
    ends = (max(side - _WINDOW, 0) // 2 for side in array.shape[axes - 2 : axes])
    return array[(*[slice(None)] * (axes - 2), *(slice(end, end + _WINDOW) for end in ends))]


def _sample(array: Any) -> Array:
    """The known values, thinned along the two longest axes if there are many."""
    step = math.ceil(math.sqrt(array.size / _MOST_VALUES))
    longest = np.argsort(array.shape)[-2:]
    part = array[tuple(slice(None, None, step if k in longest else 1) for k in range(array.ndim))]
    # For each thread that computes in parallel, dask starts a pool that it never ends.
    part = part.compute(scheduler="synchronous") if hasattr(part, "compute") else part
    return np.ma.masked_invalid(part.astype(float)).compressed()

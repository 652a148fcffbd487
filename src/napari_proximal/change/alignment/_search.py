"""A first guess at the alignment, from reduced pictures of the whole dates."""

import math
from collections.abc import Iterator

import numpy as np

from napari_proximal._core import Array
from napari_proximal.change._filters import slopes, smooth
from napari_proximal.change._ticks import Tick
from napari_proximal.change.alignment._dates import ArrayDate, Readable
from napari_proximal.change.alignment._matching import best_shift, brightness, orientation
from napari_proximal.change.alignment._motion import move
from napari_proximal.change.alignment._resampling import warp

_THUMBNAIL = 128
_STRIP_PIXELS = 2_000_000


def overview(date: Readable, factor: int, tick: Tick) -> Array:
    """The brightness of `date`, in means of blocks of `factor` × `factor` pixels."""
    rows, columns = (max(n // factor, 1) for n in date.size)
    high, wide = (min(n, factor) for n in date.size)
    strip, parts = max(_STRIP_PIXELS // (date.size[1] * factor), 1), []
    for top in range(0, rows, strip):
        tick()
        span = slice(top * high, min(top + strip, rows) * high)
        plane = date.floats(span, slice(0, columns * wide)).mean(0, dtype=np.float64)
        known = ~np.isnan(plane)
        if known.all():
            parts.append(_block_sums(plane, high, wide) / (high * wide))
            continue
        sums, counts = (_block_sums(x, high, wide) for x in (np.where(known, plane, 0), known))
        parts.append(np.where(2 * counts > high * wide, sums / np.maximum(counts, 1), np.nan))
    return brightness(np.vstack(parts)[None])


def _block_sums(plane: Array, high: int, wide: int) -> Array:
    lines = plane.reshape(-1, high, plane.shape[1]).sum(1)
    return sum((lines[:, k::wide] for k in range(1, wide)), lines[:, ::wide])


def rescaled(matrix: Array, first: float, second: float) -> Array:
    """The same map, for dates with `first` and `second` times as many pixels to a side."""
    linear = matrix[:, :2] * second / first
    return np.c_[
        linear, second * (matrix[:, 2] + 0.5 - matrix[:, :2].sum(1) / 2) - 0.5 + linear.sum(1) / 2
    ]


def guess_shift(field: Array, second: Array, linear: Array) -> tuple[Array, float]:
    """The best map with this linear part, and its clarity. `field` is the first's orientation."""
    corners = np.array([(i, j) for i in (0, second.shape[0]) for j in (0, second.shape[1])])
    reached = corners @ np.linalg.inv(linear).T
    low = np.floor(reached.min(0))
    shape = tuple(int(n) for n in np.ceil(reached.max(0) - low))
    matrix = np.c_[linear, linear @ low]
    upright = warp(second, matrix, shape)
    shift, clarity = best_shift(field, orientation(upright))
    return np.c_[linear, move(matrix, shift)], clarity


def guess_turn_and_zoom(first: Array, second: Array, tick: Tick) -> list[Array]:
    """The few most promising maps among many turns and scales."""
    ratio = math.sqrt(second.size / first.size)
    found = []
    # Either the pixels of the dates are about the same size, or their frames are.
    for usual in [1.0, ratio] if abs(math.log(ratio)) > 0.03 else [1.0]:
        extents = math.sqrt(first.size), math.sqrt(second.size) / usual
        reduction = max(min(extents) / _THUMBNAIL, max(extents) / (2 * _THUMBNAIL))
        factors = max(round(reduction), 1), max(round(reduction * usual), 1)
        small = [
            overview(ArrayDate(plane[None]), factor, tick)
            for plane, factor in zip((first, second), factors, strict=True)
        ]
        field = orientation(small[0])
        for linear in _turns_and_zooms():
            tick()
            matrix, clarity = guess_shift(field, small[1], linear * usual * factors[0] / factors[1])
            found.append((clarity, rescaled(matrix, *factors)))
            if clarity > 15:
                return [found[-1][1]]
    return [matrix for _, matrix in sorted(found, key=lambda item: -item[0])[:3]]


def _turns_and_zooms() -> Iterator[Array]:
    """Any turn at one scale, and small turns at scales from a half to two; mild ones first."""
    choices = {(turn, 0) for turn in range(-177, 183, 3)}
    choices |= {(turn, zoom) for turn in range(-9, 10, 3) for zoom in range(-4, 5)}
    choices |= {(0, zoom) for zoom in range(-12, 13)}
    for turn, zoom in sorted(choices, key=lambda c: (abs(c[0]) + 3 * abs(c[1]), c)):
        cos, sin = math.cos(math.radians(turn)), math.sin(math.radians(turn))
        yield 2 ** (zoom / 12) * np.array([[cos, -sin], [sin, cos]])


def detail(plane: Array) -> tuple[float, float]:
    """The share of a picture that holds more than noise, and how evenly its detail is spread."""
    known = ~np.isnan(plane)
    if not known.any():
        return 0.0, 0.0
    filled = np.where(known, plane, 0)
    fine, coarse = (np.hypot(*slopes(smooth(filled, sigma))) for sigma in (1, 3))
    # Under this smoothing, white noise keeps an eighth of its gradient.
    structured = coarse[known] > 0.3 * np.median(fine[known]) + 1e-4
    quiet, busy = np.percentile(smooth(fine, 7)[known], (15, 85))
    return float(structured.mean()), float(quiet / busy) if busy > 0 else 0.0

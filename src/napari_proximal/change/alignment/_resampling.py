"""Reading the second date on the grid of the first."""

import math

import numpy as np

from napari_proximal._core import Array, Mask, Shape, exact_inner, exact_kernel, in_parallel
from napari_proximal.change.alignment._alignment import Alignment, field_pitch

# A pixel that falls no further than this outside the second date takes the value at its edge.
_OVERHANG = 1.5


def source_window(
    alignment: Alignment, origin: Shape, shape: Shape, size: Shape
) -> tuple[slice, slice]:
    """The part of a second date of `size` that a window of the first needs. Never empty."""
    corners = [(origin[0] + i, origin[1] + j, 1) for i in (0, shape[0]) for j in (0, shape[1])]
    places = alignment.matrix @ np.transpose(corners)
    margin = 3 + (0 if alignment.field is None else np.abs(alignment.field).max())
    low = np.clip(places.min(1) - margin, 0, np.subtract(size, 1)).astype(int)
    high = np.clip(places.max(1) + margin + 1, low + 1, size).astype(int)
    return slice(int(low[0]), int(high[0])), slice(int(low[1]), int(high[1]))


def resample(
    alignment: Alignment, source: Array, origin: Shape, shape: Shape, source_origin: Shape = (0, 0)
) -> Array:
    """A window of the first date's grid, filled from the second by cubic interpolation.

    `source` is the (channels, rows, columns) part of the second date at `source_origin`. A
    pixel is NaN if it falls outside, or if its nearest pixel is NaN.
    """
    if alignment.is_identity and origin == source_origin and source.shape[1:] == shape:
        return source
    matrix = alignment.matrix.astype(np.float64)
    matrix[:, 2] -= source_origin
    field = np.zeros((2, 0, 0)) if alignment.field is None else alignment.field
    out = np.empty((len(source), *shape), source.dtype)
    source, done = np.ascontiguousarray(source), np.zeros((shape[0], 2), np.intp)
    if not field.size and np.array_equal(matrix[:, :2], np.eye(2)):
        y, x = matrix[:, 2] + origin

        def shift(start: int, stop: int) -> None:
            _shift(start, stop, source, y, x, np.empty(shape[1] + 3), done, out)

        in_parallel(shift, shape[0], work=4 * out.size)
    arguments = (source, matrix, field, field_pitch(alignment), *origin, done, out)
    in_parallel(_resample, shape[0], *arguments, work=16 * out.size)
    return out


def within_frame(alignment: Alignment, origin: Shape, shape: Shape, size: Shape) -> Mask:
    """The pixels of a window that fall on a second date of `size`, and do not overhang it."""
    rows, columns = np.ogrid[origin[0] : origin[0] + shape[0], origin[1] : origin[1] + shape[1]]
    inside = np.ones(shape, bool)
    for (a, b, c), length in zip(alignment.matrix, size, strict=True):
        inside &= (a * rows >= -0.1 - c - b * columns) & (
            a * rows <= length - 0.9 - c - b * columns
        )
    return inside


def warp(plane: Array, matrix: Array, shape: Shape) -> Array:
    """One whole plane, resampled by a 2×3 matrix."""
    return resample(Alignment(shape, tuple(matrix.ravel())), plane[None], (0, 0), shape)[0]


@exact_inner
def _cubic_weights(t: float) -> tuple[float, float, float, float]:
    """Keys' interpolating kernel at the four samples around an offset t in [0, 1)."""
    return (
        ((2 - t) * t - 1) * t / 2,
        ((3 * t - 5) * t * t + 2) / 2,
        ((4 - 3 * t) * t + 1) * t / 2,
        (t - 1) * t * t / 2,
    )


@exact_kernel
def _shift(
    start: int, stop: int, source: Array, y: float, x: float, line: Array, done: Array, out: Array
) -> None:
    """Fill `out`, which starts at (y, x), with one set of weights, and note the columns `done`.

    It leaves the ends, and any row near the frame or a hole, to the general formula.
    """
    top, column = math.floor(y), math.floor(x)
    first, end = max(1 - column, 0), min(source.shape[2] - 2 - column, out.shape[2])
    if end <= first:
        return
    (p, q, r, s), (a, b, c, d) = _cubic_weights(y - top), _cubic_weights(x - column)
    left = np.uint64(column + first - 1)
    for i in range(max(start, 1 - top), min(stop, source.shape[1] - 2 - top)):
        row, holes = top + i, 0
        for channel in range(len(source)):
            block, target = source[channel, row - 1 :], out[channel, i, first:]
            for j in range(end - first + 3):
                k = left + np.uint64(j)
                line[j] = p * block[0, k] + q * block[1, k] + r * block[2, k] + s * block[3, k]
            for j in range(end - first):
                value = a * line[j] + b * line[j + 1] + c * line[j + 2] + d * line[j + 3]
                target[j] = value
                holes += value != value
        if not holes:
            done[i, 0], done[i, 1] = first, end


@exact_kernel
def _resample(
    start: int,
    stop: int,
    source: Array,
    matrix: Array,
    field: Array,
    pitch: Array,
    top: int,
    left: int,
    done: Array,
    out: Array,
) -> None:
    last_row, last_column = source.shape[1] - 1, source.shape[2] - 1
    for i in range(start, stop):
        first, end = done[i, 0], done[i, 1]
        for j in range(out.shape[2]):
            if first <= j < end:
                continue
            y = matrix[0, 0] * (top + i) + matrix[0, 1] * (left + j) + matrix[0, 2]
            x = matrix[1, 0] * (top + i) + matrix[1, 1] * (left + j) + matrix[1, 2]
            if field.size:
                u = min(max((top + i) * pitch[0], 0.0), field.shape[1] - 1)
                v = min(max((left + j) * pitch[1], 0.0), field.shape[2] - 1)
                p, q = min(int(u), field.shape[1] - 2), min(int(v), field.shape[2] - 2)
                for m in range(2):
                    for n in range(2):
                        share = (1 - abs(u - p - m)) * (1 - abs(v - q - n))
                        y += share * field[0, p + m, q + n]
                        x += share * field[1, p + m, q + n]
            if max(-y, -x, y - last_row, x - last_column) > _OVERHANG:
                for channel in range(len(source)):
                    out[channel, i, j] = np.nan
                continue
            y, x = min(max(y, 0.0), last_row), min(max(x, 0.0), last_column)
            row, column = int(y), int(x)
            down, (a, b, c, d) = _cubic_weights(y - row), _cubic_weights(x - column)
            before, after = max(column - 1, 0), min(column + 1, last_column)
            beyond = min(column + 2, last_column)
            for channel in range(len(source)):
                total = 0.0
                for m in range(4):
                    k = min(max(row + m - 1, 0), last_row)
                    total += down[m] * (
                        a * source[channel, k, before]
                        + b * source[channel, k, column]
                        + c * source[channel, k, after]
                        + d * source[channel, k, beyond]
                    )
                if np.isnan(total):  # Beside a hole: the nearest pixel, so that it does not grow.
                    total = source[channel, int(y + 0.5), int(x + 0.5)]
                out[channel, i, j] = total

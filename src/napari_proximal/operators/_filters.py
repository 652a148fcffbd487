"""Separable filters of planes, in float32. scipy's take ten times as long."""

from functools import lru_cache

import numpy as np

from napari_proximal._core import Array, in_parallel, kernel
from napari_proximal.operators._lanes import weighted_sum

_LANES = 64  # The columns that are summed at once.
_weighted_sum = weighted_sum(_LANES)


def correlated(
    image: Array, taps: Array, centre: int, gap: int = 1, every: int = 1, mirrors: bool = True
) -> Array:
    """Each plane, along both axes, with `taps` that lie `gap` pixels apart.

    Tap `centre` is on the pixel, and one pixel in `every` is kept along each axis. Past the frame
    the image is mirrored, which keeps the mean, or else zero.
    """
    rows, columns = image.shape[-2:]
    planes = np.ascontiguousarray(image, np.float32).reshape(-1, rows, columns)
    if columns < _LANES:
        planes = np.dstack([planes, np.zeros((len(planes), rows, _LANES - columns), np.float32)])
    count, _, width = planes.shape
    result = np.empty((count, -(-rows // every), width), np.float32)
    before, reach = centre * gap, (len(taps) - 1) * gap
    down, across = (_mirrored(size, before, reach - before) for size in (rows, columns))
    taps, spacing = np.array(taps, np.float32), 4 * gap * np.arange(len(taps))

    def band(first: int, last: int) -> None:
        line = np.empty(width + reach, np.float32)
        addresses = planes.ctypes.data, line.ctypes.data, result.ctypes.data
        sizes = count, rows, result.shape[1], columns, 4 * width
        how = before, gap, every, np.float32(mirrors), taps, spacing, down, across
        _correlate(first, last, *addresses, *sizes, *how, line, spacing.copy(), taps.copy())

    in_parallel(band, result.shape[1], work=result.size * len(taps) // 16)
    kept = np.ascontiguousarray(result[..., :columns:every])
    return kept.reshape(*image.shape[:-2], *kept.shape[1:])


@lru_cache(256)
def _mirrored(size: int, before: int, after: int) -> Array:
    return np.pad(np.arange(size), (before, after), "symmetric")


@kernel
def _correlate(
    first: int,
    last: int,
    source: int,
    middle: int,
    target: int,
    planes: int,
    rows: int,
    kept: int,
    columns: int,
    pitch: int,
    before: int,
    gap: int,
    every: int,
    outside: float,
    taps: Array,
    spacing: Array,
    down: Array,
    across: Array,
    line: Array,
    starts: Array,
    factors: Array,
) -> None:
    """Down from the address `source` into `line`, which is at `middle`, then across to `target`.

    Rows are `pitch` bytes long. The first tap lies `before` the pixel, and `outside` multiplies
    the mirrored samples. The last run of each row overlaps the one before it.
    """
    count, final = len(taps), pitch - 4 * _LANES
    for plane in range(planes):
        for row in range(first, last):
            for k in range(count):
                at = row * every + k * gap
                starts[k] = (plane * rows + down[at]) * pitch
                factors[k] = taps[k] if down[at] == at - before else taps[k] * outside
            for run in range(0, pitch, 4 * _LANES):
                at = run if run < final else final
                _weighted_sum(middle + 4 * before + at, source + at, starts, factors, 0, count)
            for k in range(len(across) - columns):
                at = k if k < before else k + columns
                line[at] = outside * line[before + across[at]]
            out = target + (plane * kept + row) * pitch
            for run in range(0, pitch, 4 * _LANES):
                at = run if run < final else final
                _weighted_sum(out + at, middle + at, spacing, taps, 0, count)

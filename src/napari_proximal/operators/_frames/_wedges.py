"""The windows that cut a cosine spectrum into the wedges of curvelets."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from napari_proximal._core import Array, inner, kernel

# Where the finest windows end, in units of the highest frequency. Past 1 they fold back.
_EDGE = 4 / 3


@dataclass(frozen=True)
class Wedge:
    """Entry targets[k] of the rectangle is weights[k] times entry sources[k] of the spectrum."""

    level: int
    rectangle: tuple[int, int]
    sources: Array
    targets: Array
    weights: Array


@lru_cache(1)
def cut_spectrum(rows: int, columns: int, levels: int) -> tuple[Array, list[Wedge]]:
    """The low-pass window, and the wedges from coarse to fine. Their squares add up to one."""
    shape = (rows, columns)
    low = np.outer(*(np.trim_zeros(_fall(size, levels)) for size in shape))
    total = np.zeros(shape)
    total[: low.shape[0], : low.shape[1]] = low**2
    wedges = []
    for level in range(levels, 0, -1):
        count = 2 ** ((levels - level + 1) // 2 + 1)
        order = [(0, index) for index in range(count)] + [(1, count - 1 - k) for k in range(count)]
        for axis, index in order:
            if wedge := _wedge(shape, level, axis, index, count):
                np.add.at(total.reshape(-1), wedge.sources, wedge.weights**2)
                wedges.append(wedge)
    # This differs from 1 only by rounding, and on images too narrow to hold every wedge.
    scale = 1 / np.sqrt(total)
    for wedge in wedges:
        wedge.weights[...] *= scale.reshape(-1)[wedge.sources]
    return low * scale[: low.shape[0], : low.shape[1]], wedges


def _wedge(shape: tuple[int, int], level: int, axis: int, index: int, count: int) -> Wedge | None:
    """Number `index` of the `count` wedges between `axis` and the diagonal, unless it is empty."""
    length, width = shape[axis], shape[1 - axis]
    # The window spans two steps of the angle, about its centre.
    ends = (index + np.array([-0.5, 1.5])) / count
    slopes = np.where(ends > 1, 1 / (2 - ends), ends) * width / length
    squares = [
        np.array([_fall(size, level), _fall(size, level - 1)]) ** 2 for size in (length, width)
    ]
    radii = np.count_nonzero(squares[0][1])
    room = int(radii * (radii * np.ptp(slopes) / 2 + 2))
    at, window = np.empty((2, room), np.int32), np.empty(room)
    size, span = _fill(length, width, radii, *slopes, *squares, count, index, at, window)
    if not size:
        return None
    sides = [int(at[0, size - 1] - at[0, 0]) + 1, span]
    # In a rectangle of these sides, no two frequencies of the wedge coincide.
    rows, columns = (fft.next_fast_len(sides[k], real=True) for k in (axis, 1 - axis))
    down, across = at[axis, :size], at[1 - axis, :size]
    sources, targets = np.empty((2, size), np.min_scalar_type(max(2**16, math.prod(shape))))
    _locate(down, across, *shape, rows, columns, sources, targets)
    return Wedge(level, (rows, columns), sources, targets, window[:size].copy())


@kernel
def _fill(
    length: int,
    width: int,
    radii: int,
    low_slope: float,
    high_slope: float,
    along: Array,
    beside: Array,
    count: int,
    index: int,
    at: Array,
    window: Array,
) -> tuple[int, int]:
    """List the frequencies of a wedge and its window there. Return their number, and its width.

    `along` and `beside` hold the squares of the two low-pass windows between which it lies.
    """
    size, span = 0, 0
    for radial in range(1, radii):
        begin = size
        for across in range(math.ceil(radial * low_slope), math.ceil(radial * high_slope)):
            side = abs(across)
            if radial == length or side == width or side >= beside.shape[1]:
                continue
            ring = along[1, radial] * beside[1, side] - along[0, radial] * beside[0, side]
            slope = across * length / (radial * width)
            angle = 2 - 1 / slope if slope > 1 else slope
            value = _step(abs(angle * count - index - 0.5)) * math.sqrt(max(ring, 0.0))
            if value > 1e-6:
                # The spectrum is odd about the highest frequency, and lacks a factor √2 at zero.
                value *= -1 if (radial > length) != (side > width) else 1
                window[size] = value if across else value * math.sqrt(2)
                at[0, size], at[1, size] = radial, across
                span = max(span, across - at[1, begin] + 1)
                size += 1
    return size, span


@kernel
def _locate(
    down: Array,
    across: Array,
    height: int,
    width: int,
    rows: int,
    columns: int,
    sources: Array,
    targets: Array,
) -> None:
    """Fold each frequency into the spectrum, and wrap it into the rectangle."""
    for k in range(down.size):
        row, column = height - abs(height - abs(down[k])), width - abs(width - abs(across[k]))
        sources[k] = row * width + column
        targets[k] = down[k] % rows * columns + across[k] % columns


def _fall(size: int, level: int) -> Array:
    """The low-pass window that `level` leaves, at each frequency up to the edge."""
    return _fall_from(int(_EDGE * size) + 1, _EDGE * size / 2 ** (level + 1))


@kernel
def _fall_from(count: int, start: float) -> Array:
    window = np.empty(count)
    for k in range(count):
        window[k] = _step(k / start - 1)
    return window


@inner
def _step(t: float) -> float:
    """From 1 at t ≤ 0 to 0 at t ≥ 1, with step(t)² + step(1 − t)² = 1."""
    if t <= 0 or t >= 1:
        return 1.0 if t <= 0 else 0.0
    return math.cos(math.pi / 2 * t * t * (3 - 2 * t))

"""The windows that cut a cosine spectrum into the wedges of curvelets."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from napari_proximal._core.types import Array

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


@lru_cache(2)
def cut_spectrum(rows: int, columns: int, levels: int) -> tuple[Array, list[Wedge]]:
    """The low-pass window, and the wedges from coarse to fine. Their squares add up to one."""
    shape = (rows, columns)
    reach = _EDGE / 2**levels
    low = np.outer(*(_fall(np.arange(int(reach * size) + 1) / size, reach) for size in shape))
    total = np.zeros(shape)
    total[: low.shape[0], : low.shape[1]] = low**2
    wedges = [
        wedge
        for level in range(levels, 0, -1)
        for wedge in _corona(shape, level, 2 ** ((levels - level + 1) // 2 + 1))
    ]
    for wedge in wedges:
        np.add.at(total.reshape(-1), wedge.sources, wedge.weights**2)
    scale = total**-0.5
    for wedge in wedges:
        wedge.weights[...] *= scale.reshape(-1)[wedge.sources]
    return low * scale[: low.shape[0], : low.shape[1]], wedges


def _corona(shape: tuple[int, int], level: int, count: int) -> Iterator[Wedge]:
    """The wedges of one level: `count` between each axis and the diagonal."""
    reach = 2 * _EDGE / 2**level
    for axis in (0, 1):
        length, width = shape[axis], shape[1 - axis]
        radial = np.arange(1, int(reach * length) + 1)[:, None]
        for index in range(count) if axis == 0 else range(count - 1, -1, -1):
            # The window spans two steps of the angle, about its centre.
            ends = (index + np.array([-0.5, 1.5])) / count
            slopes = np.where(ends > 1, 1 / (2 - ends), ends) * width / length
            first = np.ceil(radial * slopes[0]).astype(int)
            across = first + np.arange(int(radial.max(initial=0) * np.ptp(slopes)) + 1)
            u, v = radial / length, across / width
            angle = np.where(v > u, 2 - u / np.maximum(v, u), v / u)
            window = _step(np.abs(angle * count - index - 0.5)) * _ring(u, v, level)
            # Past the highest frequency the spectrum is odd, and at it, zero.
            window *= np.sign(length - radial) * np.sign(width - np.abs(across))
            # The orthonormal cosine transform divides frequency zero by √2.
            window *= np.where(across == 0, np.sqrt(2), 1)
            kept = np.abs(window) > 1e-6
            if kept.any():
                along = np.broadcast_to(radial, kept.shape)[kept]
                spans = kept.shape[1] - kept[:, ::-1].argmax(axis=1) - kept.argmax(axis=1)
                sides = [np.ptp(along) + 1, spans[kept.any(axis=1)].max()]
                order = slice(None, None, 1 - 2 * axis)
                yield _wrap(shape, level, (along, across[kept])[order], sides[order], window[kept])


def _wrap(
    shape: tuple[int, int], level: int, at: tuple[Array, ...], sides: list[int], window: Array
) -> Wedge:
    """Lay the frequencies `at` in a rectangle of at least `sides`, where no two coincide."""
    rows, columns = (fft.next_fast_len(int(side), real=True) for side in sides)
    down, across = (size - np.abs(size - np.abs(k)) for k, size in zip(at, shape, strict=True))
    sources, targets = down * shape[1] + across, at[0] % rows * columns + at[1] % columns
    index = np.min_scalar_type(max(2**32 - 1, shape[0] * shape[1]))
    return Wedge(level, (rows, columns), sources.astype(index), targets.astype(index), window)


def _ring(u: Array, v: Array, level: int) -> Array:
    """What lies between two nested square low-pass windows."""
    reach = _EDGE / 2**level
    inner = _fall(u, reach) * _fall(v, reach)
    outer = _fall(u, 2 * reach) * _fall(v, 2 * reach)
    return np.sqrt(np.maximum(outer**2 - inner**2, 0))


def _fall(frequency: Array, reach: float) -> Array:
    """1 up to half of `reach`, and 0 from `reach` on."""
    return _step(2 * np.abs(frequency) / reach - 1)


def _step(t: Array) -> Array:
    """From 1 at t ≤ 0 to 0 at t ≥ 1, with step(t)² + step(1 − t)² = 1."""
    t = np.clip(t, 0, 1)
    return np.sin(np.pi / 2 * (1 - t * t * (3 - 2 * t)))

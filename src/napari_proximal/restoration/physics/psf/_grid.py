"""The periodic grid, a little wider than a picture, on which its blur is estimated in float32."""

import numpy as np
from scipy import fft

from napari_proximal._core import Array, Shape
from napari_proximal.operators import laplacian_symbol


def grid_for(size: Shape, kernel: Shape) -> Shape:
    return tuple(fft.next_fast_len(n + k + 2, real=True) for n, k in zip(size, kernel, strict=True))


def wrapped_smoothly(values: Array, grid: Shape) -> Array:
    """Continued over the grid by ramps from each side to the opposite one."""
    for side in grid:
        ramp = np.linspace(0, 1, side - len(values) + 2, dtype=np.float32)[1:-1, None]
        values = np.vstack([values, values[-1] * (1 - ramp) + values[0] * ramp]).T
    return np.ascontiguousarray(values)


def _places(shape: Shape | list[int], grid: Shape) -> tuple[Array, ...]:
    return np.ix_(*((np.arange(k) - k // 2) % n for k, n in zip(shape, grid, strict=True)))


def around_origin(values: Array, shape: Shape | list[int]) -> Array:
    return np.asarray(values[_places(shape, values.shape)])


def response_of(psf: Array, grid: Shape) -> Array:
    placed = np.zeros(grid, np.float32)
    placed[_places(psf.shape, grid)] = psf
    return np.asarray(fft.rfft2(placed))


def laplacian_on(grid: Shape) -> Array:
    angles = [2 * np.pi * fft.fftfreq(grid[0]), 2 * np.pi * fft.rfftfreq(grid[1])]
    return laplacian_symbol(angles, (1, 1)).astype(np.float32)

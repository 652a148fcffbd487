"""The gradient, its adjoint and the shrinkage of a vector field, compiled for ADMM."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_proximal._core import Array, Mask, Shape, inner, kernel, run_together, split


class Differences:
    """∇ and ∇* on arrays (channels, *space), with two or three spatial axes.

    With `wrap`, the last difference of each line goes round to its first sample. `active`, which
    broadcasts to a field along all but its last axis, marks the differences that penalties see.
    """

    def __init__(
        self,
        shape: Shape,
        dtype: np.dtype[Any],
        spacing: Sequence[float],
        *,
        wrap: bool = False,
        active: Mask | None = None,
    ) -> None:
        self.field_shape, self.dtype = (len(spacing), *shape), dtype
        space = np.array(shape[1:])
        strides = np.array([np.prod(space[axis + 1 :]) for axis in range(len(space))])
        rows = int(np.prod(space[:-1]))
        # The place in `active` of each row of the field.
        marks = np.ones((1, shape[-1]), bool) if active is None else active
        firsts = np.arange(0, marks.size, shape[-1], dtype=np.uint64).reshape(marks.shape[:-1])
        starts = np.broadcast_to(firsts, self.field_shape[:-1]).reshape(len(space), -1, rows)
        self._marks = marks.astype(np.uint8).ravel(), starts.copy()
        self._grid = space, strides, (1 / np.array(spacing)).astype(dtype), wrap
        self._bands = [
            (a, b, np.empty(shape[-1], dtype), np.empty(shape[-1], dtype))
            for a, b in split(rows, 2 * int(np.prod(shape)))
        ]

    def field(self) -> Array:
        return np.zeros(self.field_shape, self.dtype)

    def update(
        self, t: Array, y: Array, u: Array, mix: Sequence[float], less: float, radius: float
    ) -> None:
        """t = mix·(t, y, ∇u); then y = t − less·(t's active part, projected on a ball)."""
        numbers = *mix, less, max(radius, 1e-18)
        arrays = t.ravel(), y.ravel(), u.ravel()
        self._run(_update, *self._marks, *arrays, *map(self.dtype.type, numbers))

    def add_adjoint(self, y: Array, out: Array) -> None:
        """out += ∇*y."""
        self._run(_add_adjoint, y.ravel(), out.ravel(), False)

    def adjoint(self, y: Array, out: Array) -> None:
        """out = ∇*y."""
        self._run(_add_adjoint, y.ravel(), out.ravel(), True)

    def variation(self, u: Array) -> float:
        """Σ |∇u| over the active differences."""
        return float(sum(self._run(_variation, *self._marks, u.ravel())))

    def _run(self, function: Any, *args: Any) -> list[Any]:
        return run_together(function, [(*band, self._grid, *args) for band in self._bands])


Grid = tuple[Array, Array, Array, bool]


@inner
def _neighbour(grid: Grid, axis: int, place: int, step: int, wrap: bool) -> Any:
    """The place `step` samples further along `axis`. Past the end: round, or `place` itself."""
    size, stride = grid[0][axis], grid[1][axis]
    position = place // stride % size
    if 0 <= position + step < size:
        return np.uint64(place + step * stride)
    return np.uint64(place - step * (size - 1) * stride if wrap else place)


@inner
def _difference(grid: Grid, axis: int, u: Array, place: int, line: Array) -> None:
    """The forward difference along `axis` of the row that begins at `place`."""
    here, width, factor = np.uint64(place), len(line), grid[2][axis]
    if axis < len(grid[0]) - 1:
        there, count = _neighbour(grid, axis, place, 1, grid[3]), width
    else:
        there, count = np.uint64(place + 1), width - 1
        line[count] = factor * (u[place] - u[place + count]) if grid[3] else 0
    for j in range(np.uint64(count)):
        line[j] = factor * (u[there + j] - u[here + j])


@kernel
def _update(
    start: int,
    stop: int,
    line: Array,
    norms: Array,
    grid: Grid,
    marks: Array,
    starts: Array,
    t: Array,
    y: Array,
    u: Array,
    of_t: float,
    of_y: float,
    of_u: float,
    less: float,
    radius: float,
) -> None:
    axes, channels, rows = starts.shape
    width, real = np.uint64(len(line)), u.dtype.type
    for row in range(start, stop):
        norms[:] = 0
        for axis in range(axes):
            for c in range(channels):
                place = (c * rows + row) * len(line)
                at, mark = np.uint64(axis * len(u) + place), starts[axis, c, row]
                _difference(grid, axis, u, place, line)
                for j in range(width):
                    v = of_t * t[at + j] + of_y * y[at + j] + of_u * line[j]
                    t[at + j] = v
                    norms[j] += real(marks[mark + j]) * v * v
        for j in range(width):
            norms[j] = less * radius / np.sqrt(max(norms[j], radius * radius))
        for axis in range(axes):
            for c in range(channels):
                at = np.uint64(axis * len(u) + (c * rows + row) * len(line))
                mark = starts[axis, c, row]
                for j in range(width):
                    y[at + j] = t[at + j] * (real(1) - real(marks[mark + j]) * norms[j])


@kernel
def _variation(
    start: int,
    stop: int,
    line: Array,
    norms: Array,
    grid: Grid,
    marks: Array,
    starts: Array,
    u: Array,
) -> float:
    axes, channels, rows = starts.shape
    width, real, total = np.uint64(len(line)), u.dtype.type, 0.0
    for row in range(start, stop):
        norms[:] = 0
        for axis in range(axes):
            for c in range(channels):
                _difference(grid, axis, u, (c * rows + row) * len(line), line)
                mark = starts[axis, c, row]
                for j in range(width):
                    norms[j] += real(marks[mark + j]) * line[j] * line[j]
        along = real(0)
        for j in range(width):
            along += np.sqrt(norms[j])
        total += along
    return total


@kernel
def _add_adjoint(
    start: int, stop: int, line: Array, _: Array, grid: Grid, y: Array, out: Array, clear: bool
) -> None:
    # Without `wrap` the last difference of each line is zero, so going round does no harm.
    width, last = len(line), len(grid[0]) - 1
    for channel in range(0, len(out), grid[0][0] * grid[1][0]):
        for place in range(channel + start * width, channel + stop * width, width):
            if clear:
                out[place : place + width] = 0
            for axis in range(last + 1):
                factor, field, skip = grid[2][axis], axis * len(out), int(axis == last)
                if axis == last:
                    out[place] += factor * (y[field + place + width - 1] - y[field + place])
                here, at = np.uint64(place + skip), np.uint64(field + place + skip)
                before = _neighbour(grid, axis, field + place + skip, -1, True)
                for j in range(np.uint64(width - skip)):
                    out[here + j] += factor * (y[before + j] - y[at + j])

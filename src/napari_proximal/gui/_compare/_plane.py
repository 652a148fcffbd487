"""The displayed plane of a layer, sampled anywhere in the world.

Positions are (vertical, horizontal) world coordinates, and a box is [[top, left], [bottom, right]].
"""

from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_proximal._core import Array
from napari_proximal.gui._layers import axis_letter, record_of
from napari_proximal.gui._versions import world_units
from napari_proximal.io import Profile, Raster, array_raster, cropped, depth_axis

_LUMINANCE = np.array([0.2125, 0.7154, 0.0721], np.float32)


@dataclass(frozen=True, eq=False)
class Grid:
    """A lattice of cells: cell i has its centre at `origin + axes @ i`."""

    origin: Array
    axes: Array
    shape: tuple[int, int]

    @property
    def cell(self) -> Array:
        """The length of a cell's two sides."""
        return np.linalg.norm(self.axes, axis=0)

    @property
    def is_upright(self) -> bool:
        return bool(np.abs(self.axes[[0, 1], [1, 0]]).max() <= 1e-9 * self.cell.min())

    @property
    def corners(self) -> Array:
        rows, columns = self.shape
        return self.to_world(np.array([[0, 0], [0, columns], [rows, columns], [rows, 0]]) - 0.5)

    @property
    def box(self) -> Array:
        return np.array([self.corners.min(axis=0), self.corners.max(axis=0)])

    def to_world(self, cells: Array) -> Array:
        return cells @ self.axes.T + self.origin

    def to_cells(self, positions: Array) -> Array:
        return (positions - self.origin) @ np.linalg.inv(self.axes).T

    def part(self, start: Any, stop: Any, step: int = 1) -> "Grid":
        """Every `step`th cell from `start` up to `stop`."""
        rows, columns = (len(range(a, b, step)) for a, b in zip(start, stop, strict=True))
        return Grid(self.to_world(np.array(start)), self.axes * step, (rows, columns))

    def around(self, positions: Array) -> tuple[Array, Array]:
        """The start and stop of the cells whose centres the bounds of `positions` hold."""
        cells = self.to_cells(positions)
        start = np.ceil(cells.min(axis=0) - 1e-6).clip(0, self.shape)
        stop = np.floor(cells.max(axis=0) + 1 + 1e-6).clip(0, self.shape)
        return start.astype(int), stop.astype(int)


class Plane:
    """The plane that a layer shows: a raster for each of its levels, on a grid in the world.

    It is a snapshot that copies no pixel, and any thread may use it.
    """

    def __init__(self, layer: Any, viewer: Any) -> None:
        dims = viewer.dims
        self.name: str = layer.name
        self.rgb = bool(layer.rgb)
        self.dtype = np.dtype(layer.dtype)
        shown = [axis - (dims.ndim - layer.ndim) for axis in dims.displayed]
        if min(shown) < 0:
            raise ValueError(
                f"“{layer.name}” does not have both of the dimensions on display, so the layers "
                "have no plane in common. Put the axes back in their order."
            )
        letters = list(map(axis_letter, layer.axis_labels, layer.units))
        letters[shown[0]], letters[shown[1]] = "Y", "X"
        axes = "".join([*letters, "C"] if self.rgb else letters)
        levels = layer.data if layer.multiscale else [layer.data]
        self._levels = [array_raster(one, axes, f"“{layer.name}”", Profile()) for one in levels]
        finest = self._levels[0]

        units = _unit_factors(layer, viewer)
        point = np.asarray(dims.point[-layer.ndim :]) / units
        index = np.round(layer.world_to_data(point)).astype(int)
        index[shown] = 0
        stack = [axis for axis in range(layer.ndim) if axis not in shown]
        self._place = index[stack]
        self.is_shown = bool(((self._place >= 0) & (self._place < finest.stack)).all())
        bands = record_of(layer).band_axis
        deep = [k for k, axis in enumerate(stack) if finest.stack[k] > 1 and axis != bands]
        # Counted among the axes of the stack.
        self.depth_axis = deep[depth_axis("".join(finest.axes[k] for k in deep))] if deep else None

        ends = np.tile(index, (3, 1))
        ends[[1, 2], shown] = finest.size
        world = np.array([layer.data_to_world(end) * units for end in ends])[:, shown]
        self.grid = Grid(world[0], (world[1:] - world[0]).T / finest.size, finest.size)

    def sample(self, grid: Grid, *, exact: bool = False) -> Array:
        """The pixel under each cell, as (rows, columns, channels); NaN where there is none.

        Unless `exact`, a coarse grid reads from a coarse level of a pyramid.
        """
        steps = np.linalg.solve(self.grid.axes, grid.axes)
        start = self.grid.to_cells(grid.origin)
        rows, columns = np.arange(grid.shape[0])[:, None], np.arange(grid.shape[1])[None]
        # Upright grids keep their indices as one column and one row.
        positions = [
            np.atleast_2d(
                start[axis]
                + sum(
                    step * i
                    for step, i in zip(steps[axis], (rows, columns), strict=True)
                    if abs(step) > 1e-9
                )
            )
            for axis in (0, 1)
        ]
        return self._read(positions, 1.0 if exact else np.linalg.norm(steps, axis=0).min())

    def project(self, grid: Grid, *, exact: bool = False) -> Array:
        """As `sample`, but the maximum over all planes in depth."""
        values, plane = self.sample(grid, exact=exact), copy(self)
        plane._place = self._place.copy()
        for depth in range(
            0 if self.depth_axis is None else self._levels[0].stack[self.depth_axis]
        ):
            plane._place[self.depth_axis] = depth
            np.fmax(values, plane.sample(grid, exact=exact), out=values)
        return values

    def sample_at(self, positions: Array) -> Array:
        """The pixel under each of some world positions, as (positions, channels)."""
        return self._read(list(self.grid.to_cells(positions).T[:, None]), 1.0)[0]

    def _read(self, positions: list[Array], spacing: float) -> Array:
        level, factors = self._level(spacing)
        inside: Any = self.is_shown
        indices = []
        for position, factor, side in zip(positions, factors[-2:], level.size, strict=True):
            # The nudge keeps a cell that lies on the edge of two pixels from flipping between them.
            index = np.floor((position + 0.5) / factor + 1e-6).astype(np.intp)
            inside = inside & (index >= 0) & (index < side)
            indices.append(index.clip(0, side - 1))
        dtype = np.result_type(self.dtype, np.float32)
        if not inside.any():
            return np.full((*inside.shape, level.bands), np.nan, dtype)
        stride = max(int(spacing / factors[-2:].max()), 1)
        top, left = (int(index.min()) for index in indices)
        rows, columns = indices[0] - top, indices[1] - left
        part = cropped(level, top, left, (int(rows.max()) + 1, int(columns.max()) + 1))
        block = part.reduced(stride).read(tuple(map(int, self._place / factors[:-2])))
        picked = np.moveaxis(block, 0, -1)[rows // stride, columns // stride]
        values = np.ma.filled(picked.astype(dtype, copy=False), np.nan)
        values[~inside] = np.nan
        return values

    def _level(self, spacing: float) -> tuple[Raster, Array]:
        """The coarsest level whose pixels are no larger than `spacing`, and its shrink factors."""
        for level in reversed(self._levels):
            factors = np.divide(self._levels[0].spatial_shape, level.spatial_shape)
            if factors[-2:].max() <= spacing * 1.01:
                break
        return level, factors


def _unit_factors(layer: Any, viewer: Any) -> Array:
    """From the layer's units to the world's."""
    world = world_units(viewer)
    if world is None:
        return np.ones(layer.ndim)
    pairs = zip(layer.units, world[-layer.ndim :], strict=True)
    return np.array([1.0 if own == unit else (1 * own).to(unit).magnitude for own, unit in pairs])


def finer(first: Plane, second: Plane) -> Plane:
    """The plane with the smaller pixels; the first if they are alike."""
    return second if second.grid.cell.prod() < 0.999 * first.grid.cell.prod() else first


def common_box(first: Plane, second: Plane) -> Array:
    """The bounds of the ground that both planes cover."""
    for plane in (first, second):
        if not plane.is_shown:
            raise ValueError(f"“{plane.name}” has nothing on this plane. Move the slider.")
    # Two parallelograms are apart exactly when one lies beyond a side of the other.
    for one, other in ((first.grid, second.grid), (second.grid, first.grid)):
        cells = one.to_cells(other.corners) + 0.5
        if (cells.max(axis=0) <= 1e-6).any() or (cells.min(axis=0) + 1e-6 >= one.shape).any():
            raise ValueError(
                f"“{first.name}” and “{second.name}” do not overlap. "
                "Check their translation and scale."
            )
    boxes = np.array([first.grid.box, second.grid.box])
    return np.array([boxes[:, 0].max(axis=0), boxes[:, 1].min(axis=0)])


def colours_of(values: Array) -> Array:
    """Sampled values without their alpha; a fully transparent pixel is missing."""
    if values.shape[-1] == 4:
        return np.where(values[..., 3:] == 0, np.nan, values[..., :3])
    return values


def brightness(values: Array) -> Array:
    """One channel from sampled values: the luminance, if they are colours."""
    return values if values.shape[-1] == 1 else (colours_of(values) @ _LUMINANCE)[..., None]


def matched(first: Array, second: Array) -> tuple[Array, Array]:
    """Two samples with the same channels: colour beside grey gives way to its luminance."""
    if (first.shape[-1] == 1) != (second.shape[-1] == 1):
        return brightness(first), brightness(second)
    return colours_of(first), colours_of(second)

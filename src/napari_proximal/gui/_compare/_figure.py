"""The content of a figure, read from layers as the canvas shows them. Nothing here knows Qt."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_proximal._core import Array
from napari_proximal.gui._compare._frames import Look
from napari_proximal.gui._compare._plane import Grid, Plane, colours_of, common_box
from napari_proximal.gui._layers import record_of
from napari_proximal.gui._versions import world_units
from napari_proximal.io import (
    ClientMap,
    Curves,
    FigureContent,
    Georeference,
    Picture,
    check_figure_size,
    most_detailed,
    north_at,
    projection_of,
)


@dataclass(frozen=True, eq=False)
class FigureImage:
    """A snapshot of one image of the figure: a layer, or the layers that are its channels."""

    label: str
    planes: list[Plane]
    looks: list[Look]

    @classmethod
    def of(cls, label: str, layers: list[Any], viewer: Any) -> "FigureImage":
        return cls(label, [Plane(one, viewer) for one in layers], list(map(Look.of, layers)))

    def picture(self, grid: Grid, exact: bool, projected: bool) -> Picture:
        read = Plane.project if projected else Plane.sample
        values = [colours_of(read(plane, grid, exact=exact)) for plane in self.planes]
        limits: list[tuple[float, float]] = []
        palettes: list[Array] = []
        for plane, look in zip(self.planes, self.looks, strict=True):
            ramp = np.round(255 * np.linspace(0, 1, 1024) ** look.gamma)
            own = [np.outer(ramp, ink) for ink in np.eye(3)] if plane.rgb else [look.palette[:, :3]]
            limits += [look.limits] * len(own)
            palettes += own
        return Picture(self.label, np.concatenate(values, axis=-1), limits, palettes)


@dataclass(frozen=True, eq=False)
class FigureMap:
    """A change map, which a worker can `read`.

    `corners` are the positions in the world of its pixels (0, 0), (1, 0) and (0, 1).
    """

    read: Callable[[], ClientMap]
    corners: Array

    def to_world(self, pixels: Array) -> Array:
        return pixels @ (self.corners[1:] - self.corners[0]) + self.corners[0]


@dataclass(frozen=True, eq=False)
class FigurePlan:
    """What the user asks for. `crop`, `inset` and `line` are positions in the world.

    A `magnification` of 0 is no inset, and an `inset` of None is the most detailed part.
    `place` is that of the first image, for a north arrow and the projection.
    """

    images: list[FigureImage]
    crop: Array | None = None
    projected: bool = False
    one_contrast: bool = True
    magnification: int = 3
    inset: Array | None = None
    world_unit: tuple[float, str] | None = None
    difference: bool = False
    line: Array | None = None
    plots: list[Curves] = field(default_factory=list)
    changes: FigureMap | None = None
    has_chart: bool = False
    place: Georeference | None = None
    acquired: str = ""

    def grid(self) -> Grid:
        """Upright square cells, the size of the finest pixels, over the ground that all share."""
        if not self.images:
            raise ValueError("Tick at least one layer.")
        planes = [image.planes[0] for image in self.images]
        boxes = np.array([common_box(planes[0], plane) for plane in planes])
        fine = min((plane.grid for plane in planes), key=lambda grid: grid.cell.min())
        cell = fine.cell.min()
        rows, columns = np.ceil((fine.box[1] - fine.box[0]) / cell - 1e-6).astype(int).tolist()
        grid = Grid(fine.box[0] + cell / 2, cell * np.eye(2), (rows, columns))
        for bounds in (*boxes, *([] if self.crop is None else [self.crop])):
            grid = grid.part(*grid.around(bounds))
        if not all(grid.shape):
            raise ValueError("The crop holds nothing that all these layers cover. Choose another.")
        return grid

    def read(self, longest: int | None = None) -> tuple[FigureContent, Grid]:
        """The content at full resolution, or thinned to `longest` pixels for a preview."""
        grid = self.grid()
        check_figure_size(grid.shape, len(self.images) + self.difference)
        step = math.ceil(max(grid.shape) / longest) if longest else 1
        grid = grid.part((0, 0), grid.shape, step)
        images = _with_one_contrast(self.images) if self.one_contrast else self.images
        pictures = [image.picture(grid, step == 1, self.projected) for image in images]
        inset: Any = None
        if self.magnification and self.inset is None:
            inset = most_detailed(pictures[-1], self.magnification)
        elif self.magnification and self.inset is not None:
            inset = tuple(grid.to_cells(self.inset))
        unit = self.world_unit
        content = FigureContent(
            pictures,
            inset,
            self.magnification or 1,
            None if unit is None else (unit[0] * grid.cell[1], unit[1]),
            self.difference,
            None if self.line is None else grid.to_cells(self.line),
            self.plots,
        )
        return self._as_map(content, grid), grid

    def _as_map(self, content: FigureContent, grid: Grid) -> FigureContent:
        acquired, projection = self.acquired, ""
        if (changes := self.changes) is not None:
            found = changes.read()
            outlines = found.outlines.moved(lambda at: grid.to_cells(changes.to_world(at)))
            content = replace(
                content, outlines=outlines, chart=found.chart if self.has_chart else None
            )
            acquired = found.acquired
        if self.place is not None:
            own = self.images[0].planes[0].grid
            north = north_at(self.place, *own.to_cells(grid.box.mean(axis=0)))
            down, across = np.linalg.solve(grid.axes, own.axes @ north).tolist()
            content, projection = replace(content, north=(down, across)), projection_of(self.place)
        return replace(content, caption=f"{projection} {acquired}".strip())


def _with_one_contrast(images: list[FigureImage]) -> list[FigureImage]:
    """Give each channel the limits that span those of all images, so that none is saturated."""
    shared = []
    for image in images:
        alike = [other.looks for other in images if len(other.looks) == len(image.looks)]
        looks = []
        for look, peers in zip(image.looks, zip(*alike, strict=True), strict=True):
            lows, highs = zip(*(peer.limits for peer in peers), strict=True)
            looks.append(replace(look, limits=(min(lows), max(highs)), gamma=peers[0].gamma))
        shared.append(replace(image, looks=looks))
    return shared


def typed_unit(text: str, layer: Any, viewer: Any) -> tuple[float, str] | None:
    """As `world_unit`, from the width of one of the layer's pixels, such as "0.13 µm"."""
    if not text.strip():
        return None
    found = re.fullmatch(r"\s*(\d*[.,]?\d+(?:e-?\d+)?)\s*([^\d\s.,].*?)\s*", text)
    if not found or not (size := float(found[1].replace(",", "."))):
        raise ValueError("Give the pixel size as a number and a unit, such as 0.13 um.")
    return size / Plane(layer, viewer).grid.cell[1], found[2]


def world_unit(layer: Any, viewer: Any) -> tuple[float, str] | None:
    """The length that one unit of the canvas stands for, if the layer knows."""
    place, grid = record_of(layer).georeference, Plane(layer, viewer).grid
    if place is not None and place.on_earth:
        area = float(place.pixel_area(*np.divide(grid.shape, 2)))
        return math.sqrt(area / abs(np.linalg.det(grid.axes))), "m"
    unit = (world_units(viewer) or layer.units)[viewer.dims.displayed[-1] - viewer.dims.ndim]
    return (1.0, f"{unit:~}") if unit.is_compatible_with("m") else None

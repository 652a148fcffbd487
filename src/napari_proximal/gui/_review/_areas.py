"""Choosing an area: a layer, or a file of polygons, which is then drawn as a layer."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Shapes, Vectors
from qtpy.QtWidgets import QFileDialog, QHBoxLayout, QInputDialog, QWidget

from napari_proximal._core import Array
from napari_proximal.gui._layers import (
    LayerChoice,
    LayerRecord,
    Source,
    add_layer,
    mask_on,
    read_plane,
    record_of,
    values_on,
)
from napari_proximal.gui._parts import Panel, button
from napari_proximal.io import VECTOR_SUFFIXES, Polygons, polygon_layers, read_polygons

_MOST_SIDES = 50_000


def ask_for_polygons(parent: QWidget, title: str) -> str | None:
    """The name of a file and, if it has several, of one of its layers."""
    kinds = f"Polygons ({' '.join('*' + suffix for suffix in VECTOR_SUFFIXES)})"
    if not (name := QFileDialog.getOpenFileName(parent, title, "", kinds)[0]):
        return None
    return with_layer_chosen(parent, title, name)


def with_layer_chosen(
    parent: QWidget, title: str, name: str, or_points: bool = False
) -> str | None:
    if len(layers := polygon_layers(Path(name), or_points)) < 2:
        return name
    layer, is_chosen = QInputDialog.getItem(parent, title, "Which layer?", layers, 0, False)
    return f"{name}|layername={layer}" if is_chosen else None


class AreaChoice(QWidget):
    """A menu of layers, and a button for a file. `ground` gives the source that it lies on."""

    KINDS: tuple[Any, ...] = (Labels, Shapes, Image, Vectors)
    TIP = "A GeoPackage, Shapefile or GeoJSON in any projection."

    def __init__(
        self,
        panel: Panel,
        title: str,
        none: str,
        colour: str,
        ground: Callable[[], Source],
        reporting: Callable[[], AbstractContextManager[Any]],
        prefer: Callable[[Any], float] | None = None,
    ) -> None:
        super().__init__()
        self._viewer, self._title, self._colour = panel.viewer, title, colour
        self._ground, self._reporting = ground, reporting
        self.menu = LayerChoice(panel, self.KINDS, none=none, prefer=prefer)
        self.file = button("File…", self.TIP, self._ask)
        self.file.setFixedWidth(46)
        self.menu.setMinimumWidth(60)
        self.line = QHBoxLayout(self)
        self.line.setContentsMargins(0, 0, 0, 0)
        self.line.setSpacing(4)
        self.line.addWidget(self.menu, 1)
        self.line.addWidget(self.file)

    def load(self, path: str | Path) -> None:
        """Draw the polygons of a file, and choose them."""
        with self._reporting():
            self.draw(read_polygons(path))

    def draw(self, polygons: Polygons) -> None:
        ground = self._ground()
        sides = _sides(polygons.on_grid(ground.georeference, ground.shape).shapes)
        look = {"edge_color": self._colour, "edge_width": max(ground.shape) / 500}
        look |= {"name": polygons.name, "vector_style": "line", "opacity": 1}
        record = {"metadata": LayerRecord(polygons=polygons).as_metadata()}
        options = ground.placement() | look | record
        self.menu.layer = add_layer(self._viewer, (sides, options, "vectors"))

    def reader(self, source: Source) -> Callable[[], Any] | None:
        """A function, for a worker, that gives polygons, a raster, or an array on `source`."""
        layer = self.menu.layer
        if layer is None:
            return None
        if isinstance(layer, Vectors):
            if (polygons := record_of(layer).polygons) is None:
                raise ValueError(f"“{layer.name}” is lines, not an area. Choose another layer.")
            return lambda: polygons
        if isinstance(layer, Shapes):
            return mask_on(source, layer)
        own, path = record_of(layer).georeference, record_of(layer).path
        if path and isinstance(layer, Labels):  # Labels cannot hold the file's nodata.
            return lambda: path
        if own and source.georeference and own != source.georeference:
            other = read_plane(layer, self._viewer)
            return lambda: other.raster
        return partial(_flattened, values_on(source, layer))

    def _ask(self) -> None:
        with self._reporting():
            self._ground()
            if name := self._file():
                self.load(name)

    def _file(self) -> str | None:
        return ask_for_polygons(self, self._title)


def _flattened(read: Callable[[], Array]) -> Array:
    values = read()
    return values if values.ndim == 2 else np.abs(values).max(axis=-1)


def _sides(shapes: Array) -> Array:
    """As napari's vectors: a start and a step, in rows and columns."""
    import shapely

    rings = shapely.get_rings(shapely.get_parts(shapely.simplify(shapes, 0.25)))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    points = points[:, ::-1] - 0.5
    sides = np.stack([points[:-1], np.diff(points, axis=0)], axis=1)
    return sides[ring[:-1] == ring[1:]][:_MOST_SIDES]

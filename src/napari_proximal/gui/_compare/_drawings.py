"""The line and the region that the user draws to measure along and in."""

from typing import Any

import numpy as np
from napari.layers import Shapes
from qtpy.QtCore import QObject, Signal

from napari_proximal._core import Array
from napari_proximal.gui._compare._placement import Placement
from napari_proximal.gui._layers import LayerRecord, select
from napari_proximal.gui._parts import Owned, delayed
from napari_proximal.gui._versions import camera_of

_OPEN_SHAPES = ("line", "path")


class Drawings(Owned):
    """A Shapes layer, made when first needed. Its last line and its last closed shape count."""

    changed = Signal()

    def __init__(self, viewer: Any, parent: QObject) -> None:
        super().__init__(parent)
        self._viewer = viewer
        self._layer: Any = None
        self._selected: list[Any] = []
        self._is_drawing = self._was_added = False
        self._soon = delayed(self, self._settle)

    @property
    def line(self) -> Array | None:
        return self._last(is_open=True)

    @property
    def region(self) -> Array | None:
        return self._last(is_open=False)

    def draw(self, is_open: bool) -> None:
        """Hand the mouse over, to draw a line or a rectangle in place of the last one."""
        viewer = self._viewer
        if self._layer not in viewer.layers:
            self._selected = list(viewer.layers.selection)
            placement = Placement(viewer)
            self._layer = viewer.add_layer(
                Shapes(
                    ndim=placement.ndim,
                    name="Line and region",
                    metadata=LayerRecord(is_temporary=True).as_metadata(),
                    opacity=1,
                    **placement.units,
                )
            )
            self._layer.events.data.connect(self._on_data)
        layer = self._layer
        select(viewer, [layer])
        layer.selected_data = set(self._indices(is_open))
        layer.remove_selected()
        layer.current_edge_color, layer.current_face_color = "#22d3ee", "transparent"
        layer.current_edge_width = 2 / camera_of(viewer).zoom
        layer.mode = "add_line" if is_open else "add_rectangle"
        self._is_drawing, self._was_added = True, False

    def clear(self) -> None:
        self._soon.stop()
        layer, self._layer = self._layer, None
        if layer is not None:
            layer.events.data.disconnect(self._on_data)
            if layer in self._viewer.layers:
                was_selected = layer in self._viewer.layers.selection
                self._viewer.layers.remove(layer)
                select(self._viewer, self._selected if was_selected else [])
            self.changed.emit()

    def _indices(self, is_open: bool) -> list[int]:
        kinds = self._layer.shape_type if self._layer in self._viewer.layers else []
        return [index for index, kind in enumerate(kinds) if (kind in _OPEN_SHAPES) == is_open]

    def _last(self, is_open: bool) -> Array | None:
        if not (indices := self._indices(is_open)):
            return None
        layer, dims = self._layer, self._viewer.dims
        points = np.array([layer.data_to_world(point) for point in layer.data[indices[-1]]])
        points = points[:, np.array(dims.displayed) - dims.ndim]
        if layer.shape_type[indices[-1]] == "ellipse":  # Stored as its bounding rectangle.
            turn = np.linspace(0, 2 * np.pi, 90, endpoint=False)[:, None]
            sides = (points[[1, 3]] - points[0]) / 2
            return points.mean(axis=0) + np.cos(turn) * sides[0] + np.sin(turn) * sides[1]
        return points

    def _on_data(self, event: Any) -> None:
        if str(event.action) in ("added", "changed", "removed"):
            self._was_added = str(event.action) == "added"
            self._soon.start()

    def _settle(self) -> None:
        if self._is_drawing and self._was_added:
            self._is_drawing = False
            self._layer.mode = "pan_zoom"  # The curtain can be dragged again.
        self.changed.emit()

"""The part of the widget that measures, in a region and along a line that the user draws."""

import math
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Shapes
from qtpy.QtCore import QObject, Qt, Signal
from qtpy.QtWidgets import QGridLayout, QLabel, QWidget

from napari_proximal._core import Array
from napari_proximal.gui._compare._comparison import LayerComparison
from napari_proximal.gui._compare._curtain import Placement
from napari_proximal.gui._compare._measure import Metrics, measure, profiles
from napari_proximal.gui._layers import LayerRecord, ellipse_in, select
from napari_proximal.gui._parts import (
    Note,
    Owned,
    Panel,
    Plot,
    Worker,
    button,
    check_box,
    delayed,
    row,
    vertical,
    wrapped,
)
from napari_proximal.gui._versions import camera_of

_OPEN_SHAPES = ("line", "path")
_NEGLIGIBLE = 0.003  # Of the range: less than one level of 8 bits.
_DIFFERENCES = {
    "RMS difference": "The root of the mean squared difference, in the layers' own units.",
    "Of the range": "That difference as a share of 255 for an 8-bit first layer, and otherwise of "
    "its range of values.",
    "Largest": "The largest difference at any pixel.",
}
_SCORES = {
    "PSNR": "Peak signal-to-noise ratio; higher is closer. The peak is 255 for an 8-bit first "
    "layer, and otherwise its range of values.",
    "SSIM": "Structural similarity over 7×7 windows; 1 means identical.",
    "RMSE": "The root of the mean squared difference, in the layers' own units.",
}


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
        return ellipse_in(points) if layer.shape_type[indices[-1]] == "ellipse" else points

    def _on_data(self, event: Any) -> None:
        if str(event.action) in ("added", "changed", "removed"):
            self._was_added = str(event.action) == "added"
            self._soon.start()

    def _settle(self) -> None:
        if self._is_drawing and self._was_added:
            self._is_drawing = False
            self._layer.mode = "pan_zoom"  # The curtain can be dragged again.
        self.changed.emit()


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e3 <= value < 1e7 else f"{value:.4g}"


class MetricsBox(QWidget):
    """Follows a comparison, and measures its two planes in the background."""

    def __init__(self, panel: Panel, comparison: LayerComparison) -> None:
        super().__init__()
        self.metrics: Metrics | None = None
        self._comparison = comparison
        self.drawings = Drawings(panel.viewer, self)
        self._measuring, self._profiling = Worker(self), Worker(self)

        table = QGridLayout()
        table.setVerticalSpacing(0)
        self._cells = [(QLabel(), QLabel()) for _ in _SCORES]
        for column, cell in enumerate(self._cells):
            cell[1].setStyleSheet("font-size: 13pt")
            cell[1].setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
            for line, label in enumerate(cell):
                label.setAlignment(Qt.AlignmentFlag.AlignCenter)
                table.addWidget(label, line, column)
        self.has_reference = check_box(
            "The first is the true image", "Score the second against it, by PSNR and SSIM."
        )
        self.has_reference.toggled.connect(self._show_values)
        self.note = Note()
        self.note.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.draw_region = button(
            "Draw region",
            "Drag a rectangle to measure in. The layer's ellipse and polygon tools work too.",
            partial(self.drawings.draw, False),
        )
        self.draw_line = button(
            "Draw line",
            "Drag a line, and see the values of both layers along it.",
            partial(self.drawings.draw, True),
        )
        self.clear = button("Clear", "Remove the line and the region.", self.drawings.clear)
        self.plot = Plot(panel, "Distance along the line", "Value")

        buttons = row(self.draw_region, self.draw_line, self.clear)
        layout = vertical(self, self.has_reference, table, self.note, buttons, top=8)
        layout.addWidget(self.plot, 1000)
        layout.addStretch(1)
        for signal in (comparison.changed, comparison.stopped, self.drawings.changed):
            signal.connect(self._refresh)
        for worker in (self._measuring, self._profiling):
            worker.failed.connect(self._fail)
        self._refresh()

    @property
    def values(self) -> dict[str, QLabel]:
        """Each number on show, by its heading."""
        return {heading.text(): value for heading, value in self._cells}

    def _refresh(self) -> None:
        planes, line, region = self._comparison.planes, self.drawings.line, self.drawings.region
        self.metrics = None
        self.setEnabled(bool(planes))
        self.plot.clear()
        self.plot.setVisible(bool(planes) and line is not None)
        self.note.say("Measuring…" if planes else "")
        self._show_values()
        self._measuring.drop()
        self._profiling.drop()
        if not planes:
            return
        first, second = planes
        done = partial(self._show_metrics, region is not None)
        self._measuring.start(partial(measure, first, second, region), done)
        if line is not None:
            self._profiling.start(lambda _: profiles(first, second, line), self._show_profiles)

    def _show_metrics(self, in_region: bool, metrics: Metrics) -> None:
        self.metrics = metrics
        self._show_values()
        first, second = self._comparison.planes
        remark = "They hardly differ. " if metrics.rmse < _NEGLIGIBLE * metrics.peak else ""
        self.note.say(
            (remark if metrics.rmse else "They are identical. ")
            + f"Over {metrics.pixels:,} pixels"
            + (" of the region" if in_region else "")
            + (f" (one in {metrics.step**2})" if metrics.step > 1 else "")
            + (", by luminance" if first.rgb != second.rgb else "")
            + (", in the chosen channel" if len(self._comparison.pairs) > 1 else "")
            + f"; range {_number(metrics.peak)}."
        )

    def _show_values(self) -> None:
        m, is_scored = self.metrics, self.has_reference.isChecked()
        if m is None:
            texts = ["–"] * 3
        elif is_scored:
            ssim = "–" if math.isnan(m.ssim) else f"{m.ssim:.4f}"
            texts = [f"{m.psnr:.2f} dB" if m.rmse else "identical", ssim, _number(m.rmse)]
        else:
            texts = [_number(m.rmse), f"{100 * m.rmse / m.peak:.3g}%", _number(m.largest)]
        headings = (_SCORES if is_scored else _DIFFERENCES).items()
        for cell, (heading, tooltip), text in zip(self._cells, headings, texts, strict=True):
            for label, words in zip(cell, (heading, text), strict=True):
                label.setText(words)
                label.setToolTip(wrapped(tooltip))

    def _show_profiles(self, result: Any) -> None:
        distance, *curves = result
        for plane, values in zip(self._comparison.planes, curves, strict=True):
            self.plot.set_curve(plane.name, distance, values)

    def _fail(self, text: str) -> None:
        self.note.say(text, "warning")

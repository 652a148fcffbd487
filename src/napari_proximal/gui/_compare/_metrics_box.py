"""The part of the widget that measures: PSNR, SSIM, RMSE and profiles."""

import math
from functools import partial
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QGridLayout, QLabel, QVBoxLayout, QWidget

from napari_proximal.gui._compare._comparison import Comparison
from napari_proximal.gui._compare._drawings import Drawings
from napari_proximal.gui._compare._measure import Metrics, measure, profiles
from napari_proximal.gui._parts import Note, Panel, Plot, Worker, button, row, wrapped

_TOOLTIPS = {
    "PSNR": "Peak signal-to-noise ratio; higher is closer. The peak is 255 for an 8-bit first "
    "layer, and otherwise its range of values.",
    "SSIM": "Structural similarity over 7×7 windows; 1 means identical.",
    "RMSE": "The root of the mean squared difference, in the layers' own units.",
}


class MetricsBox(QWidget):
    """Follows a comparison, and measures its two planes in the background."""

    def __init__(self, panel: Panel, comparison: Comparison) -> None:
        super().__init__()
        self.metrics: Metrics | None = None
        self._comparison = comparison
        self.drawings = Drawings(panel.viewer, self)
        self._measuring, self._profiling = Worker(self), Worker(self)

        table = QGridLayout()
        table.setVerticalSpacing(0)
        self.values = {name: QLabel() for name in _TOOLTIPS}
        for column, (name, value) in enumerate(self.values.items()):
            value.setStyleSheet("font-size: 13pt; font-weight: bold")
            value.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
            for line, label in enumerate((QLabel(name), value)):
                label.setAlignment(Qt.AlignmentFlag.AlignCenter)
                label.setToolTip(wrapped(_TOOLTIPS[name]))
                table.addWidget(label, line, column)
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

        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 8, 0, 0)
        layout.addLayout(table)
        layout.addWidget(self.note)
        layout.addWidget(row(self.draw_region, self.draw_line, self.clear))
        layout.addWidget(self.plot, 1000)
        layout.addStretch(1)
        for signal in (comparison.changed, comparison.stopped, self.drawings.changed):
            signal.connect(self._refresh)
        for worker in (self._measuring, self._profiling):
            worker.failed.connect(self._fail)
        self._refresh()

    def _refresh(self) -> None:
        planes, line, region = self._comparison.planes, self.drawings.line, self.drawings.region
        self.metrics = None
        self.setEnabled(bool(planes))
        self.plot.clear()
        self.plot.setVisible(bool(planes) and line is not None)
        self.note.say("Measuring…" if planes else "")
        for value in self.values.values():
            value.setText("–")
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
        self.values["PSNR"].setText(f"{metrics.psnr:.2f} dB" if metrics.rmse else "identical")
        self.values["SSIM"].setText("–" if math.isnan(metrics.ssim) else f"{metrics.ssim:.4f}")
        self.values["RMSE"].setText(f"{metrics.rmse:.4g}")
        first, second = self._comparison.planes
        self.note.say(
            f"Over {metrics.pixels:,} pixels"
            + (" of the region" if in_region else "")
            + (f" (one in {metrics.step**2})" if metrics.step > 1 else "")
            + (", by luminance" if first.rgb != second.rgb else "")
            + f"; peak {metrics.peak:.4g}."
        )

    def _show_profiles(self, result: Any) -> None:
        distance, *curves = result
        for plane, values in zip(self._comparison.planes, curves, strict=True):
            self.plot.set_curve(plane.name, distance, values)

    def _fail(self, text: str) -> None:
        self.note.say(text, "warning")

"""The part of the widget that measures: differences, scores and profiles."""

import math
from functools import partial
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QGridLayout, QLabel, QWidget

from napari_proximal.gui._compare._comparison import LayerComparison
from napari_proximal.gui._compare._drawings import Drawings
from napari_proximal.gui._compare._measure import Metrics, measure, profiles
from napari_proximal.gui._parts import (
    Note,
    Panel,
    Plot,
    Worker,
    button,
    check_box,
    row,
    vertical,
    wrapped,
)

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

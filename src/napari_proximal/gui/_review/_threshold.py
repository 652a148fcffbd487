"""The threshold's slider, over the histogram of the score."""

from typing import Any

import numpy as np
from qtpy.QtCore import QRectF, Qt
from qtpy.QtGui import QColor, QPainter
from qtpy.QtWidgets import QSlider
from superqt import QLabeledDoubleSlider

from napari_proximal._core import Array
from napari_proximal.gui._parts import Panel

_HANDLE = 8  # The slider's ends lie half a handle inside it.


class ThresholdSlider(QLabeledDoubleSlider):
    """Counts are drawn on a log scale, or those of the changes would not show beside the rest."""

    def __init__(self, panel: Panel) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self._panel, self.counts = panel, np.zeros(0)
        self.setRange(0, 1)
        self.setSingleStep(0.01)  # type: ignore[arg-type]
        self.setMinimumHeight(32)
        self._groove: Any = self.findChildren(QSlider)[0]
        self._groove.setStyleSheet(
            "QSlider { background: transparent }"
            "QSlider::groove:horizontal, QSlider::sub-page:horizontal { background: transparent }"
        )

    def show_histogram(self, counts: Array) -> None:
        """`counts` are over equal bins from 0 to 1."""
        self.counts = counts
        self.update()

    def paintEvent(self, event: Any) -> None:
        if not self.counts.any():
            return
        groove, colours = self._groove.geometry(), self._panel.colours
        heights = np.log1p(self.counts) / np.log1p(self.counts.max()) * (self.height() - 3) + 1
        width, painter = (groove.width() - 2 * _HANDLE) / len(heights), QPainter(self)
        for index, height in enumerate(heights.tolist()):
            is_above = (index + 0.5) / len(heights) > self.value()
            colour = QColor(colours.curves[1] if is_above else colours.faint)
            colour.setAlpha(150)
            left = groove.left() + _HANDLE + index * width
            painter.fillRect(QRectF(left, self.height() - height, width, height), colour)
        painter.end()

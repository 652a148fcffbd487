"""The colours of dates, and their legend on the canvas."""

from datetime import date
from typing import Any

import numpy as np
from napari.utils.colormaps import ensure_colormap
from qtpy.QtCore import QEvent, QRectF, Qt
from qtpy.QtGui import QColor, QPainter
from qtpy.QtWidgets import QWidget

from napari_proximal.change import CHANGED, Entry

# The values of the layer of dates: 1 to _SHADES through the series, and then the unconfirmed.
_SHADES = 96
_UNCONFIRMED = _SHADES + 1
# It has no green, which is the colour of what was accepted.
_RAMP = ensure_colormap("plasma").map(np.linspace(0.1, 1, _SHADES))
DATE_COLOURS = {
    k: QColor.fromRgbF(*one[:3].tolist()).name() for k, one in enumerate(_RAMP, start=1)
}
DATE_COLOURS[_UNCONFIRMED] = "#18e0ff"
_MARGIN, _BAR = 8, 220


def date_shade(first: date, last: date, entry: Entry) -> int:
    """The value of a region in the layer of dates; 0 if it is no change."""
    if entry.region.date is None or entry.mark < CHANGED:
        return 0
    share = min(max((entry.region.date - first) / (last - first), 0), 1)
    return 1 + round(share * (_SHADES - 1)) if entry.region.confirmed else _UNCONFIRMED


class DateLegend(QWidget):
    """In the lower right corner of a canvas."""

    def __init__(self, canvas: QWidget, first: date, last: date) -> None:
        super().__init__(canvas)
        self.span = first, last
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self._line = self.fontMetrics().height()
        self.resize(
            _BAR + self.fontMetrics().horizontalAdvance("unconfirmed") + 4 * _MARGIN,
            3 * self._line + 10,
        )
        canvas.installEventFilter(self)
        self._place()

    def remove(self) -> None:
        canvas: Any = self.parent()
        canvas.removeEventFilter(self)
        self.hide()
        self.deleteLater()

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Resize:
            self._place()
        return False

    def _place(self) -> None:
        canvas: Any = self.parent()
        self.move(
            canvas.width() - self.width() - _MARGIN, canvas.height() - self.height() - _MARGIN
        )

    def paintEvent(self, event: Any) -> None:
        painter, line, (first, last) = QPainter(self), self._line, self.span
        painter.fillRect(self.rect(), QColor(0, 0, 0, 190))
        painter.setPen(QColor("white"))
        painter.drawText(_MARGIN, line, "Date of change")
        top, width = line + 5, _BAR / _SHADES
        for shade in range(_SHADES):
            colour = QColor(DATE_COLOURS[shade + 1])
            painter.fillRect(QRectF(_MARGIN + shade * width, top, width + 1, line - 3), colour)
        for year in range(first.year + 1, last.year + 1):
            x = _MARGIN + round(_BAR * ((date(year, 1, 1) - first) / (last - first)))
            painter.drawLine(x, top - 2, x, top + line - 2)
        below, flags = QRectF(_MARGIN, top + line, _BAR, line), Qt.AlignmentFlag
        painter.drawText(below, flags.AlignLeft, str(first))
        painter.drawText(below, flags.AlignRight, str(last))
        left = _BAR + 3 * _MARGIN
        painter.fillRect(left, top, 2 * line, line - 3, QColor(DATE_COLOURS[_UNCONFIRMED]))
        painter.drawText(below.translated(left - _MARGIN, 0), flags.AlignLeft, "unconfirmed")
        painter.end()

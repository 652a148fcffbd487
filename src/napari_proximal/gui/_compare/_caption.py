"""Names over the canvas, which say what is where."""

from typing import Any

from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QLabel, QWidget

from napari_proximal.gui._parts import Owned, canvas_of, shorten

_MARGIN = 8
_STYLE = "background: rgba(0, 0, 0, 170); color: white; border-radius: 4px; padding: 3px 8px"


class Caption(Owned):
    """One label in each top corner. napari's own text overlay is left to the user."""

    def __init__(self, widget: QWidget) -> None:
        super().__init__(widget)
        self._names: list[str] = []
        self._texts = ("", "")
        self._widget = widget
        self._labels: list[Any] = []

    def show(self, names: list[str], left: str, right: str = "") -> None:
        """`left` and `right` are formats, in which {0} and {1} stand for the names."""
        self._names, self._texts = names, (left, right)
        if not self._labels and (canvas := canvas_of(self._widget)) is not None:
            self._labels = [QLabel(canvas), QLabel(canvas)]
            for label in self._labels:
                label.setTextFormat(Qt.TextFormat.PlainText)
                label.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
                label.setStyleSheet(_STYLE)
            canvas.installEventFilter(self)
        self._arrange()

    def clear(self) -> None:
        """Take the labels away, for good."""
        labels, self._labels = self._labels, []
        for label in labels:
            if (canvas := label.parent()) is not None:
                canvas.removeEventFilter(self)
            label.hide()
            label.deleteLater()
        self.deleteLater()

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Resize:
            self._arrange()
        return False

    def _shortened(self, width: Any, room: float) -> list[str]:
        return [shorten(name, self._names, lambda t: width(t) <= room) for name in self._names]

    def _arrange(self) -> None:
        for is_right, (label, text) in enumerate(zip(self._labels, self._texts, strict=False)):
            room = label.parentWidget().width()
            most = (room // 2 if all(self._texts) else room) - 4 * _MARGIN
            width = label.fontMetrics().horizontalAdvance
            each = (most - width(text.format("", ""))) / max(text.count("{"), 1)
            label.setText(text.format(*self._shortened(width, each)))
            label.adjustSize()
            label.move(room - label.width() - _MARGIN if is_right else _MARGIN, _MARGIN)
            label.setVisible(bool(text))

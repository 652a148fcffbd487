"""A message of one line, which unfolds."""

from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHBoxLayout, QLabel, QSizePolicy, QWidget

from napari_proximal.gui._parts._rows import Kind, Note, button, wrapped


class Message(QWidget):
    """What does not fit the line is behind **More**. An error comes unfolded: it must be read."""

    def __init__(self) -> None:
        super().__init__()
        self._text = ""
        self.kind: Kind = "info"
        self.label = Note()
        self.label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.aside = QLabel()
        self.more = button("More", "Show or fold the whole message.")
        self.more.setObjectName("link")
        self.more.setCheckable(True)
        self.more.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.more.toggled.connect(self._fit)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.label, 1)
        for widget in (self.aside, self.more):
            layout.addWidget(widget, 0, Qt.AlignmentFlag.AlignBottom)
        self.say("")

    def text(self) -> str:
        return self._text

    def say(self, text: str, kind: Kind = "info", aside: str = "") -> None:
        """`aside` is a few words at the end of the line, which are never cut off."""
        if "error" in (kind, self.kind):
            self.more.setChecked(kind == "error")
        self._text, self.kind = text, kind
        self.aside.setText(aside)
        self.aside.setVisible(bool(aside))
        self._fit()

    def resizeEvent(self, event: Any) -> None:
        self._fit()

    def _fit(self, _: Any = None) -> None:
        metrics, line = self.label.fontMetrics(), " ".join(self._text.split())
        room = self.width() - 12 - (self.aside.sizeHint().width() if self.aside.text() else 0)
        is_long = metrics.horizontalAdvance(line) > room
        is_open = is_long and self.more.isChecked()
        self.more.setText("Less" if is_open else "More")
        self.more.setVisible(is_long)
        if is_long:
            room -= self.more.sizeHint().width()
            line = metrics.elidedText(line, Qt.TextElideMode.ElideRight, room)
        self.label.setWordWrap(is_open)
        self.label.say(self._text if is_open else line or " ", self.kind)
        self.label.setToolTip(wrapped(self._text) if is_long and not is_open else "")

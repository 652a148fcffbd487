"""Parts that scroll when the dock is too short for them."""

from typing import Any

from qtpy.QtCore import QEvent, QSize
from qtpy.QtWidgets import QFrame, QScrollArea, QSizePolicy, QTabWidget, QWidget

_LEAST_HEIGHT = 150


class Scrolling(QScrollArea):
    """Asks for the height of its content, and makes do with less."""

    def __init__(self, content: QWidget) -> None:
        super().__init__()
        self.content = content
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setWidget(content)

    def sizeHint(self) -> QSize:
        hint = self.content.sizeHint()
        height = self.content.heightForWidth(self.width())
        return QSize(hint.width(), (height if height > 0 else hint.height()) + 4)

    def event(self, event: Any) -> bool:
        if event.type() == QEvent.Type.LayoutRequest:
            self.updateGeometry()
        return super().event(event)


class Tabs(QTabWidget):
    """Each page scrolls on its own, so the tabs stay in sight."""

    def __init__(self, pages: dict[str, QWidget]) -> None:
        super().__init__()
        self._pages = list(pages.values())
        self.setDocumentMode(True)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Ignored)
        self.setMinimumHeight(_LEAST_HEIGHT)
        for title, page in pages.items():
            self.addTab(Scrolling(page), title)

    def indexOf(self, page: Any) -> int:
        return self._pages.index(page)

    def currentWidget(self) -> QWidget:
        return self._pages[self.currentIndex()]

    def setCurrentWidget(self, page: Any) -> None:
        self.setCurrentIndex(self.indexOf(page))

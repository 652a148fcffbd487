"""The base of every dock widget."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, QSize, Qt, Signal
from qtpy.QtWidgets import QDockWidget, QPushButton, QSizePolicy, QVBoxLayout, QWidget

from napari_proximal.gui._parts._docks import Tab, guard_graphics, is_behind
from napari_proximal.gui._parts._manual import Manual
from napari_proximal.gui._parts._rows import button, vertical
from napari_proximal.gui._parts._scrolling import Scrolling, Tabs
from napari_proximal.gui._parts._slots import delayed, when_destroyed
from napari_proximal.gui._parts._theme import colours, style_sheet
from napari_proximal.gui._parts._worker import Worker

_WIDTH, _LEAST_HEIGHT = 340, 160


class Panel(QWidget):
    """A scrolling body over a fixed footer, which disconnects from the viewer when it is closed."""

    closed = Signal()
    front_changed = Signal()
    theme_changed = Signal()

    page = "viewer.md"  # Of the manual.

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        # napari hands plugins a proxy, through which no layer `is` itself.
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.is_closed = False
        self._docking = delayed(self, self._join_tabs)
        self._connections: list[tuple[Any, Any]] = []
        when_destroyed(self, self._disconnect)

        content = QWidget()
        self.body = vertical(content)
        self.body.setContentsMargins(6, 4, 6, 0)
        self.body.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.scroll_area = Scrolling(content)
        self.footer = QVBoxLayout()
        self.footer.setContentsMargins(6, 0, 6, 4)
        self.footer.setSpacing(4)
        self._column = vertical(self, self.scroll_area, self.footer, grows=self.scroll_area)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        # A new dock lies under the others until it becomes a tab, and must not stretch the window.
        self.setMinimumSize(_WIDTH, _LEAST_HEIGHT)
        self.listen(self.viewer.events.theme, self._follow_theme)
        self._follow_theme()

    @property
    def is_in_front(self) -> bool:
        return self.isVisible() and not is_behind(self.parent())

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH + 20, 640)

    def add_tabs(self, tabs: Tabs) -> None:
        """Set tabs under the body, where they cannot scroll away. They take the spare room."""
        holder = QVBoxLayout()
        holder.setContentsMargins(6, 0, 6, 0)
        holder.addWidget(tabs)
        self._column.setStretch(0, 0)
        self._column.insertLayout(1, holder, 1)

    def manual_button(self) -> QPushButton:
        link = button("?", "Open this panel's page of the manual.", self._open_manual)
        link.setAccessibleName("Manual")
        link.setFixedWidth(28)
        return link

    def listen(self, emitter: Any, callback: Callable[..., Any]) -> None:
        """Connect a napari event for as long as this widget is open."""
        emitter.connect(callback)
        self._connections.append((emitter, callback))

    def release(self) -> None:
        """Stop all work and leave the viewer alone. Called once, when the widget is closed."""
        self._disconnect()
        for worker in self.findChildren(Worker):
            worker.drop()

    def event(self, event: Any) -> bool:
        # napari closes a dock by orphaning its widget, and sends no close event.
        moved = event.type() == QEvent.Type.ParentChange
        if moved and self.parent() is not None:
            self._docking.start()  # The dock is not in its window yet.
        elif (moved or event.type() == QEvent.Type.Close) and not self.is_closed:
            self.is_closed = True
            self.release()
            self.closed.emit()
        return super().event(event)

    def showEvent(self, event: Any) -> None:
        guard_graphics(self, self.viewer)
        super().showEvent(event)

    def _open_manual(self) -> None:
        Manual(self, self.page, self.colours.curves[0]).show()

    def _join_tabs(self) -> None:
        if isinstance(dock := self.parent(), QDockWidget):
            dock.visibilityChanged.connect(self.front_changed)
            Tab(dock, Panel)

    def _disconnect(self) -> None:
        while self._connections:
            emitter, callback = self._connections.pop()
            emitter.disconnect(callback)

    def _follow_theme(self, _: Any = None) -> None:
        self.colours = colours(self.viewer.theme)
        self.setStyleSheet(style_sheet(self.colours))
        self.theme_changed.emit()

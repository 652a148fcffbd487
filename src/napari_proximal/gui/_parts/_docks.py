"""Our widgets in napari's window: they share one column, as tabs, and guard its canvas.

Left to napari, each would halve the room of the others, and five would push a laptop's window off
its screen.
"""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QDockWidget, QMainWindow, QOpenGLWidget, QTabBar, QWidget

from napari_proximal.gui._parts._slots import Owned, delayed

PLUGIN = "napari-proximal"
# napari names a dock after the first when its menu makes it, and after the second when code does.
_SUFFIXES = (" (Proximal)", f" ({PLUGIN})")


def bring_up(viewer: Any, name: str, make: Callable[[Any], QWidget]) -> Any:
    """Show the widget that the Plugins menu calls `name`. If it is not open, `make` makes it."""
    docked = viewer.window.dock_widgets
    widget = next((docked[name + end] for end in _SUFFIXES if name + end in docked), None)
    if widget is None:
        widget = make(viewer)
        viewer.window.add_dock_widget(widget, name=name + _SUFFIXES[0])
    if (dock := widget.parentWidget()) is not None:
        dock.show()
        dock.raise_()
    return widget


def canvas_of(widget: QWidget) -> Any:
    """The canvas of the window that a widget is docked in, if it is."""
    window: Any = widget
    while window is not None and not isinstance(window, QMainWindow):
        window = window.parent()
    centre = window and window.centralWidget()
    return centre and centre.findChild(QOpenGLWidget)


def is_behind(dock: Any) -> bool:
    """Whether this is a dock behind another tab. Qt does not hide it, but moves it out of sight."""
    return isinstance(dock, QDockWidget) and not dock.isFloating() and dock.geometry().right() < 0


class Tab(Owned):
    """Makes a new dock the front tab among those in its area that hold a widget of this kind."""

    def __init__(self, dock: Any, kind: type[QWidget]) -> None:
        super().__init__(dock)
        self._raise_soon = delayed(self, self._raise)
        for end in _SUFFIXES:
            dock.setWindowTitle(dock.windowTitle().removesuffix(end))  # Only its tab shows this.
        if isinstance(window := dock.parent(), QMainWindow) and not dock.isFloating():
            self._join(window, dock, kind)
        dock.installEventFilter(self)

    def eventFilter(self, dock: Any, event: Any) -> bool:
        # napari's menu would hide a dock that is behind another tab. Raise it instead.
        is_put_away = event.type() == QEvent.Type.Hide and dock.isHidden()
        if event.type() == QEvent.Type.ShowToParent or (is_put_away and is_behind(dock)):
            self._raise_soon.start()
        return False

    def _join(self, window: QMainWindow, dock: QDockWidget, kind: type[QWidget]) -> None:
        for other in window.findChildren(QDockWidget):
            is_beside = window.dockWidgetArea(other) == window.dockWidgetArea(dock)
            is_ours = other is not dock and isinstance(other.widget(), kind)
            if is_ours and is_beside and not other.isFloating():
                window.tabifyDockWidget(other, dock)
                self._raise()
                break
        for bar in window.findChildren(QTabBar):
            if bar.parent() is window:  # Elided, five tabs would all read "De…".
                bar.setElideMode(Qt.TextElideMode.ElideNone)

    def _raise(self) -> None:
        dock: Any = self.parent()
        if dock.widget() is not None:
            dock.show()
            dock.raise_()


class _Guard(QObject):
    """When a layer is removed, napari frees its OpenGL objects in whichever context is current.

    After Qt has composed the window that is Qt's own, and a later draw of the canvas can crash.
    """

    def make_current(self, _: Any = None) -> None:
        canvas: Any = self.parent()
        canvas.makeCurrent()


def guard_graphics(widget: QWidget, viewer: Any) -> None:
    """Make the canvas's context current around each removal, for as long as the window lives."""
    if (canvas := canvas_of(widget)) is not None and canvas.findChild(_Guard) is None:
        guard = _Guard(canvas)
        viewer.layers.events.removing.connect(guard.make_current)
        viewer.layers.events.removed.connect(guard.make_current)

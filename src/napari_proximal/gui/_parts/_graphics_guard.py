"""A guard against a crash in napari that widgets which remove layers are prone to meet.

When a layer is removed, napari frees its OpenGL objects in whichever context is current. After Qt
has composed the window that is Qt's own, and a later draw of the canvas can then crash.
"""

from typing import Any

from qtpy.QtCore import QObject
from qtpy.QtWidgets import QMainWindow, QWidget


class _Guard(QObject):
    def make_current(self, _: Any = None) -> None:
        canvas: Any = self.parent()
        canvas.makeCurrent()


def guard_graphics(window: QWidget | None, viewer: Any) -> None:
    """Make the canvas's context current around each removal, for as long as the window lives."""
    centre: Any = window.centralWidget() if isinstance(window, QMainWindow) else None
    for child in centre.findChildren(QWidget) if centre is not None else ():
        if child.inherits("QOpenGLWidget") and child.findChild(_Guard) is None:
            guard = _Guard(child)
            viewer.layers.events.removing.connect(guard.make_current)
            viewer.layers.events.removed.connect(guard.make_current)

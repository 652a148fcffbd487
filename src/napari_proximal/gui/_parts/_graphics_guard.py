"""A guard against a crash in napari that widgets which remove layers are prone to meet.

When a layer is removed, napari frees its OpenGL objects in whichever context is current. After Qt
has composed the window that is Qt's own, and a later draw of the canvas can then crash.
"""

from typing import Any

from qtpy.QtCore import QObject
from qtpy.QtWidgets import QWidget

from napari_proximal.gui._parts._docks import canvas_of


class _Guard(QObject):
    def make_current(self, _: Any = None) -> None:
        canvas: Any = self.parent()
        canvas.makeCurrent()


def guard_graphics(widget: QWidget, viewer: Any) -> None:
    """Make the canvas's context current around each removal, for as long as the window lives."""
    if (canvas := canvas_of(widget)) is not None and canvas.findChild(_Guard) is None:
        guard = _Guard(canvas)
        viewer.layers.events.removing.connect(guard.make_current)
        viewer.layers.events.removed.connect(guard.make_current)

"""Real mouse and key events on napari's canvas, and the colours that it then shows."""

import numpy as np
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtGui import QKeyEvent, QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QLabel, QOpenGLWidget

from napari_proximal.gui._versions import camera_of

LEFT, NONE = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton


class Canvas:
    """The canvas of the window that holds `panel`. Points are (row, column) in the world."""

    def __init__(self, panel):
        self.viewer = panel.viewer
        self.widget = panel.window().findChild(QOpenGLWidget)

    @property
    def captions(self):
        """Without the labels within napari's notifications, which outlast a test."""
        own = self.widget.findChildren(QLabel, options=Qt.FindChildOption.FindDirectChildrenOnly)
        return [label.text() for label in own if label.isVisible()]

    def pixel(self, point):
        camera = camera_of(self.viewer)
        y, x = (np.array(point) - camera.center[-2:]) * camera.zoom
        return QPointF(x + self.widget.width() / 2, y + self.widget.height() / 2)

    def mouse(self, kind, at):
        button = NONE if kind == QEvent.Type.MouseMove else LEFT
        held = NONE if kind == QEvent.Type.MouseButtonRelease else LEFT
        on_screen = self.widget.mapToGlobal(at)
        event = QMouseEvent(kind, at, on_screen, button, held, Qt.KeyboardModifier.NoModifier)
        QApplication.sendEvent(self.widget, event)

    def drag(self, start, end):
        start, end = self.pixel(start), self.pixel(end)
        self.mouse(QEvent.Type.MouseButtonPress, start)
        for share in (0.5, 0.99, 1.0):
            QTest.qWait(20)  # vispy and napari both thin out quick moves.
            self.mouse(QEvent.Type.MouseMove, start + (end - start) * share)
        QTest.qWait(20)
        self.mouse(QEvent.Type.MouseButtonRelease, end)

    def click(self, point):
        self.mouse(QEvent.Type.MouseButtonPress, self.pixel(point))
        self.mouse(QEvent.Type.MouseButtonRelease, self.pixel(point))

    def press(self, key, modifier=Qt.KeyboardModifier.NoModifier, on=None):
        code = getattr(Qt.Key, f"Key_{key}")
        for kind in (QEvent.Type.KeyPress, QEvent.Type.KeyRelease):
            text = key.lower() if len(key) == 1 else ""
            QApplication.sendEvent(on or self.widget, QKeyEvent(kind, code, modifier, text))

    def colours(self, *points):
        """The RGB bytes on screen at some points."""
        return self.colours_at(*map(self.pixel, points))

    def colours_at(self, *pixels):
        picture = self.widget.grabFramebuffer()
        ratio = self.widget.devicePixelRatioF()
        return [picture.pixelColor((at * ratio).toPoint()).getRgb()[:3] for at in pixels]

"""Thin lines over the canvas. They need no layer, and are as sharp at any zoom."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QEvent, Qt
from qtpy.QtGui import QColor, QPainter, QPen
from qtpy.QtWidgets import QWidget

from napari_proximal._core import Array
from napari_proximal.change import Patch
from napari_proximal.gui._layers import Source
from napari_proximal.gui._parts import Owned, Panel, canvas_of
from napari_proximal.gui._versions import camera_of, grid_of, view_box

_MARGIN, _ARM = 9, 14  # Of the brackets, in dots of the screen.
_LEAST_CONTEXT = 120  # Pixels of the image across the view, however small the region.


def border(patch: Patch) -> Array:
    """The sides between its pixels and all others, as (n, 2, 2) rows and columns."""
    inside, sides = np.pad(patch.inside, 1), []
    for axis, along in ((0, (0, 1)), (1, (1, 0))):
        starts = (
            np.argwhere(np.diff(inside, axis=axis)) + 0.5 - along + np.subtract(patch.corner, 1)
        )
        sides.append(np.stack([starts, starts + along], axis=1))
    return np.concatenate(sides)


def corners_of(box: Sequence[float]) -> Array:
    return np.array([(box[row], box[column]) for row in (0, 2) for column in (1, 3)]) - 0.5


def on_screen(viewer: Any, ground: Source, pixels: Any) -> Array:
    """Pixels in the world's displayed axes. However those are rolled, there are two."""
    world = ground.to_world(pixels)
    points = np.zeros((*world.shape[:-1], viewer.dims.ndim)) + viewer.dims.point
    points[..., -world.shape[-1] :] = world[..., -viewer.dims.ndim :]
    return points[..., list(viewer.dims.displayed[-2:])]


def is_in_view(viewer: Any, ground: Source, box: Sequence[float]) -> bool:
    """Whether half of a box is on the canvas, each way; or half the canvas is on the box."""
    corners, (low, high) = on_screen(viewer, ground, corners_of(box)), view_box(viewer)
    shown = np.minimum(corners.max(axis=0), high) - np.maximum(corners.min(axis=0), low)
    sizes = np.ptp(corners, axis=0)
    return bool((sizes > 0).all() and (shown >= np.minimum(sizes, high - low) / 2).all())


def fly_to(viewer: Any, ground: Source, box: Sequence[float], *, whole: bool = False) -> None:
    """Bring a box into view with some ground around it, on the image's own plane."""
    dims = viewer.dims
    plane = [axis - len(ground.window) + dims.ndim for axis in ground.axes[-2:]]
    dims.ndisplay = 2
    if set(dims.displayed) != set(plane):
        dims.order = (*(axis for axis in dims.order if axis not in plane), *plane)
    middle, size = np.add(box[:2], box[2:]) / 2, np.subtract(box[2:], box[:2])
    size = np.minimum(np.maximum(2.5 * size, _LEAST_CONTEXT), 1.05 * max(ground.shape))
    size = 1.05 * np.array(ground.shape) if whole else size
    corners = on_screen(viewer, ground, corners_of([*middle - size / 2, *middle + size / 2]))
    camera = camera_of(viewer)
    camera.zoom *= (np.ptp(view_box(viewer), axis=0) / np.ptp(corners, axis=0)).min()
    camera.center = (0, *corners.mean(axis=0))


class Overlay(Owned):
    """Named sets of lines on the ground, each with a colour, and perhaps brackets around it."""

    def __init__(self, panel: Panel) -> None:
        super().__init__(panel)
        self.drawings: dict[str, tuple[Source, Array, str, bool]] = {}
        self.is_hidden = False
        self._panel, self._viewer = panel, panel.viewer
        self._sheet: Any = None
        camera, dims = camera_of(self._viewer).events, self._viewer.dims.events
        for emitter in (camera.center, camera.zoom, dims.order, dims.ndisplay):
            panel.listen(emitter, self._update)
        panel.closed.connect(self._remove)

    def draw(
        self, name: str, ground: Source, lines: Array, colour: str, *, framed: bool = False
    ) -> None:
        self.drawings[name] = ground, lines, colour, framed
        if self._sheet is None and (canvas := canvas_of(self._panel)):
            self._sheet = QWidget(canvas)
            self._sheet.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
            self._sheet.setStyleSheet("background: transparent")
            self._sheet.resize(canvas.size())
            for watched in (canvas, self._sheet):
                watched.installEventFilter(self)
            self._sheet.show()
        self._update()

    def erase(self, name: str) -> None:
        self.drawings.pop(name, None)
        self._update()

    def hide(self, is_hidden: bool) -> None:
        """Leave only the brackets."""
        self.is_hidden = is_hidden
        self._update()

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if self._sheet is None:
            return False
        if event.type() == QEvent.Type.Resize and watched is not self._sheet:
            self._sheet.resize(watched.size())
        elif event.type() == QEvent.Type.Paint and watched is self._sheet:
            self._paint()
        return False

    def _update(self, *_: Any) -> None:
        if self._sheet is not None:
            self._sheet.update()

    def _remove(self) -> None:
        sheet, self._sheet, self.drawings = self._sheet, None, {}
        if sheet is not None:
            sheet.parent().removeEventFilter(self)
            sheet.hide()
            sheet.deleteLater()

    def _paint(self) -> None:
        viewer, camera = self._viewer, camera_of(self._viewer)
        if viewer.dims.ndisplay != 2 or grid_of(viewer).enabled or not self.drawings:
            return
        signs = [-1 if str(way) in ("up", "left") else 1 for way in camera.orientation2d]
        middle = np.array([self._sheet.height(), self._sheet.width()]) / 2
        painter = QPainter(self._sheet)
        for ground, lines, colour, framed in self.drawings.values():
            dots = (on_screen(viewer, ground, lines) - camera.center[-2:]) * signs * camera.zoom
            shown = [dots[:0] if framed and self.is_hidden else dots]
            shown += [_brackets(dots.reshape(-1, 2))] if framed else []
            y, x = (np.concatenate(shown).reshape(-1, 2) + middle).T
            path = pg.arrayToQPath(x, y, connect="pairs")
            for pen in (QPen(QColor(0, 0, 0, 130), 4), QPen(QColor(colour), 2)):
                painter.strokePath(path, pen)
        painter.end()


def _brackets(dots: Array) -> Array:
    """Four corners, which hide nothing of what they frame."""
    low, high = dots.min(axis=0) - _MARGIN, dots.max(axis=0) + _MARGIN
    arm = min(_ARM, (high - low).min() / 3)
    return np.array(
        [
            [corner, corner + np.where(is_high, -arm, arm) * along]
            for is_high in ((0, 0), (0, 1), (1, 0), (1, 1))
            for corner in [np.where(is_high, high, low)]
            for along in np.eye(2)
        ]
    )

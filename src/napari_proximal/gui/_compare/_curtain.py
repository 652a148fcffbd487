"""The line between the two pictures, its mouse, and the plane that they all lie on."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from napari.layers import Vectors

from napari_proximal._core import Array
from napari_proximal.gui._versions import camera_of, view_box, world_units

_REACH = 16  # How near the line, in screen pixels, a press takes hold of it.
# Two arrowheads, as strokes (start, end) in screen pixels from the middle of the line.
_GRIP = np.array([[(y, 6 * x), (0, 14 * x)] for y in (-8, 8) for x in (-1, 1)], float)


class Placement:
    """Puts 2D data on the plane that the viewer shows, however many dimensions it has."""

    def __init__(self, viewer: Any) -> None:
        dims = viewer.dims
        skipped = min(dims.displayed)
        self._axes = [axis - skipped for axis in dims.displayed]
        self._point = np.array(dims.point[skipped:], float)
        self._steps = np.array([span.step for span in dims.range[skipped:]], float)
        self.ndim = len(self._point)
        units = world_units(viewer)
        self.units = {} if units is None else {"units": units[skipped:]}

    def array(self, picture: Array) -> Array:
        picture = picture.swapaxes(0, 1) if self._axes[0] > self._axes[1] else picture
        return np.expand_dims(picture, [i for i in range(self.ndim) if i not in self._axes])

    def positions(self, positions: Array) -> Array:
        return self._fill(self._point, positions)

    def directions(self, directions: Array) -> Array:
        return self._fill(np.zeros(self.ndim), directions)

    def scale(self, cell: Array) -> Array:
        return self._fill(self._steps, cell)

    def _fill(self, others: Array, displayed: Array) -> Array:
        full = np.tile(others, (*np.shape(displayed)[:-1], 1))
        full[..., self._axes] = displayed
        return full


class Curtain:
    """A vertical line that keeps its place on the screen while the images pan under it."""

    def __init__(self, viewer: Any, moved: Callable[[], None]) -> None:
        self._viewer = viewer
        self._moved = moved
        self._offset = 0.0  # In screen pixels from the middle of the canvas.
        self.drawn_at: float | None = None

    def position(self, ground: Array) -> float:
        """Where the line is in the world, kept on the box `ground`."""
        camera = camera_of(self._viewer)
        return float(np.clip(camera.center[-1] + self._offset / camera.zoom, *ground[:, 1]))

    def new_layer(self, placement: Placement) -> Vectors:
        return Vectors(
            ndim=placement.ndim,
            name="Curtain",
            edge_color="#ffd43b",
            opacity=1,
            vector_style="line",
            **placement.units,
        )

    def draw(self, layer: Vectors, placement: Placement, x: float | None, ground: Array) -> None:
        """Put the line at `x`, or hide it."""
        self.drawn_at = x
        if layer.visible != (x is not None):
            layer.visible = x is not None
        if x is None:
            return
        zoom = camera_of(self._viewer).zoom
        top, bottom = ground[:, 0]
        middle = view_box(self._viewer)[:, 0].clip(top, bottom).mean()
        strokes = np.concatenate([[[(top, x), (bottom, x)]], _GRIP / zoom + (middle, x)])
        starts, lengths = strokes[:, 0], strokes[:, 1] - strokes[:, 0]
        if layer.edge_width != 2 / zoom:
            layer.edge_width = 2 / zoom
        layer.data = np.stack([placement.positions(starts), placement.directions(lengths)], axis=1)

    def drag(self, viewer: Any, event: Any) -> Iterator[None]:
        """A napari mouse callback. It leaves alone a press that paints or draws."""
        camera, axis = camera_of(viewer), viewer.dims.displayed[-1]
        if self.drawn_at is None or event.button != 1 or not camera.mouse_pan:
            return
        grip = event.position[axis] - self.drawn_at
        if abs(grip) * camera.zoom > _REACH:
            return
        event.handled = True  # Or the camera would pan.
        yield
        while True:
            x = np.clip(event.position[axis] - grip, *view_box(viewer)[:, 1])
            self._offset = float(x - camera.center[-1]) * camera.zoom
            self._moved()
            if event.type != "mouse_move":
                return
            yield

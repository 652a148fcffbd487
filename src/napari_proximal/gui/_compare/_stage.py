"""What a comparison borrows from the viewer, and gives back."""

from typing import Any

import numpy as np

from napari_proximal._core.types import Array
from napari_proximal.gui._regions import camera_of


def grid_mode_of(viewer: Any) -> Any:
    return viewer.canvas.grid if hasattr(viewer, "canvas") else viewer.grid


def view_box(viewer: Any) -> Array:
    """The part of the world on the canvas. Older napari tells only the size of its window."""
    size = viewer.canvas.size if hasattr(viewer, "canvas") else viewer.window.geometry()[:1:-1]
    camera = camera_of(viewer)
    return np.array(camera.center[-2:]) + np.outer([-0.5, 0.5], size) / camera.zoom


class Loan:
    """Sets attributes of the user's objects, and remembers what they were."""

    def __init__(self) -> None:
        self._owed: dict[tuple[int, str], tuple[Any, Any]] = {}

    def __bool__(self) -> bool:
        return bool(self._owed)

    def set(self, owner: Any, **values: Any) -> None:
        self.remember(owner, *values)
        for name, value in values.items():
            setattr(owner, name, value)

    def remember(self, owner: Any, *names: str) -> None:
        for name in names:
            self._owed.setdefault((id(owner), name), (owner, getattr(owner, name)))

    def give_back(self) -> None:
        owed, self._owed = self._owed, {}
        for (_, name), (owner, value) in owed.items():
            setattr(owner, name, value)


class Placement:
    """Puts 2D data on the plane that the viewer shows, however many dimensions it has."""

    def __init__(self, viewer: Any) -> None:
        dims = viewer.dims
        skipped = min(dims.displayed)
        self._axes = [axis - skipped for axis in dims.displayed]
        self._point = np.array(dims.point[skipped:], float)
        self._steps = np.array([span.step for span in dims.range[skipped:]], float)
        self.ndim = len(self._point)
        units = getattr(viewer.layers.extent, "units", None)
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


def select(viewer: Any, layers: list[Any]) -> None:
    """Select those of `layers` that are still there, if any."""
    present = {layer for layer in layers if layer in viewer.layers}
    if present and present != set(viewer.layers.selection):
        viewer.layers.selection = present

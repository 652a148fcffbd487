"""Placing flat pictures and lines in a viewer of any number of dimensions."""

from typing import Any

import numpy as np

from napari_proximal._core import Array
from napari_proximal.gui._versions import world_units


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

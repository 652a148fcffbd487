"""A scene that is read a window at a time."""

from typing import Any

import numpy as np

from napari_proximal._core import Array, check_largest, size_text, working_dtype
from napari_proximal.io import Raster, as_raster, check_size, with_nan


class Source:
    """Any array that can be sliced (NumPy, dask, zarr, a `Raster`), as one plane with channels."""

    def __init__(self, array: Any, channel_axis: int | None = None, name: str = "image") -> None:
        if not hasattr(array, "shape") or not hasattr(array, "dtype"):
            raise ValueError(f"The {name} must be an array, lazy or not, or an opened raster.")
        check_size(f"The {name}", tuple(array.shape) or (0,))
        raster = array if isinstance(array, Raster) else as_raster(array, None, channel_axis, name)
        if raster.stack:
            raise ValueError(
                f"The {name} ({size_text(array.shape)}) is a stack, and only single planes are "
                "tiled. Set channel_axis if an axis holds bands, or pass one plane at a time."
            )
        self.array, self.raster, self.name = array, raster, name
        self.channels, self.size = raster.bands, raster.size
        self.dtype = working_dtype(raster.stored)

    def read(self, rows: slice, columns: slice) -> Array:
        """(channels, rows, columns) floats, NaN where missing."""
        return with_nan(self.raster.read((), rows, columns))


class FiniteSource(Source):
    """A scene that refuses infinite and huge values as it meets them, like a tool on an image."""

    def read(self, rows: slice, columns: slice) -> Array:
        values = super().read(rows, columns)
        if self.raster.stored.kind != "f":
            return values
        if np.isinf(values).any():
            raise ValueError(
                f"The {self.name} has infinite values. Replace them with NaN to treat them as "
                "missing."
            )
        check_largest(values, self.name)
        return values

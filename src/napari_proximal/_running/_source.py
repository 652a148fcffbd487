"""A scene that is read a window at a time."""

from typing import Any

import numpy as np

from napari_proximal._core import Array, check_largest, size_text, working_dtype
from napari_proximal.io import Raster, as_raster, check_size, with_nan


class Source:
    """Any array that can be sliced (NumPy, dask, zarr, a `Raster`), as one image with channels."""

    def __init__(
        self,
        array: Any,
        channel_axis: int | None = None,
        name: str = "image",
        volumes: bool = False,
    ) -> None:
        if not hasattr(array, "shape") or not hasattr(array, "dtype"):
            raise ValueError(f"The {name} must be an array, lazy or not, or an opened raster.")
        check_size(f"The {name}", tuple(array.shape) or (0,))
        raster = array if isinstance(array, Raster) else as_raster(array, None, channel_axis, name)
        if len(raster.stack) > volumes:
            raise ValueError(
                f"The {name} ({size_text(array.shape)}) has too many axes to be tiled here. "
                "Set channel_axis if an axis holds bands, or pass one plane at a time."
            )
        self.array, self.raster, self.name = array, raster, name
        self.channels = raster.bands
        self.size: tuple[Any, ...] = raster.stack + raster.size
        self.shape = (self.channels, *self.size)
        self.dtype = working_dtype(raster.stored)

    def read(self, *window: slice) -> Array:
        """Floats, channels first, NaN where missing. `window` has a slice for each spatial axis."""
        if not self.raster.stack:
            return with_nan(self.raster.read((), *window))
        planes = range(self.size[0])[window[0]]
        return np.stack([with_nan(self.raster.read((k,), *window[1:])) for k in planes], axis=1)


class FiniteSource(Source):
    """A scene that refuses infinite and huge values as it meets them, like a tool on an image."""

    def read(self, *window: slice) -> Array:
        values = super().read(*window)
        if self.raster.stored.kind != "f":
            return values
        if np.isinf(values).any():
            raise ValueError(
                f"The {self.name} has infinite values. Replace them with NaN to treat them as "
                "missing."
            )
        check_largest(values, self.name)
        return values

"""Reading .npy files."""

from pathlib import Path

import numpy as np

from napari_proximal.io.rasters._arrays import FileArray, bare_raster
from napari_proximal.io.rasters._profile import Profile
from napari_proximal.io.rasters._raster import Raster, check_size, damaged


def open_npy(path: Path, channel_axis: int | None) -> Raster:
    """Map the file. Pickled objects are never loaded."""
    try:
        with np.errstate(over="ignore"):  # A damaged header may claim any size.
            mapped = np.lib.format.open_memmap(path, "r")
    except Exception as error:  # NumPy's parser lets several kinds through.
        if "Python objects" in str(error):
            raise ValueError(f"{path} holds Python objects, not numbers.") from error
        raise damaged(path, error) from error
    shape = (1, *mapped.shape) if mapped.ndim == 1 else mapped.shape
    check_size(str(path), shape or (0,))
    array = FileArray(path, mapped.offset, shape, mapped.dtype, "F" if mapped.flags.fnc else "C")
    return bare_raster(array, str(path), channel_axis, Profile())

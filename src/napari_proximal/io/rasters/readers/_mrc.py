"""Reading MRC files of electron microscopy with mrcfile. Rows stay in the order of the file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np

from napari_proximal.io.rasters._profile import Profile
from napari_proximal.io.rasters._raster import Raster, check_length
from napari_proximal.io.rasters.readers._library import library_raster, reading_header

_IMOD_STAMP, _AT_IMOD_STAMP = 1146047817, 38  # In words of the header; its flags follow.


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    # Permissive, since many programs leave out the stamps of the standard of 2014.
    with reading_header(path):
        file = mrcfile.mmap(path, permissive=True)
    with file:
        yield file.data.view(_dtype(file))


def _dtype(file: Any) -> np.dtype[Any]:
    """IMOD writes unsigned bytes, unless a flag says otherwise."""
    words = np.frombuffer(file.header.tobytes(), file.header.nx.dtype)
    stamp, flags = words[_AT_IMOD_STAMP : _AT_IMOD_STAMP + 2]
    is_unsigned = file.header.mode == 0 and stamp == _IMOD_STAMP and not flags & 1
    return np.dtype("u1") if is_unsigned else mrcfile.utils.data_dtype_from_header(file.header)


def open_mrc(path: Path, channel_axis: int | None) -> Raster:
    """Read the header. A stack of pictures, such as a tilt series or a film, has no depth."""
    with reading_header(path), mrcfile.open(path, header_only=True, permissive=True) as file:
        header, dtype = file.header, _dtype(file)
        shape = mrcfile.utils.data_shape_from_header(header)
        check_length(path, 1024 + int(header.nsymbt) + int(np.prod(shape)) * dtype.itemsize)
        is_volume = header.ispg > 0 or path.suffix.lower() in (".rec", ".map")
        axes = ("QZYX" if is_volume else "QYX")[-len(shape) :]
        # The header says which axis of space the columns, the rows and the planes each follow.
        order = [int(header[name]) - 1 for name in ("mapc", "mapr", "maps")]
        order = order if sorted(order) == [0, 1, 2] else [0, 1, 2]
        sizes = [float(f"{file.voxel_size.item()[k]:.7g}") for k in order]
    spacing = {a: s for a, s in zip("XYZ", sizes, strict=True) if a in axes and 0 < s < np.inf}
    profile = Profile(spacing=spacing, unit="Å" if spacing else None, dialect="imagej")
    return library_raster(path, _opened, axes, shape, dtype, profile)

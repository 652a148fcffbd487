"""Reading camera raw files with rawpy (LibRaw): the sensor's values, never the thumbnail."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rawpy

from napari_proximal._core import Array
from napari_proximal.io.rasters._profile import RGB, Profile
from napari_proximal.io.rasters._raster import Raster
from napari_proximal.io.rasters.readers._library import library_raster, reading_header
from napari_proximal.io.rasters.readers._picture import tiff_exif
from napari_proximal.io.rasters.readers._series import Series

# The power and the slope at black of each version's curve. The first is that of sRGB.
_CURVES = {"picture": (2.4, 12.92), "linear": (1, 1)}


@contextmanager
def _raw(path: Path) -> Iterator[Any]:
    """rawpy's errors are bytes, and it takes only some names of files on Windows."""
    try:
        with path.open("rb") as stream, rawpy.imread(stream) as raw:
            yield raw
    except rawpy.LibRawError as error:
        cause = b" ".join(part for part in error.args if isinstance(part, bytes)).decode()
        raise ValueError(
            f"{path} is a camera raw file that LibRaw cannot read ({cause or error}). It is cut "
            "off or damaged, or the camera is too new: convert it to DNG."
        ) from error


@contextmanager
def _developed(version: str, path: Path) -> Iterator[Array]:
    """With the camera's white balance. The brightness is fixed, so that shots can be compared."""
    with _raw(path) as raw:
        if version == "mosaic":
            values = raw.raw_image_visible.copy()
        else:
            values = raw.postprocess(
                gamma=_CURVES[version],
                output_bps=16,
                use_camera_wb=True,
                no_auto_bright=True,
                adjust_maximum_thr=0,
            )
    yield np.atleast_3d(values)


def open_camera_raw(path: Path, channel_axis: int | None) -> list[Series]:
    """The picture in 16-bit sRGB; or, by name, in linear light or as the sensor's mosaic."""
    with reading_header(path), _raw(path) as raw:
        sizes, bands = raw.sizes, 3 if raw.num_colors > 1 else 1
        flat = (sizes.height, sizes.width)
        size = flat[::-1] if sizes.flip & 4 else flat
        shapes = dict.fromkeys(_CURVES, (*size, bands))
        if raw.raw_type == rawpy.RawType.Flat:
            shapes["mosaic"] = (*flat, 1)
        if sizes.pixel_aspect != 1:  # LibRaw stretches such a picture as it develops it.
            with _developed("linear", path) as values:
                shapes |= dict.fromkeys(_CURVES, values.shape)

    def version(name: str) -> Raster:
        colours = RGB if shapes[name][2] == 3 else ("gray",)
        profile = Profile(colours=colours, exif=tiff_exif(path))
        return library_raster(path, partial(_developed, name), "YXC", shapes[name], "u2", profile)

    return [
        Series(name, shape[:2], partial(version, name), name != "picture", is_version=True)
        for name, shape in shapes.items()
    ]

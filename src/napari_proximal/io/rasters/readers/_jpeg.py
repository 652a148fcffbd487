"""Reading photographs, the right way up."""

from pathlib import Path

import numpy as np
from PIL import ExifTags, ImageOps, JpegImagePlugin

from napari_proximal.io.rasters._arrays import array_raster
from napari_proximal.io.rasters._profile import RGB, Profile
from napari_proximal.io.rasters._raster import Raster, check_claim, check_memory
from napari_proximal.io.rasters.readers._gdal import open_with_gdal

# Even a blank 8×8 block takes a bit or two of the file.
_MOST_PIXELS_A_BYTE = 1024


def is_turned(path: Path) -> bool:
    """Whether a JPEG file asks to be shown otherwise than it is stored."""
    with JpegImagePlugin.JpegImageFile(path) as picture:
        return picture.getexif().get(ExifTags.Base.Orientation, 1) in range(2, 9)


def open_jpeg(path: Path) -> Raster:
    """Decode a JPEG file and apply its orientation tag."""
    try:
        with JpegImagePlugin.JpegImageFile(path) as picture:
            width, height = picture.size
            check_claim(
                str(path),
                (height, width),
                width * height / _MOST_PIXELS_A_BYTE,
                path.stat().st_size,
            )
            check_memory(str(path), 12 * width * height)
            upright = ImageOps.exif_transpose(picture)
            values = np.asarray(upright if upright.mode == "L" else upright.convert("RGB"))
    except (OSError, SyntaxError) as error:
        raise ValueError(f"{path} is cut off or damaged ({error}).") from error
    place = None if is_turned(path) else open_with_gdal(path).georeference  # From a world file.
    profile = Profile(place, colours=RGB if values.ndim == 3 else ("gray",))
    return array_raster(values, "YXC"[: values.ndim], str(path), profile)

"""Reading HEIC photographs with pi-heif, upright and at their own depth."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pi_heif
from PIL import ExifTags, Image

from napari_proximal._core import Array
from napari_proximal.io.rasters._arrays import split_alpha
from napari_proximal.io.rasters._profile import RGB, Profile
from napari_proximal.io.rasters._raster import Raster
from napari_proximal.io.rasters.readers._appearance import unpremultiplied
from napari_proximal.io.rasters.readers._library import library_raster, reading_header
from napari_proximal.io.rasters.readers._picture import fitting_icc
from napari_proximal.io.rasters.readers._series import Series

_open = partial(pi_heif.open_heif, convert_hdr_to_8bit=False)


@contextmanager
def _decoded(at: int, path: Path) -> Iterator[Array]:
    yield np.atleast_3d(np.array(_open(path)[at]))


def open_heif(path: Path, channel_axis: int | None) -> list[Series]:
    """The primary picture is the file's. Thumbnails and maps of depth are never among them."""
    with reading_header(path):
        file = _open(path)
        return [
            Series("", one.size[::-1], partial(_picture, path, at), at != file.primary_index)
            for at, one in enumerate(file)
        ]


def _picture(path: Path, at: int) -> Raster:
    with reading_header(path):
        picture = _open(path)[at]
        letters, _, bits = picture.mode.partition(";")
        shape, dtype = (*picture.size[::-1], len(letters)), "u2" if bits else "u1"
        raster = library_raster(path, partial(_decoded, at), "YXC", shape, dtype, Profile())
    raster = split_alpha(raster) if picture.has_alpha else raster
    profile = replace(
        raster.profile,
        colours=RGB if raster.bands == 3 else ("gray",),
        icc=fitting_icc(picture.info.get("icc_profile"), raster),
        exif=_without_orientation(picture.info.get("exif")),
    )
    raster = replace(raster, profile=profile)
    return unpremultiplied(raster) if picture.premultiplied_alpha else raster


def _without_orientation(record: bytes | None) -> bytes | None:
    """The decoder has turned the picture already."""
    with suppress(SyntaxError, OSError, ValueError, TypeError, KeyError):
        exif = Image.Exif()
        exif.load(record or b"")
        exif.pop(ExifTags.Base.Orientation, None)
        return exif.tobytes() if exif else None
    return None

"""Reading photographs and drawings as a viewer shows them, with their colour profile and Exif."""

import io
import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import affine
import numpy as np
from PIL import ExifTags, Image, ImageSequence

from napari_proximal._core import Array, check_memory
from napari_proximal.io._sidecars import beside, files_of, world_suffixes
from napari_proximal.io._text import read_text
from napari_proximal.io.rasters._arrays import array_raster, split_alpha
from napari_proximal.io.rasters._geo import Georeference
from napari_proximal.io.rasters._missing import with_alpha_mask, with_nodata
from napari_proximal.io.rasters._profile import PROVENANCE, RGB, Profile
from napari_proximal.io.rasters._raster import Raster, check_claim, check_size, damaged, noted
from napari_proximal.io.rasters.readers._appearance import upright
from napari_proximal.io.rasters.readers._gdal import open_gdal
from napari_proximal.io.rasters.readers._table import kind_of

# Even a blank 8×8 block of a JPEG takes a bit or two of the file, and a BMP's longest run 2 bytes.
_MOST_PIXELS_A_BYTE = {"JPEG": 1024, "BMP": 1024}
_DAMAGE = (OSError, SyntaxError, EOFError, IndexError, struct.error)
_Tag = ExifTags.Base
_OF_THE_CAMERA = (_Tag.Make, _Tag.Model, _Tag.DateTime, _Tag.Artist, _Tag.Copyright)


@contextmanager
def _opened(path: Path, kind: str) -> Iterator[Any]:
    """The file in Pillow, without its limit on the pixels: memory is checked instead."""
    Image.preinit() if kind in ("JPEG", "PNG", "BMP", "GIF") else Image.init()
    try:
        with path.open("rb") as stream, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="PIL")  # A broken Exif spoils no picture.
            yield Image.OPEN[kind][0](stream, str(path))
    except (*_DAMAGE, ValueError, Image.DecompressionBombError) as error:
        if str(path) in str(error):
            raise
        raise damaged(path, error) from error


def orientation_of(path: Path, kind: str) -> int:
    """How a JPEG or PNG file asks to be turned, by its Exif or else its XMP; 1 for not at all."""
    with _opened(path, kind.upper()) as picture:
        found = _exif(picture, path).get(_Tag.Orientation)
    return found if isinstance(found, int) and found in range(2, 9) else 1


def open_png(path: Path, channel_axis: int | None) -> Raster:
    """GDAL reads a PNG in parts and at 16 bits; Pillow knows how it is to be shown."""
    raster = open_gdal(path)
    with _opened(path, "PNG") as picture:
        if getattr(picture, "n_frames", 1) > 1:
            raster = _decoded(picture, path)
        return _as_shown(raster, picture, path)


def open_picture(path: Path, channel_axis: int | None) -> Raster:
    """Decode a file with Pillow. The frames of an animation make a stack."""
    with _opened(path, str(kind_of(path)).upper()) as picture:
        return _as_shown(_placed(_decoded(picture, path), path), picture, path)


def open_netpbm(path: Path, channel_axis: int | None) -> Raster:
    """Pillow would stretch the counts of a 12-bit camera, or cut them to 8 bits."""
    whole = _by_gdal(path)
    if whole is not None and whole.stored != np.uint8:
        return whole
    return open_picture(path, channel_axis)


def open_jpeg(path: Path, channel_axis: int | None) -> Raster:
    """Only GDAL reads 12 bits, and reports damage."""
    if (whole := _by_gdal(path)) is None:
        return open_picture(path, channel_axis)
    if whole.stored != np.uint8:
        return whole
    return noted(open_picture(path, channel_axis), *_damage(whole))


def _by_gdal(path: Path) -> Raster | None:
    try:
        return open_gdal(path)
    except ValueError:
        return None


def _damage(jpeg: Raster) -> list[str]:
    """Pillow fills in what it cannot decode, without a word. GDAL passes on libjpeg's warnings."""
    try:
        jpeg.select([0]).reduced(8).read()
    except ValueError as error:
        if re.search("premature end|bad Huffman|bad arithmetic|instead of RST", str(error), re.I):
            return [f"{jpeg.name} is damaged: a part of the picture may be grey or out of place."]
    return []


def _decoded(picture: Any, path: Path) -> Raster:
    name, (width, height) = str(path), picture.size
    # What follows the first image of a JPEG file is a preview or a map of depth.
    count = 1 if picture.format == "MPO" else getattr(picture, "n_frames", 1)
    check_size(name, (count, height, width))
    least = width * height / _MOST_PIXELS_A_BYTE.get(picture.format, np.inf)
    check_claim(name, (height, width), least, path.stat().st_size)
    check_memory(name, 12 * count * width * height)
    if picture.mode in ("I", "F"):
        return array_raster(np.asarray(picture), "YX", name, Profile(colours=("gray",)))
    has_alpha = picture.mode in ("RGBA", "LA", "PA") or "transparency" in picture.info
    is_grey = picture.mode in ("1", "L", "LA") and count == 1
    mode = "L" if is_grey else "RGB"
    if has_alpha:
        mode += "A"
    frames = ImageSequence.Iterator(picture) if count > 1 else [picture]
    values = np.stack([np.atleast_3d(_converted(frame, mode)) for frame in frames])
    if has_alpha and values[..., -1].min() == 255:
        values, has_alpha = values[..., :-1], False
    is_indexed = picture.mode == "P" or picture.format == "GIF"
    if is_indexed and not is_grey and (values[..., 1:3] == values[..., :1]).all():
        values, is_grey = values[..., 2:], True
    array, axes = (values, "TYXC") if count > 1 else (values[0], "YXC")
    raster = array_raster(array, axes, name, Profile())
    raster = split_alpha(raster) if has_alpha else raster
    return replace(raster, profile=replace(raster.profile, colours=("gray",) if is_grey else RGB))


def _converted(picture: Any, mode: str) -> Array:
    if picture.mode == "CMYK" and (icc := picture.info.get("icc_profile")):
        from PIL import ImageCms

        with suppress(ImageCms.PyCMSError):
            target = ImageCms.createProfile("sRGB")
            picture = ImageCms.profileToProfile(picture, io.BytesIO(icc), target, outputMode="RGB")
    return np.asarray(picture.convert(mode))


def _placed(raster: Raster, path: Path) -> Raster:
    """Add what the files beside a picture say of it."""
    if len(files_of(path)) == 1:
        return raster
    try:
        known = open_gdal(path).profile.for_bands(raster.bands)
    except ValueError:  # GDAL does not know every kind of BMP.
        known = Profile(_world_file(path))
    own = raster.profile
    profile = replace(known, colours=own.colours, axes=own.axes, dtype=own.dtype, masked=False)
    raster = with_alpha_mask(replace(raster, profile=profile))
    return raster if profile.nodata is None else with_nodata(raster, profile.nodata)


def _world_file(path: Path) -> Georeference | None:
    for file in beside(path, path.stem, world_suffixes(path)):
        with suppress(ValueError, OSError):
            grid = affine.loadsw(read_text(file).replace(",", "."))
            return Georeference(None, tuple(grid))
    return None


def _as_shown(raster: Raster, picture: Any, path: Path) -> Raster:
    exif, profile = _exif(picture, path), raster.profile
    orientation = exif.pop(_Tag.Orientation, None)
    record = None
    with suppress(*_DAMAGE, ValueError, TypeError, KeyError):
        record = exif.tobytes() if exif else None
    profile = replace(
        profile, icc=fitting_icc(picture.info.get("icc_profile"), raster), exif=record
    )
    comment = picture.info.get("comment", b"")
    is_ours = isinstance(comment, bytes) and comment.startswith(b'{"format": "napari-proximal')
    if steps := comment.decode("latin-1") if is_ours else picture.info.get(PROVENANCE):
        profile = replace(profile, tags=profile.tags | {PROVENANCE: str(steps)})
    # Pillow makes up 72 dots per inch for a JPEG that gives none.
    dots = picture.info.get("dpi", (0, 0))
    if min(dots) > 1 and tuple(dots) != (72, 72) and profile.georeference is None:
        spacing = {"X": 1 / float(dots[0]), "Y": 1 / float(dots[1])}
        profile = replace(profile, spacing=spacing, unit="inch")
    return upright(replace(raster, profile=profile), orientation)


def fitting_icc(icc: bytes | None, raster: Raster) -> bytes | None:
    """A colour profile, unless it describes other values than the raster's, such as inks."""
    return icc if icc and icc[16:20] == {1: b"GRAY", 3: b"RGB "}.get(raster.bands) else None


def tiff_exif(path: Path) -> bytes | None:
    """The camera's record in a TIFF file, without the tags that lay out its pixels."""
    with suppress(ValueError, TypeError, KeyError), _opened(path, "TIFF") as picture:
        tags, record = picture.getexif(), Image.Exif()
        record.update({tag: tags[tag] for tag in _OF_THE_CAMERA if tag in tags})
        record.update(
            {ifd: tags.get_ifd(ifd) for ifd in (_Tag.ExifOffset, _Tag.GPSInfo) if ifd in tags}
        )
        return record.tobytes()
    return None


def _exif(picture: Any, path: Path) -> Any:
    if picture.format == "PNG" and (late := _png_chunk(path, b"eXIf")):
        picture.info["exif"] = b"Exif\0\0" + late
    try:
        return Image.Image.getexif(picture)  # That of PNG would decode the whole image first.
    except (*_DAMAGE, ValueError):
        return Image.Exif()


def _png_chunk(path: Path, wanted: bytes) -> bytes | None:
    with path.open("rb") as stream:
        stream.seek(8)
        while len(head := stream.read(8)) == 8:
            length = int.from_bytes(head[:4])
            if head[4:] == wanted:
                return stream.read(min(length, 2**24))
            stream.seek(length + 4, 1)
    return None

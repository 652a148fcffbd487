"""Photographs, with their colour profile, Exif, GPS position and dots per inch."""

import io
import shutil
import struct
import zlib
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, PngImagePlugin

from napari_proximal._core import Array
from napari_proximal.io.rasters._profile import PROVENANCE, Profile
from napari_proximal.io.rasters._units import converted

_PNG_HEADER = 33  # The signature and IHDR.
_LONGEST_SEGMENT = 65533
JPEG_QUALITY = 95
_GPS, _Tag = ExifTags.GPS, ExifTags.Base
_COORDINATES = {_GPS.GPSLatitude, _GPS.GPSLongitude, _GPS.GPSDestLatitude, _GPS.GPSDestLongitude}
GPS_NOTE = "Its Exif record includes the GPS position at which the photograph was taken."


def write_jpeg(path: Path, bands: Array, profile: Profile) -> None:
    """With colour at full resolution: GDAL would halve it, and undo part of a restoration."""
    picture = Image.fromarray(bands[0] if len(bands) == 1 else np.dstack(list(bands)))
    exif = profile.exif if profile.exif and len(profile.exif) <= _LONGEST_SEGMENT else None
    known = {"icc_profile": profile.icc, "exif": exif, "dpi": _dots(profile)}
    if len(steps := profile.tags.get(PROVENANCE, "")) <= _LONGEST_SEGMENT:
        known["comment"] = steps.encode()
    options = {name: value for name, value in known.items() if value}
    stream = io.BytesIO()  # Given a file, Pillow does not notice a write that falls short.
    picture.save(stream, "JPEG", quality=JPEG_QUALITY, subsampling=0, **options)
    path.write_bytes(stream.getvalue())


def annotate_png(path: Path, profile: Profile) -> None:
    """Insert what GDAL leaves out, after the header."""
    if chunks := _chunks(profile):
        bare = path.rename(path.with_name(f"{path.name}.bare"))
        with bare.open("rb") as old, path.open("wb") as new:
            new.write(old.read(_PNG_HEADER) + chunks)
            shutil.copyfileobj(old, new)
        bare.unlink()


def _dots(profile: Profile) -> list[float]:
    """Dots per inch across and down, if the pixel size is one that a printer could use."""
    sizes = [converted(profile.spacing.get(axis, 0), profile.unit, "inch") for axis in "XY"]
    dots = [1 / size for size in sizes if size and 1 < 1 / size < 65535]
    return dots if len(dots) == 2 else []


def _chunks(profile: Profile) -> bytes:
    dots = [round(one / 0.0254) for one in _dots(profile)]
    steps = profile.tags.get(PROVENANCE)
    chunks = {
        b"tEXt": steps and f"{PROVENANCE}\0{steps}".encode(),
        b"iCCP": profile.icc and b"ICC profile\0\0" + zlib.compress(profile.icc),
        b"eXIf": profile.exif and profile.exif.removeprefix(b"Exif\0\0"),
        b"pHYs": struct.pack(">IIB", *dots, 1) if dots else None,
    }
    stream = io.BytesIO()
    for name, body in chunks.items():
        if body:
            PngImagePlugin.putchunk(stream, name, body)
    return stream.getvalue()


def has_gps(record: bytes | None) -> bool:
    """Whether an Exif record says where the camera, or its subject, was."""
    exif = Image.Exif()
    exif.load(record or b"")
    return not _COORDINATES.isdisjoint(exif.get_ifd(_Tag.GPSInfo))


def without_gps(record: bytes) -> bytes:
    """The record without its GPS tags, or the maker's note and XMP, which may repeat them."""
    exif = Image.Exif()
    exif.load(record)
    exif.get_ifd(_Tag.ExifOffset).pop(_Tag.MakerNote, None)
    for tag in _Tag.GPSInfo, _Tag.XMLPacket:
        exif.pop(tag, None)
    return exif.tobytes()

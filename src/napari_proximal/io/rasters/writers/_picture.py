"""Putting a colour profile, Exif and dots per inch into a PNG or JPEG file."""

import shutil
import struct
import zlib
from pathlib import Path

from napari_proximal.io.rasters._profile import Profile
from napari_proximal.io.rasters._units import converted

_PNG_HEADER = 33  # The signature and IHDR.
_LONGEST_SEGMENT = 65533


def annotate_picture(path: Path, driver: str, profile: Profile) -> None:
    """Insert what GDAL leaves out, after the first block of the file."""
    if driver not in ("PNG", "JPEG") or not (profile.icc or profile.exif or _dots(profile)):
        return
    bare = path.rename(path.with_name(f"{path.name}.bare"))
    with bare.open("rb") as old, path.open("wb") as new:
        if driver == "PNG":
            new.write(old.read(_PNG_HEADER) + _chunks(profile))
        else:
            start = old.read(6)
            jfif = bytearray(old.read(int.from_bytes(start[4:]) - 2))
            if (dots := _dots(profile)) and jfif.startswith(b"JFIF"):
                struct.pack_into(">BHH", jfif, 7, 1, *map(round, dots))
            new.write(start + jfif + _segments(profile))
        shutil.copyfileobj(old, new)
    bare.unlink()


def _dots(profile: Profile) -> list[float]:
    """Dots per inch across and down, if the pixel size is one that a printer could use."""
    sizes = [converted(profile.spacing.get(axis, 0), profile.unit, "inch") for axis in "XY"]
    dots = [1 / size for size in sizes if size and 1 < 1 / size < 65535]
    return dots if len(dots) == 2 else []


def _chunks(profile: Profile) -> bytes:
    dots = [round(one / 0.0254) for one in _dots(profile)]
    chunks = {
        b"iCCP": profile.icc and b"ICC profile\0\0" + zlib.compress(profile.icc),
        b"eXIf": profile.exif and profile.exif.removeprefix(b"Exif\0\0"),
        b"pHYs": struct.pack(">IIB", *dots, 1) if dots else None,
    }
    return b"".join(
        len(body).to_bytes(4) + name + body + zlib.crc32(name + body).to_bytes(4)
        for name, body in chunks.items()
        if body
    )


def _segments(profile: Profile) -> bytes:
    segments = [(0xE1, profile.exif)] if profile.exif else []
    icc, room = profile.icc or b"", _LONGEST_SEGMENT - 14
    parts = [icc[start : start + room] for start in range(0, len(icc), room)]
    if len(parts) < 256:
        for number, part in enumerate(parts, start=1):
            segments.append((0xE2, b"ICC_PROFILE\0" + bytes([number, len(parts)]) + part))
    return b"".join(
        struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body
        for marker, body in segments
        if len(body) <= _LONGEST_SEGMENT
    )

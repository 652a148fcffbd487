"""Reading FITS files with astropy. Each extension is a series. Rows stay in the file's order."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from astropy import units, wcs
from astropy.io import fits

from napari_proximal.io.rasters._profile import RGB, UNIT, Profile
from napari_proximal.io.rasters._raster import Raster, check_length
from napari_proximal.io.rasters._views import without_single_planes
from napari_proximal.io.rasters.readers._library import library_raster, reading_header
from napari_proximal.io.rasters.readers._series import Series

_BLOCK = 2880
# What describes the picture beside it: errors, variances, weights, flags and context.
_COMPANIONS = re.compile(r"ERR|VAR|IVAR|UNCERT|WHT|WEIGHT|DQ|MASK|BPM|FLAG|CON|CTX|AREA", re.I)


@dataclass(frozen=True)
class _Rows:
    """astropy reads whole rows at once, but chosen columns a pixel at a time."""

    section: Any

    def __getitem__(self, index: tuple[Any, ...]) -> Any:
        return self.section[(*index[:-1], slice(None))][..., index[-1]]


@contextmanager
def _opened(at: int, path: Path) -> Iterator[_Rows]:
    with reading_header(path):
        file = fits.open(path, memmap=False, lazy_load_hdus=False)
    with file:
        yield _Rows(file[at].section)


def open_fits(path: Path, channel_axis: int | None) -> list[Series]:
    """Read the headers."""
    with reading_header(path), fits.open(path, memmap=False) as file:
        last, size = file.fileinfo(len(file) - 1), path.stat().st_size
        if (
            not last["file"].compression
            and size > last["datLoc"] + last["datSpan"]
            and size % _BLOCK
        ):
            raise ValueError("it ends within a header")
        return [
            Series(
                hdu.name,
                hdu.shape,
                partial(_extension, path, at, channel_axis),
                is_minor=bool(_COMPANIONS.match(hdu.name)),
            )
            for at, hdu in enumerate(file)
            if hdu.is_image and len(hdu.shape) > 1 and all(hdu.shape)
        ]


def _extension(path: Path, at: int, channel_axis: int | None) -> Raster:
    with reading_header(path), fits.open(path, memmap=False) as file:
        hdu, place = file[at], file.fileinfo(at)
        if not place["file"].compression and not isinstance(hdu, fits.CompImageHDU):
            check_length(path, place["datLoc"] + hdu.size)
        # The type after BSCALE, BZERO and BLANK, which astropy applies.
        dtype = hdu.section[(slice(0, 1),) * len(hdu.shape)].dtype
        axes, profile = "YX".rjust(len(hdu.shape), "Q"), _profile(hdu.header)
        is_colour = hdu.shape[:-2] == (3,) and "CTYPE3" not in hdu.header
        if is_colour or (len(axes) == 3 and channel_axis == 0):
            axes, profile = "CYX", replace(profile, colours=RGB if is_colour else ())
        raster = library_raster(path, partial(_opened, at), axes, hdu.shape, dtype, profile)
    return without_single_planes(raster)


def _profile(header: Any) -> Profile:
    unit = header.get("BUNIT")
    profile = Profile(band_tags=({UNIT: str(unit)},) if unit else ())
    with suppress(ValueError, LookupError):  # A picture with faulty coordinates is still one.
        if (sky := wcs.WCS(header, naxis=2)).has_celestial:
            sizes = (size.to_value(units.arcsec) for size in sky.proj_plane_pixel_scales())
            spacing = {axis: float(size) for axis, size in zip("XY", sizes, strict=True)}
            tags = {"WCS": sky.to_header_string()}  # So that a file which loses it says so.
            return replace(profile, spacing=spacing, unit="arcsec", tags=tags)
    return profile

"""Quality bands: which of their values or bits rule a pixel out."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._core import Array, Mask, Shape, size_text
from napari_proximal.change import Patch, blocks
from napari_proximal.io import Flagged, Pixels, Raster, as_raster, on_grid_of

PRESETS = {
    # No data, saturated, cloud shadow, cloud of medium and of high probability, cirrus.
    "scl": "0,1,3,8,9,10",
    # Of Collection 2: fill, dilated cloud, cirrus, cloud, cloud shadow.
    "qa_pixel": "bits:0,1,2,3,4",
    # Of Harmonized Landsat and Sentinel-2: cloud, beside a cloud, cloud shadow.
    "fmask": "bits:1,2,3",
    # Of Sentinel-2 in Earth Engine: opaque cloud, cirrus.
    "qa60": "bits:10,11",
    "cloud_mask": "bits:0,1,2,3,4,5,6,7",
}
# The codes that such a band never holds. Landsat's fill is 1 alone, and no cloud is also clear.
_FOREIGN = {
    "scl": lambda codes: (codes > 11) & (codes != 255),
    "qa_pixel": lambda codes: ((codes & 1 != 0) & (codes != 1)) | (codes & 72 == 72),
    "fmask": lambda codes: codes > 255,
    "qa60": lambda codes: codes & ~3072 != 0,
}


def preset_for(name: str) -> str | None:
    """The preset that a file's or a band's name calls for."""
    return next((k for k in PRESETS if re.search(f"(?<![a-z]){k}(?![a-z])", name.lower())), None)


def own_quality(date: Raster) -> int | None:
    """The band that says where a date is cloudy, if it has one."""
    bands = [date.roles.index(preset) for preset in PRESETS if preset in date.roles]
    return bands[0] if bands and date.bands > 1 else None


def flag(
    date: Raster, quality: Raster | int, flags: str | None, *, may_hide_all: bool = False
) -> Flagged:
    """The pixels of `date` to leave out, by a raster or by its own band, counted from 0."""
    own = None if isinstance(quality, Raster) else quality
    if not isinstance(quality, Raster):
        if date.bands < 2 or not 0 <= quality < date.bands:
            raise ValueError(f"{date.name} has no band {quality + 1} to spare as its quality band.")
        quality = date.select([quality])
    if quality.stack:
        raise ValueError(f"{quality.name} is a stack of planes, and a quality band is one.")
    if quality.bands > 1:
        raise ValueError(f"{quality.name} has {quality.bands} bands, and a quality band is one.")
    (role,) = quality.roles
    named = preset_for(" ".join([Path(quality.name).name, *quality.profile.band_names]))
    flags = flags or (role if role in PRESETS else named)
    if flags is None:
        raise ValueError(
            f"Say what rules a pixel out in {quality.name}: scl, qa_pixel, values as in 3,8,9, or "
            "bits as in bits:1,3,4."
        )
    if role in PRESETS and flags.strip().lower() in set(PRESETS) - {role}:
        raise ValueError(f"The quality band in {quality.name} is {role}, so {flags} does not fit.")
    flagged = np.empty(quality.size, bool)
    for window in blocks(quality.size):
        flagged[window] = _ruled_out(quality.read((), *window)[0], flags, quality.name)
    flagged = _on_grid(flagged, quality, date)
    if flagged.all() and not may_hide_all:
        raise ValueError(
            f"“{flags}” rules out every pixel of {date.name}. Is {quality.name} that kind of band?"
        )
    return Flagged(Patch.of(flagged, 1), flags, own)


def _ruled_out(values: Array, flags: str, name: str) -> Mask:
    rule = PRESETS.get(flags.strip().lower(), flags.strip().lower())
    parts = re.fullmatch(r"(bits?|values?)?[:\s]*(\d{1,9}(?:[,;\s]+\d{1,9})*)", rule)
    numbers = [int(number) for number in re.findall(r"\d+", rule)]
    if parts is None or (rule.startswith("bit") and max(numbers) > 31):
        raise ValueError(
            f"Cannot read the flags {flags!r}. Give scl, qa_pixel, values as in 3,8,9, or bits "
            "from 0 to 31 as in bits:1,3,4."
        )
    values = np.ma.masked_invalid(values)
    codes = values.filled(0).astype(np.int64)
    if (codes != values.filled(0)).any():
        raise ValueError(f"{name} holds fractions, so it is no quality band, or was resampled.")
    foreign = _FOREIGN.get(flags.strip().lower())
    if foreign and (odd := codes[foreign(codes) | (codes < 0)]).size > 0.01 * codes.size:
        raise ValueError(
            f"{name} holds the code {odd[0]}, which no {flags} band has. Choose another preset, "
            "or give values as in 3,8,9 or bits as in bits:1,3,4."
        )
    if rule.startswith("bit"):
        return np.ma.getmaskarray(values) | (codes & sum(1 << bit for bit in set(numbers)) != 0)
    return np.ma.getmaskarray(values) | np.isin(codes, numbers)


def _on_grid(flagged: Mask, quality: Raster, date: Raster) -> Mask:
    """The flags are resampled, never the codes, of which a mean would be some other code."""
    placed = on_grid_of(date, as_raster(flagged.view(np.uint8), quality.georeference))
    if placed.size == date.size:
        moved = np.empty(date.size, bool)
        for window in blocks(date.size):
            moved[window] = np.ma.filled(placed.read((), *window)[0], 0) >= 0.5
        return moved
    factor, remainders = np.divmod(date.size, quality.size)
    if remainders.any() or factor[0] != factor[1]:
        raise ValueError(
            f"{quality.name} ({size_text(quality.size)}) does not fit {date.name} "
            f"({size_text(date.size)}), and no projection says where it lies."
        )
    return flagged.repeat(factor[0], axis=0).repeat(factor[0], axis=1)


def without_flagged(date: Raster, quality: Flagged) -> Raster:
    """`date` without its quality band, and missing where that rules it out."""
    date = date.select([band for band in range(date.bands) if band != quality.band])
    if quality.pixels is None:
        return date
    bits = np.packbits(quality.pixels.mask(date.size), axis=1)
    return replace(date, pixels=partial(_unflagged, date.pixels, bits), can_miss=True)


def _unflagged(pixels: Pixels, bits: Array, plane: Shape, bands: Any, *window: Any) -> Array:
    values, (rows, columns, step) = pixels(plane, bands, *window), window
    flagged = np.unpackbits(bits[rows][::step], axis=1)[:, columns][:, ::step] > 0
    return np.ma.array(values, mask=np.ma.getmaskarray(values) | flagged)

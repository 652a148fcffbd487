"""Bands by their roles, values in their units, and dates that are made to correspond."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from napari_proximal._core import Array, Shape, working_dtype
from napari_proximal.io.rasters._codes import required_measured_bands
from napari_proximal.io.rasters._raster import Raster
from napari_proximal.io.rasters._roles import stated_roles


def with_roles(raster: Raster, roles: str | Sequence[str] | None) -> Raster:
    """The raster with the roles that a user lists, one for each band, as in "red,green,-,nir"."""
    if not roles:
        return raster
    if len(stated := stated_roles(roles)) != raster.bands:
        raise ValueError(
            f"{raster.name} has {raster.bands} bands, and {len(stated)} roles are given."
        )
    return replace(raster, profile=raster.profile.with_roles(stated))


def bands_for(roles: Sequence[str], *dates: Raster) -> tuple[int, ...] | None:
    """The bands that have these roles, if they are the same ones in all the dates."""
    if not all(set(roles) <= set(date.roles) for date in dates):
        return None
    found = {tuple(map(date.roles.index, roles)) for date in dates}
    return found.pop() if len(found) == 1 else None


def in_units(raster: Raster) -> Raster:
    """The physical values, such as reflectances, that the file's scale and offset give."""
    profile = raster.profile
    if not (profile.scales or profile.offsets):
        return raster
    return replace(
        raster,
        indexes=tuple(range(raster.bands)),
        stored=np.dtype(working_dtype(raster.stored)),
        pixels=partial(_scaled, raster),
        profile=replace(profile, scales=(), offsets=(), nodata=None, masked=raster.can_miss),
    )


def _scaled(raster: Raster, plane: Shape, bands: Sequence[int], *window: slice | int) -> Array:
    part, dtype = raster.select(bands), working_dtype(raster.stored)
    scales = np.array(part.profile.scales or [1], dtype)[:, None, None]
    offsets = np.array(part.profile.offsets or [0], dtype)[:, None, None]
    return part.pixels(plane, part.indexes, *window).astype(dtype) * scales + offsets  # type: ignore[arg-type]


def corresponding_bands(dates: Sequence[Raster]) -> list[list[int]]:
    """For each date, the bands to compare: those whose role all have, in the richest date's order.

    Codes are never among them. Where too little is known of the roles, all other bands are.
    """
    measured = list(map(required_measured_bands, dates))
    keys = [_keys(date, bands, dates) for date, bands in zip(dates, measured, strict=True)]
    richest = max(range(len(dates)), key=lambda k: dates[k].bands)
    shared = [key for key in keys[richest] if all(key in own for own in keys)]
    known = [
        sum(bool(date.roles[band]) for band in bands)
        for date, bands in zip(dates, measured, strict=True)
    ]
    if not all(len(own) == len(shared) for own in keys):
        shared = [key for key in shared if isinstance(key, str)]
        # Of a spectrometer's hundreds of bands only a few have a role.
        is_named = any(2 * count > len(own) for count, own in zip(known, keys, strict=True))
        if not (set(shared) - {"angle"} and is_named and all(known)):
            return measured
    return [[own[key] for key in shared] for own in keys]


def _keys(date: Raster, bands: list[int], dates: Sequence[Raster]) -> dict[str | int, int]:
    """Each band by its role; or else by a name that all the dates have; or else by its turn."""
    keys: dict[str | int, int] = {}
    turns = iter(range(date.bands))
    for band in bands:
        name = date.profile.band_names[band] if date.profile.band_names else ""
        is_shared = name and all(other.profile.band_names.count(name) == 1 for other in dates)
        keys[date.roles[band] or (name if is_shared else next(turns))] = band
    return keys


def matched(dates: Sequence[Raster]) -> list[Raster]:
    """The `corresponding_bands` of each date; `in_units`, if their scales or offsets differ."""
    chosen = [
        date if bands == list(range(date.bands)) else date.select(bands)
        for date, bands in zip(dates, corresponding_bands(dates), strict=True)
    ]
    units = {(date.profile.scales, date.profile.offsets) for date in chosen}
    is_mixed = len(units) > 1 and all(scales for scales, _ in units)
    return list(map(in_units, chosen)) if is_mixed else chosen

"""Pixels that are no data though GDAL does not mask them: a given value, a collar, or alpha 0."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from napari_proximal._core import Array, Mask, Shape, is_fill, likely_fill
from napari_proximal.io.rasters._raster import Pixels, Raster, glimpse, noted


def _masked_at(value: float, pixels: Pixels, *window: Any) -> Array:
    block = pixels(*window)
    return np.ma.masked_where(_equal(np.ma.getdata(block), value), block, copy=False)


@dataclass(frozen=True)
class _Hidden:
    shown: Raster
    alpha: Raster

    def __call__(self, plane: Shape, bands: Sequence[int], *window: Any) -> Array:
        block = self.shown.pixels(plane, bands, *window)
        clear = np.ma.getdata(self.alpha.pixels(plane, self.alpha.indexes, *window)) == 0
        return np.ma.masked_where(np.broadcast_to(clear, block.shape), block, copy=False)


def _unmasked(pixels: Pixels, *window: Any) -> Array:
    return np.ma.getdata(pixels(*window))


def _equal(values: Array, value: float) -> Mask:
    if values.dtype.kind != "f":
        return values == value
    if np.isinf(value):  # Of either sign, since no tool takes the other.
        return np.isinf(values)
    with np.errstate(over="ignore", invalid="ignore"):
        if abs(value) > 1e30:  # −3.4e38 and −3.40282e38 are typed for the lowest float.
            return np.abs(values / np.float64(value) - 1) < 1e-3
        return values == values.dtype.type(value)


def with_nodata(raster: Raster, value: float) -> Raster:
    """Take `value` for missing, as well as what is missing already."""
    profile = replace(raster.profile, nodata=value, masked=False)
    pixels = partial(_masked_at, value, raster.pixels)
    return replace(raster, pixels=pixels, profile=profile, can_miss=True)


def without_nodata(raster: Raster) -> Raster:
    """Take the value that a file declares to be nodata for data."""
    if raster.profile.nodata is None:
        return raster
    profile, pixels = replace(raster.profile, nodata=None), partial(_unmasked, raster.pixels)
    return with_alpha_mask(replace(raster, pixels=pixels, profile=profile, can_miss=False))


def with_alpha_mask(raster: Raster) -> Raster:
    """On a map, transparent means not surveyed. In a picture, it is just one more channel."""
    if raster.alpha is None or raster.georeference is None:
        return raster
    return replace(raster, pixels=_Hidden(raster, raster.alpha), can_miss=True)


def without_alpha_mask(raster: Raster) -> Raster:
    """Undo `with_alpha_mask`."""
    if not isinstance(raster.pixels, _Hidden):
        return raster
    shown = raster.pixels.shown
    return replace(raster, pixels=shown.pixels, can_miss=shown.can_miss)


def with_collar_found(raster: Raster) -> Raster:
    """Take an undeclared collar for missing; or only point it out, if it may be a frame."""
    if (found := _collar(raster)) is None:
        return raster
    value, share = found
    seen = f"{raster.name} has a border of {value:g} ({share:.0%} of it) that it does not declare"
    if raster.georeference is None and 0 <= value <= 65535:
        advice = f"{seen}. If that is no part of the image, set nodata to {value:g}."
        return noted(raster, advice) if share > 0.03 else raster  # Many have one black line.
    note = f"{seen}, which was taken as nodata. If it is data, set nodata to none."
    return noted(with_nodata(raster, value), note)


def _collar(raster: Raster) -> tuple[float, float] | None:
    if min(raster.size) < 16:
        return None
    few, plane = replace(raster, indexes=raster.indexes[:4]), tuple(n // 2 for n in raster.stack)
    ends = slice(0, 1), slice(-1, None)
    if not any(is_fill(few.read(plane, row, column).ravel()) for row in ends for column in ends):
        return None
    return likely_fill(glimpse(few, plane), convex=raster.georeference is None)

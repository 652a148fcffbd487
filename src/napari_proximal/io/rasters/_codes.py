"""Bands of codes, such as classes or quality flags. They are never averaged."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from napari_proximal._core import Array, Shape
from napari_proximal.io.rasters._raster import Pixels, Raster, glimpse
from napari_proximal.io.rasters._roles import CODE_ROLES

# A legend has fewer colours than this, and a photograph that was reduced to a palette has more.
_PHOTOGRAPH = 200


def code_bands(raster: Raster) -> list[int]:
    return [band for band, role in enumerate(raster.roles) if role in CODE_ROLES]


def measured_bands(raster: Raster) -> list[int]:
    return [band for band, role in enumerate(raster.roles) if role not in CODE_ROLES]


def as_codes(raster: Raster, role: str = "codes") -> Raster:
    """The raster, with every band taken for codes."""
    roles = [own if own in CODE_ROLES else role for own in raster.roles]
    pixels = partial(_thinned, raster.pixels) if raster.has_overviews else raster.pixels
    return replace(raster, pixels=pixels, profile=raster.profile.with_roles(roles))


def _thinned(
    pixels: Pixels, plane: Shape, bands: Sequence[int], rows: slice, columns: slice, step: int
) -> Array:
    """Overviews may hold means, as those of JPEG 2000 always do."""
    if step == 1:
        return pixels(plane, bands, rows, columns, 1)
    height = step * max(1024 // step, 1)
    strips = (
        slice(top, min(top + height, rows.stop)) for top in range(rows.start, rows.stop, height)
    )
    thin = [pixels(plane, bands, strip, columns, 1)[:, ::step, ::step].copy() for strip in strips]
    return np.ma.concatenate(thin, axis=1)


def palette_as_meant(raster: Raster, codes: bool | None) -> Raster:
    """A file with a palette as its colours or as its `codes`. With None, a map has codes."""
    indices, shown = raster.indices, replace(raster, indices=None)
    if indices is None or codes is False:
        return shown
    lut = indices.profile.luts[0] or b""
    table = np.frombuffer(lut, np.uint8).reshape(3, -1)
    has_legend = any(key.startswith("CLASS_") for tags in indices.profile.band_tags for key in tags)
    if indices.georeference is not None or has_legend:
        is_codes = codes or np.unique(table, axis=1).shape[1] < _PHOTOGRAPH
    elif is_codes := bool(codes and raster.bands > 1 and raster.alpha is None):
        # Programs that shrink a picture put its palette in any order, but black still means none.
        used = np.unique(np.ma.compressed(glimpse(indices, (0,) * len(indices.stack))))
        is_codes = bool(table[:, used[used > 0].clip(max=255)].any(axis=0).all())
    return as_codes(indices) if is_codes else shown


def required_measured_bands(raster: Raster) -> list[int]:
    if not (bands := measured_bands(raster)):
        raise ValueError(
            f"{raster.name} holds codes, such as classes or quality flags, and a mean of two codes "
            "is some other code. If it is a picture, save it as red, green and blue first."
        )
    return bands


def without_codes(raster: Raster) -> Raster:
    """The bands that a tool may restore."""
    bands = required_measured_bands(raster)
    return raster if len(bands) == raster.bands else raster.select(bands)

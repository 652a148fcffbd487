"""What a file says about showing its pixels: palette, polarity, depth, orientation and alpha."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from napari_proximal._core import Array, Shape
from napari_proximal.io.rasters._geo import Georeference
from napari_proximal.io.rasters._profile import INVERTED_LUT, RGB
from napari_proximal.io.rasters._raster import Pixels, Raster


def _looked_up(
    indices: Pixels, table: Array, plane: Shape, bands: Sequence[int], *window: Any
) -> Array:
    """`table` has a row for each band, and a column for each index."""
    index = indices(plane, [0], *window)[0]
    values = table[list(bands)].take(np.ma.getdata(index), axis=1, mode="clip")
    if np.ma.is_masked(index):
        return np.ma.MaskedArray(values, np.broadcast_to(index.mask, values.shape).copy())
    return values


def colour_table(colormap: Array) -> Array:
    """A TIFF's palette in bytes. Its entries should run to 65535, but some writers store bytes."""
    return (colormap >> 8 if colormap.max() > 255 else colormap).astype(np.uint8)


def through_palette(raster: Raster, table: Array) -> Raster:
    """The colours that indices stand for. `table` has rows of red, green, blue and alpha."""
    colours = ("gray",) if (table[:3] == table[0]).all() else RGB
    profile = replace(
        raster.profile.for_bands(0),
        nodata=None,
        masked=raster.can_miss,
        dtype=table.dtype.name,
        colours=colours,
    )
    pixels, bands = partial(_looked_up, raster.pixels, table), tuple(range(len(colours)))
    lut = np.zeros((3, 256), np.uint8)
    lut[:, : table.shape[1]] = table[:3, :256]
    indices = replace(raster, profile=replace(raster.profile, luts=(lut.tobytes(),)))
    raster = replace(raster, indexes=bands, stored=table.dtype, pixels=pixels, profile=profile)
    if raster.can_miss or table[3].min() == 255:
        return replace(raster, indices=indices)
    alpha = replace(raster, indexes=(3,), profile=profile.for_bands(0))
    return replace(raster, alpha=alpha, indices=indices)


def _stretched(pixels: Pixels, black: int, white: int, *window: Any) -> Array:
    values = pixels(*window).astype(np.float32)
    return np.rint((values - black) * (255 / (white - black))).astype(np.uint8)


def with_levels(raster: Raster, bits: int, white_is_zero: bool, is_picture: bool) -> Raster:
    """Honour the polarity and depth of a file.

    A picture of up to 8 bits is read from 0 for black to 255 for white. Other values are
    measurements and stay as they are; the profile then says how to show them.
    """
    profile, top = raster.profile, 2**bits - 1
    if bits >= 8 and not white_is_zero:
        return raster
    black, white = (top, 0) if white_is_zero else (0, top)
    if raster.stored != np.uint8 or not (is_picture or (white_is_zero and bits == 1)):
        luts = (INVERTED_LUT,) * raster.bands if white_is_zero else profile.luts
        shades = (black, white) if raster.stored.kind == "u" else None
        return replace(raster, profile=replace(profile, luts=luts, shades=shades))
    nodata = profile.nodata
    if nodata is not None:
        nodata = float(round((nodata - black) * 255 / (white - black)))
    return replace(
        raster,
        pixels=partial(_stretched, raster.pixels, black, white),
        profile=replace(profile, nodata=nodata),
        alpha=raster.alpha and with_levels(raster.alpha, bits, False, True),
    )


def _divided(
    pixels: Pixels, opacity: Raster, plane: Shape, bands: Sequence[int], *window: Any
) -> Array:
    values = pixels(plane, bands, *window)
    alpha = np.ma.getdata(opacity.pixels(plane, opacity.indexes, *window))
    if values.dtype.kind == "f":
        return values / np.where(alpha > 0, alpha, 1)
    top = np.iinfo(values.dtype).max
    return np.minimum(np.rint(values * (top / np.maximum(alpha, 1))), top).astype(values.dtype)


def unpremultiplied(raster: Raster) -> Raster:
    """Divide the colours by their alpha, since every output has them apart."""
    if raster.alpha is None:
        return raster
    return replace(raster, pixels=partial(_divided, raster.pixels, raster.alpha))


@dataclass(frozen=True)
class _Turned:
    """The stored pixels are transposed, if at all, before their axes are flipped."""

    pixels: Pixels
    size: tuple[int, int]
    transposed: bool
    flipped: tuple[bool, bool]

    def __call__(
        self, plane: Shape, bands: Sequence[int], rows: slice, columns: slice, step: int
    ) -> Array:
        window = [
            slice(side - part.stop, side - part.start) if flip else part
            for part, side, flip in zip((rows, columns), self.size, self.flipped, strict=True)
        ]
        down, across = window[::-1] if self.transposed else window
        block = self.pixels(plane, bands, down, across, step)
        block = block.swapaxes(1, 2) if self.transposed else block
        return block[:, :: -1 if self.flipped[0] else 1, :: -1 if self.flipped[1] else 1]


def upright(raster: Raster, orientation: object) -> Raster:
    """Turn a raster as an orientation tag of TIFF or Exif asks."""
    if not isinstance(orientation, int) or orientation not in range(2, 9):
        return raster
    transposed = orientation > 4
    flipped = (orientation - 1) % 4 > 1, (orientation - 1) % 4 in (1, 2)
    size = raster.size[::-1] if transposed else raster.size
    profile, place = raster.profile, raster.georeference
    if place is not None and not place.is_affine:  # Its points count pixels as they are stored.
        return raster
    if place is not None:
        matrix = np.reshape(place.transform, (2, 3))[:, [1, 0, 2] if transposed else [0, 1, 2]]
        for column, side, flip in zip((1, 0), size, flipped, strict=True):
            if flip:
                matrix[:, 2] += side * matrix[:, column]
                matrix[:, column] *= -1
        place = Georeference(place.crs, tuple(matrix.ravel()))
    swap = {"X": "Y", "Y": "X"} if transposed else {}
    spacing = {swap.get(axis, axis): length for axis, length in profile.spacing.items()}
    return replace(
        raster,
        size=size,
        pixels=_Turned(raster.pixels, size, transposed, flipped),
        profile=replace(profile, georeference=place, spacing=spacing),
        alpha=raster.alpha and upright(raster.alpha, orientation),
        indices=raster.indices and upright(raster.indices, orientation),
    )

"""From decoded pixels and their compression back to the contents of the JPEG."""

from collections.abc import Callable

import numpy as np

from napari_proximal._core import Array
from napari_proximal.operators import BlockDCT
from napari_proximal.restoration.codecs._cells import Cells
from napari_proximal.restoration.codecs._jpeg import Component, Jpeg, to_planes
from napari_proximal.restoration.codecs._jpeg_cells import jpeg_cells
from napari_proximal.restoration.codecs._jpeg_decoded import (
    halved,
    is_clipped,
    is_decoded,
    unclipped_levels,
)
from napari_proximal.restoration.codecs._jpeg_search import Compression


def decoded_cells(values: Array, found: Compression) -> tuple[Cells, Callable[[Array], Array]]:
    """The cells of channels-first `values`, and the map from an image in them to such values.

    What was drawn or pasted on the image after its decoding comes back as it is.
    """
    values, alpha = values[:3], values[3:]
    window = tuple(slice(cut, cut + n) for cut, n in zip(found.cut, values.shape[1:], strict=True))
    margins = [(w.start, -w.stop % (8 * n)) for w, n in zip(window, found.sampling, strict=True)]
    pixels = np.pad(values.astype(np.float32) * found.scale, [(0, 0), *margins], "edge")
    components = []
    for index, plane in enumerate(to_planes(pixels)):
        steps, sampling = (found.steps[1], found.sampling) if index else (found.steps[0], (1, 1))
        for axis in np.flatnonzero(np.equal(sampling, 2)).tolist():
            plane = halved(plane, axis, found.interpolated)
        levels = BlockDCT((1, *plane.shape))(plane[None])[0] / steps
        components.append(Component(levels, steps, sampling))
    (luma, steps, _), clipped = components[0], _blocks(is_clipped(pixels)).any(axis=-1)
    moved = clipped & ~is_decoded(luma, steps)
    luma[moved] = unclipped_levels(_blocks(pixels)[:, moved], steps)
    fits = [is_decoded(part.levels, part.steps) for part in components]
    for part, is_whole in zip(components, fits, strict=True):
        np.rint(part.levels, out=part.levels, where=is_whole[..., None])
    outside = np.pad(np.zeros(values.shape[1:], bool), margins, constant_values=True)
    edited = ~(fits[0] | clipped | _blocks(outside).any(axis=-1))
    edited &= fits[0].mean() > 0.1  # Else all was retouched, and the quality was given.
    kept = edited.repeat(8, 0).repeat(8, 1)[window]
    jpeg = Jpeg(pixels.shape[1:], components, "grey" if len(pixels) == 1 else "YCbCr")

    def present(planes: Array) -> Array:
        mended = jpeg.pixels(planes)[:, *window].astype(values.dtype) / found.scale
        return np.concatenate([np.where(kept, values, mended), alpha])

    return jpeg_cells(jpeg, found.scale), present


def _blocks(planes: Array) -> Array:
    """(..., block rows, block columns, 64)."""
    *channels, rows, columns = planes.shape
    cut = planes.reshape(*channels, rows // 8, 8, columns // 8, 8).swapaxes(-2, -3)
    return cut.reshape(*channels, rows // 8, columns // 8, 64)

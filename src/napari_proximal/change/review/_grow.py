"""From one click to the outline of the object under it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Mask, Shape
from napari_proximal.change.review._patch import Patch, Point, Window

_REACHES = (64, 192)
_LEVELS = 24
_CROSS = ndimage.generate_binary_structure(2, 1)


def grow(dates: Callable[[Window], tuple[Array, Array]], shape: Shape, point: Point) -> Patch:
    """The object at `point`, in whichever date outlines it best.

    `dates` reads both as (bands, rows, columns). The pixels that look like the clicked one are
    flooded at rising tolerances, and the flood whose shore lies on the strongest edges wins.
    """
    if not all(0 <= along < side for along, side in zip(point, shape, strict=True)):
        raise ValueError("That place is outside the map.")
    for reach in _REACHES:
        rows, columns = (
            slice(max(along - reach, 0), min(along + reach + 1, side))
            for along, side in zip(point, shape, strict=True)
        )
        seed = point[0] - rows.start, point[1] - columns.start
        # The frame of the image may bound an object, but that of the window may not.
        frame = np.zeros((rows.stop - rows.start, columns.stop - columns.start), bool)
        frame[0], frame[-1] = rows.start > 0, rows.stop < shape[0]
        frame[:, 0] |= columns.start > 0
        frame[:, -1] |= columns.stop < shape[1]
        floods = [one for date in dates((rows, columns)) for one in _floods(date, seed, frame)]
        if floods:
            _, best = max(floods, key=lambda flood: flood[0])
            patch = Patch.of(best, 0, (rows.start, columns.start))
            assert patch is not None
            return patch
    raise ValueError("No edge closes around that place. Draw its outline as a polygon.")


def _floods(date: Array, seed: Point, frame: Mask) -> Iterator[tuple[float, Mask]]:
    known: Any = np.isfinite(date).all(axis=0)
    if not known[seed]:
        return
    values = date[:, known].astype(np.float32)
    middle, spread = values.mean(axis=1)[:, None, None], values.std(axis=1)[:, None, None]
    image = np.where(known, (date - middle) / np.where(spread > 0, spread, 1), 0)
    image = ndimage.gaussian_filter(ndimage.median_filter(image, (1, 3, 3)), (0, 0.7, 0.7))
    edges = np.sqrt((np.hypot(*np.gradient(image, axis=(1, 2))) ** 2).mean(axis=0))
    colour = ndimage.uniform_filter(image, (1, 5, 5))[:, seed[0], seed[1], None, None]
    distance = np.where(known, np.sqrt(((image - colour) ** 2).mean(axis=0)), np.inf)
    for tolerance in np.geomspace(0.15, 4, _LEVELS):
        # The opening stops a leak along a path or a kerb.
        pieces, _ = ndimage.label(ndimage.binary_opening(distance <= tolerance, _CROSS))
        if not pieces[seed]:
            continue
        flood = ndimage.binary_fill_holes(pieces == pieces[seed])
        if (flood & frame).any() or 2 * flood.sum() > flood.size:
            return
        shore = flood ^ ndimage.binary_erosion(flood, _CROSS, border_value=1)
        # A long shore on strong edges is less likely to be an accident than a short one.
        yield float(np.quantile(edges[shore], 0.35) * flood.sum() ** 0.15), flood

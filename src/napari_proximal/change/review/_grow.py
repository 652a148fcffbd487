"""From one click to the outline of the object under it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Mask, Shape
from napari_proximal.change.review._patch import Patch, Point, Window

_REACH = 128
_ANGLES = np.linspace(0, 2 * np.pi, 48, endpoint=False)
_RADII = np.geomspace(3, 64, 56)
# The cost of a change of radius, and of edges left inside the outline. Fitted on the houses of the
# five LEVIR-CD crops by scripts/fit_grow.py.
STIFFNESS, CLUTTER = 0.04, 0.7
_TOLERANCES = np.geomspace(0.15, 4, 16)
_CROSS = ndimage.generate_binary_structure(2, 1)


def grow(dates: Callable[[Window], tuple[Array, Array]], shape: Shape, point: Point) -> Patch:
    """The object at `point`, in whichever date outlines it best.

    `dates` reads both as (bands, rows, columns). The outline is the closed path around the click
    that best follows edges, which bridges gaps and roof ridges. A flood of the clicked colour takes
    its place if it is bounded better, as is a lake or a building of any shape on plain ground.
    """
    if not all(0 <= along < side for along, side in zip(point, shape, strict=True)):
        raise ValueError("That place is outside the map.")
    rows, columns = (
        slice(max(along - _REACH, 0), min(along + _REACH + 1, side))
        for along, side in zip(point, shape, strict=True)
    )
    seed = point[0] - rows.start, point[1] - columns.start
    images = [
        image for date in dates((rows, columns)) if (image := _scaled(date, seed)) is not None
    ]
    if not images:
        raise ValueError("No edge closes around that place. Draw its outline as a polygon.")
    _, best, image = max(((*_contour(one, seed), one) for one in images), key=lambda c: c[0])

    # The frame of the image may bound an object, but that of the window may not.
    frame = np.zeros(best.shape, bool)
    frame[0], frame[-1] = rows.start > 0, rows.stop < shape[0]
    frame[:, 0] |= columns.start > 0
    frame[:, -1] |= columns.stop < shape[1]
    edges = np.sqrt((np.hypot(*np.gradient(image, axis=(1, 2))) ** 2).mean(axis=0))
    floods = [flood for flood in _floods(image, seed, frame) if flood.sum() > 0.8 * best.sum()]
    best = max([best, *floods], key=lambda mask: _weakest_edges(mask, edges))
    patch = Patch.of(best, 0, (rows.start, columns.start))
    assert patch is not None
    return patch


def _scaled(date: Array, seed: Point) -> Array | None:
    """Each band smoothed, in units of its spread. None if the date shows nothing at the seed."""
    known: Any = np.isfinite(date).all(axis=0)
    if not known[seed] or not (spread := (values := date[:, known]).std(axis=1)).any():
        return None
    image = (date - values.mean(axis=1)[:, None, None]) / np.where(spread, spread, 1)[:, None, None]
    return ndimage.gaussian_filter(np.where(known, image, 0).astype(np.float32), (0, 1, 1))


def _contour(image: Array, seed: Point) -> tuple[float, Mask]:
    """The best radius at each angle, by dynamic programming; what it gains, and what it holds."""
    from skimage.draw import polygon

    ways = np.stack([np.sin(_ANGLES), np.cos(_ANGLES)])[..., None]
    places = np.reshape(seed, (2, 1, 1)) + ways * _RADII
    outwards = [
        (ways * [ndimage.map_coordinates(one, places, order=1) for one in np.gradient(band)]).sum(0)
        for band in image
    ]
    # The root lets a faint outline that is whole beat a strong one that is not.
    edges = np.sqrt(np.sqrt(np.mean(np.square(outwards), axis=0)) / 0.3)
    gains = edges - CLUTTER * np.cumsum(edges * np.gradient(_RADII), axis=1) / _RADII
    steps, count = np.arange(len(_RADII)), len(_ANGLES)
    totals, sources = np.zeros(len(steps)), []
    for gain in (*gains, *gains):  # Twice round, so that the middle of the path closes on itself.
        choices = totals - STIFFNESS * np.subtract.outer(steps, steps) ** 2
        sources.append(choices.argmax(axis=1))
        totals = choices.max(axis=1) + gain
    backwards = [totals.argmax()]
    for source in sources[:0:-1]:
        backwards.append(source[backwards[-1]])
    path = np.roll(backwards[::-1][count // 2 : count // 2 + count], count // 2)
    bends = np.diff(path, append=path[0]) ** 2
    inside = np.zeros(image.shape[1:], bool)
    rows, columns = places[:, np.arange(count), path]
    inside[polygon(rows, columns, inside.shape)] = True
    return float(np.mean(gains[np.arange(count), path] - STIFFNESS * bends)), inside


def _floods(image: Array, seed: Point, frame: Mask) -> Iterator[Mask]:
    colour = ndimage.uniform_filter(image, (1, 5, 5))[:, seed[0], seed[1], None, None]
    distance = np.sqrt(((image - colour) ** 2).mean(axis=0))
    for tolerance in _TOLERANCES:
        # The opening stops a leak along a path or a kerb.
        pieces, _ = ndimage.label(ndimage.binary_opening(distance <= tolerance, _CROSS))
        if pieces[seed]:
            flood = ndimage.binary_fill_holes(pieces == pieces[seed])
            if (flood & frame).any() or 2 * flood.sum() > flood.size:
                return
            yield flood


def _weakest_edges(mask: Mask, edges: Array) -> float:
    """How well the worst tenth of an outline is bounded. The ragged ones pay for their length."""
    shore = mask ^ ndimage.binary_erosion(mask, _CROSS, border_value=1)
    return float(np.quantile(edges[shore], 0.1) * np.sqrt(mask.sum()) / shore.sum())

"""What other layers, and the camera, say about the pixels of a source."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from napari.layers import Labels, Layer, Shapes

from napari_proximal._core import Array, Mask, size_text
from napari_proximal.gui._layers._adapter import full_resolution
from napari_proximal.gui._layers._source import Source, Window
from napari_proximal.gui._versions import view_box


def values_on(source: Source, layer: Layer) -> Callable[..., Array]:
    """Prepare to read an Image or Labels layer at the pixels of `source`.

    The layer has the source layer's shape, or that of one of its planes. The function returned
    may be called from any thread, and takes a crop or a plane of `source` to read just that.
    """
    name, data, rgb = layer.name, full_resolution(layer), bool(getattr(layer, "rgb", False))
    if isinstance(layer, Labels) and isinstance(data, np.ndarray):
        data = data.copy()  # The user may go on painting.
    sizes, whole = tuple(data.shape[: layer.ndim]), tuple(source.data.shape[: len(source.window)])
    plane = [whole[axis] for axis in source.axes[-2:]]
    if sizes != whole and [size for size in sizes if size > 1] != [n for n in plane if n > 1]:
        raise ValueError(
            f"“{name}” is {size_text(sizes)} pixels, but “{source.name}” is "
            f"{size_text(whole)}. Choose a layer of the same size."
        )

    def read(part: Source = source) -> Array:
        other = replace(part, name=name, data=data, rgb=rgb, metadata={}, members=())
        if sizes == whole:
            return (replace(other, band_axis=None) if rgb else other).array()
        flat = data if len(sizes) == 2 else data.reshape(*plane, *data.shape[len(sizes) :])
        window = tuple(part.window[axis] for axis in part.axes[-2:])
        other = replace(other, data=flat, window=window, axes=(0, 1), band_axis=None)
        return np.broadcast_to(other.array(), (*part.shape, 3) if rgb else part.shape, subok=True)

    return read


def mask_on(source: Source, layer: Layer) -> Callable[..., Mask]:
    """As `values_on`, for the pixels that a layer marks: non-zero, or inside a shape."""
    if not isinstance(layer, Shapes):
        values = values_on(source, layer)
        return lambda part=source: (
            (np.nan_to_num(values(part)) != 0).reshape(*part.shape, -1).any(axis=-1)
        )
    shapes = list(zip(outlines(layer, source), layer.shape_type, layer.edge_width, strict=True))
    unit = np.mean(np.abs(layer.scale[-2:])) / np.mean(source.spacing[-2:])

    def read(part: Source = source) -> Mask:
        shift = np.round(part.to_pixels(source.to_world((0, 0))))
        moved = [(vertices + shift, kind, width * unit) for vertices, kind, width in shapes]
        return np.broadcast_to(_fill(moved, part.shape[-2:]), part.shape)

    return read


def outlines(shapes: Shapes, source: Source) -> list[Array]:
    """The vertices of each shape, as (row, column) of the source."""
    return [points_on(source, shapes, vertices) for vertices in shapes.data]


def points_on(source: Source, layer: Layer, points: Array) -> Array:
    """Points in the coordinates of `layer`, as (row, column) of the source."""
    origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
    steps = np.array([layer.data_to_world(step) for step in np.eye(layer.ndim)]) - origin
    return source.to_pixels(np.asarray(points, dtype=float) @ steps + origin)


def ellipse_in(corners: Array) -> Array:
    """A polygon for one of napari's ellipses, which is stored as its bounding rectangle."""
    turn = np.linspace(0, 2 * np.pi, 96)[:, None]
    across, along = (corners[[1, 3]] - corners[0]) / 2
    return corners.mean(axis=0) + np.cos(turn) * across + np.sin(turn) * along


def _fill(shapes: list[tuple[Array, str, float]], size: tuple[int, ...]) -> Mask:
    from skimage.draw import polygon

    mask = np.zeros(size, dtype=bool)
    for vertices, kind, width in shapes:
        if kind in ("line", "path"):
            for start, stop in pairwise(vertices):
                _stroke(mask, start, stop, max(width / 2, 0.71))
            continue
        if kind == "ellipse":
            vertices = ellipse_in(vertices)
        mask[polygon(vertices[:, 0], vertices[:, 1], size)] = True
    return mask


def _stroke(mask: Mask, start: Array, stop: Array, radius: float) -> None:
    low = np.clip(np.floor(np.minimum(start, stop) - radius), 0, mask.shape).astype(int)
    high = np.clip(np.ceil(np.maximum(start, stop) + radius + 1), 0, mask.shape).astype(int)
    box = slice(low[0], high[0]), slice(low[1], high[1])
    offsets, direction = np.moveaxis(np.mgrid[box], 0, -1) - start, stop - start
    share = np.clip(offsets @ direction / max(direction @ direction, 1e-12), 0, 1)
    mask[box] |= np.linalg.norm(offsets - share[..., None] * direction, axis=-1) <= radius


def _window_around(pixels: Array, source: Source) -> Window | None:
    low = np.clip(np.floor(pixels.min(axis=0) + 0.5), 0, source.shape[-2:]).astype(int).tolist()
    high = np.clip(np.ceil(pixels.max(axis=0) + 0.5), 0, source.shape[-2:]).astype(int).tolist()
    if low[0] >= high[0] or low[1] >= high[1]:
        return None
    return slice(low[0], high[0]), slice(low[1], high[1])


def middle_of(window: Window, side: int) -> Window:
    """The middle of a window that is more than `side` across."""
    cuts = [max(part.stop - part.start - side, 0) for part in window]
    rows, columns = (
        slice(part.start + cut // 2, part.stop - (cut + 1) // 2)
        for part, cut in zip(window, cuts, strict=True)
    )
    return rows, columns


def visible_window(viewer: Any, source: Source) -> Window:
    """The rows and columns of `source` that are on the screen."""
    (top, left), (bottom, right) = view_box(viewer)
    on_screen = [(top, left), (top, right), (bottom, left), (bottom, right)]
    corners = np.tile(np.array(viewer.dims.point, dtype=float), (4, 1))
    corners[:, list(viewer.dims.displayed[-2:])] = on_screen
    if (window := _window_around(source.to_pixels(corners), source)) is None:
        raise ValueError(f"“{source.name}” is out of view. Move back to it, or reset the view.")
    return window


def drawn_window(shapes: Shapes, source: Source) -> Window:
    """The rows and columns of `source` around the last shape drawn."""
    drawn = outlines(shapes, source)
    if not drawn:
        raise ValueError(f"Draw a rectangle in “{shapes.name}”.")
    if (window := _window_around(drawn[-1], source)) is None:
        raise ValueError(f"The shape in “{shapes.name}” lies outside “{source.name}”.")
    return window


def drawn_line(shapes: Shapes, source: Source) -> Array:
    """The two ends of the last line drawn, as (row, column) of the source."""
    pairs = zip(outlines(shapes, source), shapes.shape_type, strict=True)
    lines = [vertices[[0, -1]] for vertices, kind in pairs if kind in ("line", "path")]
    if not lines:
        raise ValueError(f"Draw a line in “{shapes.name}”.")
    return lines[-1]

"""The ground that two dates share."""

from napari_proximal._core import Array
from napari_proximal.io.rasters import Raster, carry, comparable, cropped, on_grid_of, overlap


def common_ground(before: Raster, after: Raster) -> tuple[Raster, Raster]:
    """Both dates on the grid of `before`, cut to the ground that they share.

    Unless both have a coordinate system they are returned as they are.
    """
    if not comparable(before.georeference, after.georeference):
        return before, after
    rows, columns = overlap(before, after)
    if (size := (rows.stop - rows.start, columns.stop - columns.start)) != before.size:
        before = cropped(before, rows.start, columns.start, size)
    return before, on_grid_of(before, after)


def on_common_ground(points: Array, source: Raster, placed: Raster) -> Array:
    """(N, 2) pixels of `source`, as pixels of what `common_ground` made of it."""
    if source.georeference is None or placed.georeference is None or placed is source:
        return points
    return carry(source.georeference, placed.georeference, points.T, placed.size).T

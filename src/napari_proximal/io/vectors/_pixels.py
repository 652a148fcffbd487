"""Between pixels and polygons. x is the column and y the row, counted from the image's corner."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import shapely
from rasterio import Affine
from rasterio.features import rasterize, shapes

from napari_proximal._core import Array, Shape
from napari_proximal.change import Patch
from napari_proximal.io.rasters import OPENING

# Between two runs of this many pixels or more, a corner is the object's and not the grid's.
_WALL = 3
_TOLERANCE = 0.5
_SHARED = 256  # The width from which a patch is traced alone.
# A kink or an overlap adds a crossing or two. Vertices out of order add their number squared.
_SPARE_CROSSINGS = 5000


def valid_polygons(geometries: Any) -> Array:
    """Each geometry as a valid polygon or multipolygon in 2D; empty if it has no area."""
    geometries = np.array(shapely.force_2d(np.asarray(geometries, object)), object, ndmin=1)
    is_polygon = np.isin(shapely.get_type_id(geometries), (3, 6))
    spare = _SPARE_CROSSINGS
    for index in np.flatnonzero(~(is_polygon & shapely.is_valid(geometries))):
        parts = shapely.get_parts(shapely.get_parts(geometries[index]))
        vertices = shapely.get_num_coordinates(parts).sum()
        spare -= max(_crossings(parts, vertices + spare) - vertices, 0)
        if spare < 0:
            raise ValueError(
                f"Polygon {index + 1} is too tangled to repair: sides cross over "
                f"{_SPARE_CROSSINGS:,} times more than there are vertices. Put those in order."
            )
        mended = shapely.get_parts(shapely.make_valid(parts, method="structure"))
        mended = mended[shapely.get_type_id(mended) == 3]
        geometries[index] = shapely.union_all(mended) if len(mended) else shapely.Polygon()
    return geometries


def _crossings(parts: Array, enough: int) -> int:
    """How often the sides of polygons cross, counted until that is more than `enough`."""
    points, rings = shapely.get_coordinates(shapely.get_rings(parts), return_index=True)
    ends = np.stack([points[:-1], points[1:]], axis=1)[rings[:-1] == rings[1:]]
    sides = shapely.linestrings(ends[np.isfinite(ends).all(axis=(1, 2))])
    # In random order and in growing batches, so that a tangle anywhere shows early.
    tree, order = shapely.STRtree(sides), np.random.default_rng(0).permutation(len(sides))
    twice, start = 0, 0
    while start < len(sides) and twice <= 2 * enough:
        stop = 2 * start + 1
        twice += tree.query(sides[order[start:stop]], "crosses").shape[1]
        start = stop
    return (twice + 1) // 2


def burn(polygons: Iterable[tuple[Any, int]], shape: Shape, fill: int = 0) -> Array:
    """An image with the value of each polygon on the pixels whose centres it holds."""
    image = np.full(shape, fill, np.uint8)
    if pairs := [(polygon, value) for polygon, value in polygons if not polygon.is_empty]:
        rasterize(pairs, out=image, transform=Affine.identity())
    return image


def patch_of(polygon: Any, shape: Shape) -> Patch | None:
    """The pixels whose centres a polygon holds or, if it is too small, the one under it."""
    if polygon.is_empty:
        return None
    west, north, east, south = polygon.bounds
    top, left = max(math.floor(north), 0), max(math.floor(west), 0)
    bottom, right = min(math.ceil(south), shape[0]), min(math.ceil(east), shape[1])
    if top >= bottom or left >= right:
        return None
    shapely.prepare(polygon)
    rows, columns = np.ogrid[top:bottom, left:right]
    # Just off the centre, so that a border through centres gives each to one side only.
    inside = shapely.contains_xy(polygon, columns + 0.5 + 1e-7, rows + 0.5 + 1.3e-7)
    if not inside.any():
        spot = polygon.representative_point()
        inside = (rows == math.floor(spot.y)) & (columns == math.floor(spot.x))
    return Patch.of(inside, 0, (top, left))


def drawn_polygon(points: Any, shape: Shape) -> tuple[Patch, Any]:
    """The pixels and the valid polygon inside points (row, column), as far as the image goes."""
    if np.shape(points)[1:] != (2,) or len(points) < 3 or not np.isfinite(points).all():
        raise ValueError("A polygon is three or more points (row, column).")
    drawn = valid_polygons([shapely.Polygon(np.asarray(points)[:, ::-1] + 0.5)])[0]
    polygon = valid_polygons([drawn & shapely.box(0, 0, shape[1], shape[0])])[0]
    if (patch := patch_of(polygon, shape)) is None:
        raise ValueError("That polygon covers no pixel of the map.")
    return patch, polygon


def staircases(patches: Sequence[Patch]) -> list[Any]:
    """The exact outline of each patch.

    Starting GDAL takes longer than tracing a small one, so those of like width share a sheet.
    """
    sheets: dict[int, list[int]] = defaultdict(list)
    for index, patch in enumerate(patches):
        left, right = patch.box[1::2]
        key = int(right - left).bit_length() if right - left < _SHARED else -1 - index
        sheets[key].append(index)
    pieces: list[list[Any]] = [[] for _ in patches]
    for indices in sheets.values():
        masks = [patches[index].inside for index in indices]
        tops = np.cumsum([0, *map(len, masks)])
        sheet = np.zeros((tops[-1], max(mask.shape[1] for mask in masks)), np.uint8)
        for k, mask in enumerate(masks):  # Neighbours differ, or they would join.
            sheet[tops[k] : tops[k + 1], : mask.shape[1]][mask] = 1 + k % 2
        # Pixels that meet at a corner become two polygons: a ring may not touch itself.
        with OPENING:
            traced = list(shapes(sheet, sheet > 0, connectivity=4))
        for piece, _ in traced:
            rings = [np.array(ring) for ring in piece["coordinates"]]
            place = np.searchsorted(tops, rings[0][:, 1].min(), "right") - 1
            top, left = patches[indices[place]].box[:2]
            outer, *holes = (ring + np.array([left, top - tops[place]]) for ring in rings)
            pieces[indices[place]].append(shapely.Polygon(outer, holes))
    return list(map(_joined, pieces))


def simplified(outline: Any) -> Any:
    """One of the `staircases` without its steps: valid, and within about a pixel of it."""
    pieces = []
    for exact in shapely.get_parts(outline):
        rings = map(shapely.get_coordinates, shapely.get_rings(exact))
        outer, *holes = map(_without_steps, rings)
        smooth = shapely.simplify(shapely.Polygon(outer, holes), _TOLERANCE)
        if smooth.is_valid and (lost := exact.area - smooth.area):  # Cutting corners shrinks it.
            smooth = smooth.buffer(lost / smooth.length, join_style="mitre") & exact.envelope
        is_fair = smooth.geom_type == "Polygon" and smooth.is_valid
        is_fair = is_fair and abs(smooth.area - exact.area) <= 0.05 * exact.area
        pieces.append(smooth if is_fair else exact)
    whole = _joined(pieces)
    return whole if len(pieces) == 1 else valid_polygons([whole])[0]


def _joined(polygons: list[Any]) -> Any:
    return polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)


def _without_steps(ring: Array) -> Array:
    """The ring through the middle of each step, and through the corners between walls."""
    corners, runs = ring[:-1], np.diff(ring, axis=0)
    if len(corners) == 4:
        return ring
    lengths = np.abs(runs).sum(axis=1)
    is_sharp = np.minimum(lengths, np.roll(lengths, 1)) >= _WALL
    # A long run is followed until it is near its ends.
    inset = runs / lengths[:, None] * np.minimum(lengths / 2, _WALL)[:, None]
    points = np.stack([corners, corners + inset, corners + runs - inset], axis=1)
    return points[np.c_[is_sharp, np.ones(len(runs), bool), lengths > 2 * _WALL]]

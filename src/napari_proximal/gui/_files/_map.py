"""Laying georeferenced layers out in the viewer.

The graphics card works in float32, which cannot tell northings a quarter of a metre apart. So the
viewer's world is the map moved to a nearby origin (and turned, since its y runs down), and true
coordinates are worked out in float64 from a layer's georeference.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_proximal._core import Array
from napari_proximal.gui._layers import MapOrigin, record_of
from napari_proximal.io import Georeference, in_degrees, wrapped

# Scenes farther apart than this, in metres, have no use for one map, and it would distort them.
_NEARBY = 200_000


def origin_for(place: Georeference, size: tuple[int, int], viewer: Any) -> MapOrigin:
    """The origin of a scene nearby that is in the viewer already, or else this one's corner."""
    if not place.on_globe:
        return MapOrigin(None, place.transform[2], place.transform[5])
    centre, radius = _footprint(place, size)
    for layer in viewer.layers if viewer is not None else ():
        origin, other = record_of(layer).map_origin, record_of(layer).georeference
        if origin is not None and origin.crs and other is not None and _one_globe(place, other):
            middle, reach = _footprint(other, tuple(layer.extent.data[1][-2:] + 1))
            if np.linalg.norm(centre - middle) < radius + reach + _NEARBY:
                return origin
    return MapOrigin(place.crs, place.transform[2], place.transform[5])


def _one_globe(place: Georeference, other: Georeference) -> bool:
    return (place.on_earth and other.on_earth) or place.crs == other.crs


def _footprint(place: Georeference, size: tuple[int, ...]) -> tuple[Array, float]:
    """The centre of a scene in space, and about how far it extends, in metres."""
    middle = np.divide(size, 2)
    return place.in_space(*middle), float(np.sqrt(place.pixel_area(*middle)) * np.hypot(*middle))


def placement(place: Georeference, size: tuple[int, int], origin: MapOrigin) -> Array:
    """The 3×3 matrix from (row, column) to the world; across projections, the best fit."""
    if origin.crs is None or place.system == Georeference(origin.crs, place.transform).system:
        a, b, _, d, e, _ = place.transform
        x, y = replace(place, control_points=(), by_rpcs=False).to_map(0, 0)
        x = _near(x, origin)
        down = -1 if origin.crs or a * e < b * d else 1
        matrix = [down * e, down * d, down * (y - origin.y)], [b, a, x - origin.x]
        return np.array([*matrix, [0, 0, 1]])
    rows, columns = np.meshgrid(*(np.linspace(-0.5, side - 0.5, 5) for side in size))
    x, y = place.to_system(origin.crs, rows.ravel(), columns.ravel())
    x = _near(x, origin)
    pixels = np.column_stack([rows.ravel(), columns.ravel(), np.ones(rows.size)])
    fit = np.linalg.lstsq(pixels, np.column_stack([origin.y - y, x - origin.x]))[0]
    return np.vstack([fit.T, [0, 0, 1]])


def _near(x: Array, origin: MapOrigin) -> Array:
    """Longitudes counted as the origin's are, from −180° or from 0°."""
    return wrapped(x, origin.x + 90) if in_degrees(origin.crs) else x


def georeference_under(attributes: dict[str, Any], size: tuple[int, ...], viewer: Any) -> Any:
    """The grid of a scene that a layer with none of its own, such as new labels, exactly covers."""
    from napari.utils.transforms import Affine

    parts = {key: attributes[key] for key in ("scale", "translate", "rotate", "shear")}
    count = len(parts["scale"])
    matrix = np.asarray(attributes["affine"]) @ Affine(**parts, ndim=count).affine_matrix
    corners = np.array([[0, 0], [size[0], 0], [0, size[1]]])
    own = corners @ matrix[-3:-1, -3:-1].T + matrix[-3:-1, -1]
    pixel = np.abs(matrix[-3:-1, -3:-1]).max()
    for layer in viewer.layers if viewer is not None else ():
        if place := record_of(layer).georeference:
            theirs = [layer.data_to_world([*[0] * (layer.ndim - 2), *at])[-2:] for at in corners]
            if np.allclose(own, theirs, rtol=0, atol=pixel / 100):
                return place
    return None

"""Laying georeferenced layers out in the viewer, and reading out what is under the cursor.

The graphics card works in float32, which cannot tell northings a quarter of a metre apart. So the
viewer's world is the map moved to a nearby origin (and turned, since its y runs down), and true
coordinates are worked out in float64 from a layer's georeference.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_proximal._core import Array
from napari_proximal.gui._files._display import band_labels
from napari_proximal.gui._layers import MapOrigin, record_of
from napari_proximal.gui._versions import text_overlay_of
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


def band_at(layer: Any, point: Any) -> str:
    """The name of the band at a point of the world, if the layer has named bands on a slider."""
    profile, axis = record_of(layer).profile, record_of(layer).band_axis
    if profile is None or axis is None or layer.ndim < 3:
        return ""
    if (count := len(profile.band_names)) != layer.level_shapes[0][axis]:
        return ""
    band = int(np.clip(round(layer.world_to_data(point)[axis]), 0, count - 1))
    label = band_labels(profile, count)[band]
    return label if len(label) <= 50 else f"{label[:26]}…{label[-23:]}"  # It must fit the canvas.


def coordinates_at(layer: Any, position: Any) -> str:
    """The map coordinates of a point of the world, as text."""
    if (place := record_of(layer).georeference) is None:
        return ""
    row, column = layer.world_to_data(position)[-2:]
    x, y = place.to_map(row, column)
    if not place.on_globe:
        return f"x {x:.2f}   y {y:.2f}"
    lon, lat = place.to_lonlat(row, column)
    north, east = "S" if lat < 0 else "N", "W" if lon < 0 else "E"
    degrees = f"{abs(lat):.7f}° {north}   {abs(lon):.7f}° {east}"
    return degrees if place.system.is_geographic else f"x {x:.2f}   y {y:.2f}\n{degrees}"


class _Readout:
    """Writes on the canvas, unless that text is in other use."""

    def __init__(self, viewer: Any) -> None:
        self.overlay = text_overlay_of(viewer)
        self.dims = viewer.dims
        self.layers, self.cursor, self.shown = viewer.layers, viewer.cursor, ""

    def __call__(self, event: Any = None) -> None:
        from napari_proximal.io import GDAL_ERRORS, gdal_session

        if self.overlay.text not in ("", self.shown):
            return
        candidates = [*self.layers.selection, *reversed(self.layers)]
        layer = next((one for one in candidates if record_of(one).georeference), None)
        try:
            with gdal_session():
                text = "" if layer is None else coordinates_at(layer, self.cursor.position)
        except GDAL_ERRORS:  # The cursor is beyond what the projection covers.
            text = ""
        shown = (one for one in reversed(self.layers) if one.visible and hasattr(one, "rgb"))
        if (top := next(shown, None)) is not None:
            text = "\n".join(filter(None, (band_at(top, self.dims.point), text)))
        if bool(text) != bool(self.shown):
            self.overlay.position, self.overlay.visible = "bottom_left", bool(text)
        self.overlay.text = self.shown = text


def show_readout(viewer: Any) -> None:
    """From now on, keep the text up to date whenever a layer has something to say."""
    moved = viewer.cursor.events.position
    if not any(isinstance(callback, _Readout) for callback in moved.callbacks):
        readout = _Readout(viewer)
        moved.connect(readout)
        viewer.dims.events.point.connect(readout)
        viewer.layers.events.inserted.connect(readout)
        viewer.layers.events.removed.connect(readout)

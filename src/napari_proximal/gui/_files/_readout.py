"""The text on the canvas: the band that is shown, and the map coordinates of the cursor."""

from typing import Any

import numpy as np

from napari_proximal.gui._files._display import band_labels
from napari_proximal.gui._layers import record_of
from napari_proximal.gui._versions import text_overlay_of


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

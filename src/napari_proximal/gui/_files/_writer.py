"""The napari writer: a layer as a file that keeps its place, its nodata and its pixel size."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_proximal.gui._files._map import georeference_under
from napari_proximal.io import RGB, Profile, write_raster


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Save an Image or Labels layer at full resolution."""
    from napari import current_viewer
    from napari.utils.notifications import show_warning

    data = data[0] if attributes.get("multiscale") else data
    metadata = attributes.get("metadata") or {}
    source = metadata.get("profile") or Profile()
    size = data.shape[-3:-1] if attributes.get("rgb") else data.shape[-2:]
    place = metadata.get("georeference") or georeference_under(attributes, size, current_viewer())
    profile = replace(source, georeference=place, band_axis=None)
    channel_axis, alpha = metadata.get("channel_axis"), None
    if attributes.get("rgb"):
        channel_axis, profile = -1, replace(profile, colours=RGB)
        if data.shape[-1] == 4:
            data, alpha = data[..., :3], data[..., 3]
    elif data.ndim == 2:
        channel_axis = None
    elif channel_axis is None and profile.georeference is not None and data.ndim == 3:
        channel_axis = 0  # A GeoTIFF has bands, and no planes.
    profile = _calibrated(profile, attributes, None if attributes.get("rgb") else channel_axis)
    # napari's dialog has already asked before replacing a file.
    for note in write_raster(
        path, data, profile, channel_axis=channel_axis, alpha=alpha, overwrite=True
    ):
        show_warning(note)
    return [path]


def _calibrated(profile: Profile, attributes: dict[str, Any], band_axis: int | None) -> Profile:
    """Take the pixel size from the layer, which a zoom or the user may have changed."""
    scale = list(attributes.get("scale", ()))
    if profile.georeference is not None or not scale:
        return profile
    if band_axis is not None:
        del scale[band_axis]
    unit = f"{attributes['units'][-1]:~}" if attributes.get("units") else "pixel"
    known = unit not in ("", "px", "pixel")
    if not known and np.all(np.equal(scale, 1)):
        return profile
    axes = profile.axes if len(profile.axes) == len(scale) - 2 else "Z"[: len(scale) - 2]
    sizes = zip(reversed(axes + "YX"), reversed(scale), strict=False)
    spacing = {axis: abs(float(size)) for axis, size in sizes if axis in "ZYX"}
    unit = unit.replace("μ", "µ") if known else "pixel"
    return replace(profile, spacing=profile.spacing | spacing, unit=unit)

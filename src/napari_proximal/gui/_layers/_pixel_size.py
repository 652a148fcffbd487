"""The size of a layer's pixels, which is its scale and its units."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Image

from napari_proximal.gui._layers._adapter import read_image
from napari_proximal.gui._layers._record import channels_of, image_name, record_of
from napari_proximal.io import PixelSize, converted


def set_pixel_size(layers: Sequence[Any], size: PixelSize, viewer: Any) -> None:
    """Scale these layers, with their channels, results and sources, and what is drawn on them."""
    if mapped := next((one for one in layers if _is_on_map(one)), None):
        raise ValueError(f"“{mapped.name}” is on a map, which gives the size of its pixels.")
    done: list[Any] = []
    for layer in layers:
        if layer in done:
            continue
        source = read_image(layer, viewer, "volume")
        # Counted from the last, as napari lines up the axes of layers.
        axes = [axis - layer.ndim for axis in source.axes[-source.ndim :]]
        steps = dict(zip(axes[::-1], size.steps[::-1], strict=False))
        for axis in set(axes) - set(steps):  # A depth that is known stays, in the new unit.
            if depth := converted(abs(layer.scale[axis]), f"{layer.units[axis]:~}", size.unit):
                steps[axis] = depth
        factors = {axis: step / abs(layer.scale[axis]) for axis, step in steps.items()}
        family = [one for one in _family(layer, viewer) if one not in done]
        shown = layer.world_to_data(viewer.dims.point)
        for one in family:
            _rescale(one, factors, size.unit)
        viewer.dims.set_point(range(-layer.ndim, 0), layer.data_to_world(shown))
        done += family
    viewer.reset_view()


def _is_on_map(layer: Any) -> bool:
    place = record_of(layer).georeference
    return place is not None and place.on_globe


def _family(layer: Any, viewer: Any) -> list[Any]:
    family, (low, high) = [layer], layer.extent.world[:, -2:]
    for member in family:  # It grows meanwhile.
        channels = channels_of(member, viewer)
        names = {member.name, image_name(channels)}
        for other in viewer.layers:
            is_made = record_of(other).source in names or record_of(member).source == other.name
            if other not in family and (is_made or other in channels):
                family.append(other)
    slack = 0.05 * (high - low)
    for other in viewer.layers:
        start, end = other.extent.world[:, -2:]
        is_outside = (start < low - slack).any() or (end > high + slack).any()
        is_alike = other.units[-1] == layer.units[-1] and not _is_on_map(other)
        if other not in family and not isinstance(other, Image) and is_alike and not is_outside:
            family.append(other)
    return family


def _rescale(layer: Any, factors: dict[int, float], unit: str) -> None:
    every = [factors.get(axis, 1.0) for axis in range(-layer.ndim, 0)]
    layer.scale, layer.translate = (np.multiply(v, every) for v in (layer.scale, layer.translate))
    layer.units = [unit if k in factors else layer.units[k] for k in range(-layer.ndim, 0)]

"""The one adapter between napari layers and the arrays that tools take and give."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Layer, Points

from napari_proximal._core import Array, Shape
from napari_proximal.gui._layers._record import (
    Channel,
    LayerRecord,
    amend,
    axis_letter,
    band_axis_in,
    channels_of,
    image_name,
    record_of,
)
from napari_proximal.gui._layers._source import VOLUMES, LayerData, Source, Stack
from napari_proximal.io import depth_axis

_GEOMETRY = ("scale", "translate", "rotate", "shear", "units", "axis_labels")


def full_resolution(layer: Layer) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def path_of(layer: Layer) -> str | None:
    """The file that a layer was read from."""
    path = record_of(layer).path or layer.source.path
    return str(path) if isinstance(path, str | Path) else None


def band_axis_of(layer: Layer) -> int | None:
    """The axis that holds bands, unless they are colours."""
    if getattr(layer, "rgb", False):
        return None
    return band_axis_in(full_resolution(layer).shape, layer.axis_labels, record_of(layer))


def _letters(layer: Layer, axes: list[int]) -> str:
    return "".join(axis_letter(layer.axis_labels[axis], layer.units[axis]) for axis in axes)


def stack_choices(layer: Layer) -> list[Stack]:
    """The ways in which a layer can be read, the most likely first. That one covers all of it."""
    sizes = full_resolution(layer).shape[: layer.ndim]
    if sum(size > 1 for size in sizes) <= 2:
        return ["plane"]
    rgb, bands = getattr(layer, "rgb", False), band_axis_of(layer)
    before_plane = [axis for axis in range(layer.ndim) if axis != bands][:-2]
    stack = _letters(layer, [axis for axis in before_plane if sizes[axis] > 1])
    choices: list[Stack] = ["planes"] if bands is None else ["bands", "planes"]
    if set(stack) != {"T"}:
        choices.insert(0 if "Z" in stack else len(choices), "volume")
    if "T" in stack:
        choices.append("frames")
    elif not rgb and bands is None and "Z" not in stack:
        choices.append("bands")
    if "volume" in choices and len(stack) > 1:
        choices.append("one volume")
    return [*choices, "plane"]


def read_layer(layer: Layer, viewer: Any, stack: Stack = "plane", whole: bool = False) -> Source:
    """Take the plane, the volume or the bands on display or, with `whole`, every one of them."""
    data, ndim = full_resolution(layer), layer.ndim
    sizes = data.shape[:ndim]
    order = [axis - viewer.dims.ndim + ndim for axis in viewer.dims.order]
    order = [axis for axis in order if axis >= 0] if viewer.dims.ndim >= ndim else [*range(ndim)]
    rgb = bool(getattr(layer, "rgb", False))
    long = [axis for axis in order[:-2] if sizes[axis] > 1]
    band_axis = None if stack in ("plane", "planes") else band_axis_of(layer)
    if stack in VOLUMES and sum(size > 1 for size in sizes) <= 3:
        band_axis = None  # The volume needs all three axes.
    if stack == "bands" and band_axis is None and not rgb:
        band_axis = next(reversed(long), None)
    order = [axis for axis in order if axis != band_axis]
    others = sorted(axis for axis in order[:-2] if sizes[axis] > 1)
    depth: list[int] = []
    if stack in VOLUMES and others:
        depth = [others[depth_axis(_letters(layer, others), along_time=stack == "frames")]]
    is_whole = whole and stack not in ("plane", "one volume")
    looped = [axis for axis in others if is_whole and axis not in depth]
    axes = (*looped, *depth, *sorted(order[-2:]))
    point = layer.world_to_data(viewer.dims.point) if ndim > 2 else (0, 0)
    here = np.clip(np.round(point), 0, np.subtract(sizes, 1)).astype(int).tolist()
    window = tuple(
        slice(0, size) if axis in (*axes, band_axis) else slice(here[axis], here[axis] + 1)
        for axis, size in enumerate(sizes)
    )
    own = _channel(layer)
    return Source(
        layer.name,
        data,
        window,
        axes,
        band_axis,
        rgb,
        _geometry(layer),
        own.look,
        own.metadata,
        stack,
    )


def read_plane(layer: Layer, viewer: Any) -> Source:
    """The plane on display, with its bands if it has any."""
    has_bands = band_axis_of(layer) is not None and "bands" in stack_choices(layer)
    return read_layer(layer, viewer, "bands" if has_bands else "plane")


def read_image(layer: Layer, viewer: Any, stack: Stack = "plane", whole: bool = False) -> Source:
    """As `read_layer`, together with the layers that are the other channels of its image."""
    source, channels = read_layer(layer, viewer, stack, whole), channels_of(layer, viewer)
    if len(channels) == 1 or source.channel_axis is not None:
        return source
    return replace(source, name=image_name(channels), members=tuple(map(_channel, channels)))


def _channel(layer: Layer) -> Channel:
    look = {}
    if isinstance(layer, Image):
        look = {key: getattr(layer, key) for key in ("colormap", "gamma")}
        look["contrast_limits"] = tuple(layer.contrast_limits)
    metadata = dict(layer.metadata)
    amend(metadata, path=path_of(layer))
    return Channel(layer.name, full_resolution(layer), look, metadata)


def blank_source(
    name: str, shape: Shape, values: Array, corner: Array, like: Layer | None
) -> Source:
    """An empty grid for scattered `values`, its first pixel at `corner` in the frame of `like`."""
    channels = values.shape[1] if values.ndim > 1 else 0
    rgb, has_bands = channels == 3, channels not in (0, 3)
    geometry = _geometry(like if like is not None else Points(ndim=2 + has_bands))
    whole = (channels, *shape) if has_bands else shape
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0, 1)
    source = Source(
        name=name,
        data=np.broadcast_to(np.float32(np.nan), (*whole, 3) if rgb else whole),
        window=tuple(slice(0, size) for size in whole),
        axes=(1, 2) if has_bands else (0, 1),
        band_axis=0 if has_bands else None,
        rgb=rgb,
        geometry=geometry,
        look={"contrast_limits": (low, high if high > low else low + 1)},
        metadata={},
    )
    geometry["translate"][-2:] += source.physical()[-3:-1, -3:-1] @ corner
    return source


def stacked(layers: list[LayerData], label: str) -> LayerData:
    """Layers that lie on one another, as one layer with a new first axis."""
    options = dict(layers[0][1])
    for key, first in (("scale", 1), ("translate", 0), ("units", "pixel"), ("axis_labels", label)):
        options[key] = [first, *options[key]]
    for key in ("rotate", "shear", "affine"):
        matrix = np.eye(len(options[key]) + 1)
        matrix[1:, 1:] = options[key]
        options[key] = matrix
    axis = LayerRecord.read(options["metadata"]).band_axis
    if axis is not None and axis >= 0:
        amend(options["metadata"], band_axis=axis + 1)
    return np.stack([layer[0] for layer in layers]), options, "image"


def _geometry(layer: Layer) -> dict[str, Any]:
    geometry = {key: getattr(layer, key) for key in _GEOMETRY}
    geometry |= {key: np.array(geometry[key], dtype=float) for key in _GEOMETRY[:4]}
    geometry["affine"] = layer.affine.affine_matrix.copy()
    if geometry["shear"].ndim == 1:
        matrix = np.eye(layer.ndim)
        matrix[np.triu_indices(layer.ndim, 1)] = geometry["shear"]
        geometry["shear"] = matrix
    return geometry


def add_layer(viewer: Any, layer_data: LayerData) -> Layer:
    layer = viewer.add_layer(Layer.create(*layer_data))
    if getattr(layer, "rgb", False) and isinstance(layer.data, np.ndarray):
        layer.events.thumbnail.connect(_mend_thumbnail)
        layer.events.thumbnail()
    return layer


def _mend_thumbnail(event: Any) -> None:
    """napari's thumbnails take floating-point colours to end at 1, and so come out white."""
    layer = event.source
    if layer.data.dtype.kind == "f" and layer.data.size:
        plane = layer.data[tuple(size // 2 for size in layer.data.shape[:-3])]
        step, (low, high) = -(-max(plane.shape[:2]) // 32), layer.contrast_limits
        shades = np.nan_to_num((plane[::step, ::step, :3] - low) / (high - low)).clip(0, 1)
        with layer.events.thumbnail.blocker(_mend_thumbnail):
            layer.thumbnail = np.dstack([shades, np.ones(shades.shape[:2])])


def replace_layer(viewer: Any, layer: Layer | None, layer_data: LayerData) -> Layer:
    """Show `layer_data` in `layer` if that is still in the viewer and can hold it, else anew."""
    data, options, _ = layer_data
    if layer is None or layer not in viewer.layers:
        return add_layer(viewer, layer_data)
    if (
        layer.multiscale
        or options.get("multiscale")
        or layer.data.ndim != data.ndim
        or getattr(layer, "rgb", False) != options.get("rgb", False)
    ):
        viewer.layers.remove(layer)
        return add_layer(viewer, layer_data)
    layer.data = data
    for key in sorted(options, key=lambda key: key == "name"):  # Menus refresh on a new name.
        if key not in ("rgb", "multiscale", *_GEOMETRY, "affine"):
            setattr(layer, key, options[key])
    current = _geometry(layer)
    for key in ("scale", "translate", "rotate", "shear", "affine"):
        if key in options and not np.array_equal(current[key], options[key]):
            setattr(layer, key, options[key])
    return layer

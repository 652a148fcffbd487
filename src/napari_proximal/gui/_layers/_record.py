"""What Proximal knows of a layer: one record in its metadata, its axes and its channels."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._core import Shape, StepRecord
from napari_proximal.io import Georeference, Polygons, Profile, guess_band_axis, in_seconds

_KEY = "proximal"
_LETTERS = {"t": "T", "time": "T", "frame": "T", "z": "Z", "depth": "Z", "slice": "Z"}


@dataclass(frozen=True)
class ChannelTag:
    """Which of the `count` channels of an `image` a layer is. Those channels share the `key`."""

    image: str
    key: str
    index: int
    name: str
    count: int


@dataclass(frozen=True)
class MapOrigin:
    """The point of a map that lies at the world's (0, 0)."""

    crs: str | None
    x: float
    y: float


@dataclass(frozen=True, kw_only=True, eq=False)
class LayerRecord:
    """A layer's file, its place, how it was made, and its use. Other layers have an empty one."""

    # Its file.
    path: str | None = None
    source_path: str | None = None  # The file that it was made from, perhaps through several tools.
    source_dtype: str | None = None
    profile: Profile | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()
    value_range: tuple[float, float] | None = None
    jpeg: bytes | None = field(default=None, repr=False)  # A file that is only in memory.
    polygons: Polygons | None = field(default=None, repr=False)

    # Its place and its axes.
    georeference: Georeference | None = None
    map_origin: MapOrigin | None = None
    band_axis: int | None = None
    channel: ChannelTag | None = None

    # How it was made. `source` and `reference`, its truth, are names of layers.
    tool: str | None = None
    stack: str = "planes"
    steps: tuple[StepRecord, ...] = field(default=(), repr=False)
    source: str | None = None
    reference: str | None = None

    # Its use, by which a widget opens with the right layers chosen. A sample `suits` a tool; a
    # layer with a `role`, such as "psf", `serves` the image that has that `key`.
    suits: str | None = None
    role: str | None = None
    serves: str | None = None
    key: str | None = None
    is_temporary: bool = False  # It is short-lived, and so no tool's input.

    @classmethod
    def read(cls, metadata: dict[str, Any] | None) -> "LayerRecord":
        record = (metadata or {}).get(_KEY)
        return record if isinstance(record, cls) else cls()

    @property
    def origin(self) -> Path | None:
        """The file that it was made from, or else its own."""
        path = self.source_path or self.path
        return Path(path) if path else None

    def as_metadata(self) -> dict[str, Any]:
        return {_KEY: self}


def record_of(layer: Any) -> LayerRecord:
    return LayerRecord.read(layer.metadata)


def amend(metadata: dict[str, Any], **fields: Any) -> None:
    """Change some fields of the record in a layer's `metadata`."""
    metadata[_KEY] = replace(LayerRecord.read(metadata), **fields)


def axis_letter(label: str, unit: Any) -> str:
    """T for an axis of time, Z for one of depth, and Q for any other."""
    is_time = unit is not None and in_seconds(1, str(unit)) is not None
    return _LETTERS.get(str(label).lower(), "T" if is_time else "Q")


def band_axis_in(shape: Shape, labels: Sequence[str], record: LayerRecord) -> int | None:
    """The axis of bands in a layer that is not RGB: as recorded, or else as a file's would be."""
    if len(shape) < 3:
        return None
    axis = record.band_axis
    if axis is None and not (labels and str(labels[-1]).lower() == "x"):
        axis = guess_band_axis(shape)
    return None if axis is None else axis % len(shape)


def channel_key(layer: Any) -> str | None:
    channel = record_of(layer).channel
    return None if channel is None else channel.key


def channel_index(layer: Any) -> int | None:
    channel = record_of(layer).channel
    return None if channel is None else channel.index


def channels_of(layer: Any, viewer: Any) -> list[Any]:
    """The channels of the image that `layer` belongs to, in order; or else `layer` alone.

    A duplicate of a channel stands in for it only if it is `layer`. A channel that was moved or
    cropped no longer belongs.
    """
    if (key := channel_key(layer)) is None:
        return [layer]
    found = {channel_index(layer) or 0: layer}
    for other in viewer.layers:
        if channel_key(other) == key and type(other) is type(layer) and _coincide(layer, other):
            found.setdefault(channel_index(other) or 0, other)
    return [found[index] for index in sorted(found)]


def image_name(channels: list[Any]) -> str:
    channel = record_of(channels[0]).channel
    return channel.image if channel and len(channels) > 1 else channels[0].name


def _coincide(one: Any, other: Any) -> bool:
    return one.data.shape == other.data.shape and np.allclose(one.extent.world, other.extent.world)


@dataclass(frozen=True, eq=False)
class Channel:
    """What one channel's layer has of its own."""

    name: str
    data: Any
    look: dict[str, Any]
    metadata: dict[str, Any]

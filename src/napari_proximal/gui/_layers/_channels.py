"""The layers that are the channels of one image."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_proximal.gui._layers._record import record_of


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

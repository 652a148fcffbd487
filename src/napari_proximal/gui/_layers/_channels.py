"""The layers that are the channels of one image.

The reader marks each with `metadata["channel"]`: the `image`'s name, a `key` that its channels
share, and this one's `index` and `name`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np


def channel_key(layer: Any) -> str | None:
    channel = layer.metadata.get("channel")
    return channel.get("key") if isinstance(channel, dict) else None


def channels_of(layer: Any, viewer: Any) -> list[Any]:
    """The channels of the image that `layer` belongs to, in order; or else `layer` alone.

    A duplicate of a channel stands in for it only if it is `layer`. A channel that was moved or
    cropped no longer belongs.
    """
    if (key := channel_key(layer)) is None:
        return [layer]
    found = {layer.metadata["channel"]["index"]: layer}
    for other in viewer.layers:
        if channel_key(other) == key and type(other) is type(layer) and _coincide(layer, other):
            found.setdefault(other.metadata["channel"]["index"], other)
    return [found[index] for index in sorted(found)]


def image_name(channels: list[Any]) -> str:
    return channels[0].metadata["channel"]["image"] if len(channels) > 1 else channels[0].name


def _coincide(one: Any, other: Any) -> bool:
    return one.data.shape == other.data.shape and np.allclose(one.extent.world, other.extent.world)


@dataclass(frozen=True, eq=False)
class Channel:
    """What one channel's layer has of its own."""

    name: str
    data: Any
    look: dict[str, Any]
    metadata: dict[str, Any]

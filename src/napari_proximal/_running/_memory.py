"""The one memory policy: what is solved whole, what in tiles, and what is kept on disk."""

import math

from napari_proximal._catalog import find_tool
from napari_proximal._core import Shape, Tool, check_memory, free_memory, size_text

# Bytes for each value of an image that is solved whole: what any tool needs, and what one may take
# by the number of spatial axes.
_LEAST, _MOST = 32, {2: 100, 3: 250}
# Values. Past this a plane is no quicker whole than in tiles.
_LARGEST_WHOLE = 4096**2
_LARGEST_IN_MEMORY = 2**27
# Bytes for what a first run loads and starts: compiled code, and threads.
_RESERVE = 2**28


def values_at_once(dimensions: int) -> float:
    """How many values there is surely memory to solve for together."""
    return max((free_memory() - _RESERVE) / _MOST.get(dimensions, _MOST[2]), 2**18)


def fits_whole(size: Shape, channels: int) -> bool:
    return math.prod(size) * channels <= values_at_once(len(size))


def is_large(tool: Tool, size: Shape, channels: int) -> bool:
    """Whether `tool` takes an image of this spatial size in tiles, unasked."""
    if not tool.takes_tiles:
        return False
    values, allowed = math.prod(size) * channels, min(channels, 3) if tool.compares else 1
    return (len(size) == 2 and values > allowed * _LARGEST_WHOLE) or not fits_whole(size, channels)


def needs_tiling(shape: Shape, channel_axis: int | None = None, tool: str = "denoise") -> bool:
    """`is_large`, for an array's shape."""
    size = list(shape)
    channels = 1 if channel_axis is None else size.pop(channel_axis)
    return is_large(find_tool(tool), tuple(size), channels)


def check_whole(name: str, size: Shape, channels: int) -> None:
    """Refuse an image that no tool could solve whole."""
    advice = "Work on a part of it" + (", or plane by plane." if len(size) > 2 else ".")
    values = math.prod(size) * channels
    check_memory(f"{name} ({size_text(size)}), taken whole,", values * _LEAST, advice)


def stays_in_memory(values: int) -> bool:
    """Whether the results of a stack, with so many values in all, are not put on disk."""
    return values <= _LARGEST_IN_MEMORY and values * _LEAST < free_memory()

"""The one memory policy: what is solved whole, what in tiles, and what is kept on disk."""

import math

from napari_proximal._catalog import find_tool
from napari_proximal._core import Shape, Tool, check_memory, free_memory, size_text

# Bytes for each value of an image that is solved whole: what any tool needs, and what one may take.
_LEAST, _MOST = 32, 100
# Values. Past this a plane is no quicker whole than in tiles.
_LARGEST_WHOLE = 4096**2
_LARGEST_IN_MEMORY = 2**27
# Values in a tile, less its margin.
_TILE = 1536**2


def fits_whole(values: int) -> bool:
    """Whether there is surely memory to solve for so many values at once."""
    return values <= 2**18 or values * _MOST < free_memory()


def is_large(tool: Tool, size: Shape, channels: int) -> bool:
    """Whether `tool` takes an image of this spatial size in tiles, unasked."""
    if not tool.takes_tiles:
        return False
    values, allowed = math.prod(size) * channels, min(channels, 3) if tool.compares else 1
    return (len(size) == 2 and values > allowed * _LARGEST_WHOLE) or not fits_whole(values)


def needs_tiling(shape: Shape, channel_axis: int | None = None, tool: str = "denoise") -> bool:
    """`is_large`, for an array's shape."""
    size = list(shape)
    channels = 1 if channel_axis is None else size.pop(channel_axis)
    return is_large(find_tool(tool), tuple(size), channels)


def check_whole(name: str, size: Shape, channels: int) -> None:
    """Refuse an image that no tool could solve whole."""
    advice = "Work on a part of it" + ", or plane by plane" * (len(size) > 2) + "."
    values = math.prod(size) * channels
    check_memory(f"{name} ({size_text(size)}), taken whole,", values * _LEAST, advice)


def values_at_once() -> float:
    """How many values the tiles that are being solved may have together, margins included."""
    return free_memory() / _MOST


def values_in_a_tile(dimensions: int) -> float:
    """The usual core. A volume's is larger, since margins take a greater share of it."""
    return min(_TILE * 8 ** (dimensions - 2), values_at_once() / 2 ** (dimensions - 1))


def stays_in_memory(values: int) -> bool:
    """Whether the results of a stack, with so many values in all, are not put on disk."""
    return values <= _LARGEST_IN_MEMORY and values * _LEAST < free_memory()

"""A small image that stands for a whole scene when noise and weight are estimated."""

import math
from collections.abc import Callable
from itertools import product
from typing import TypeAlias

import numpy as np

from napari_proximal._core import Array, Callback, CancelledError, Progress, Shape, cancels
from napari_proximal._running._tiles import Window

Read: TypeAlias = Callable[[slice, slice], Array]

# (side of a patch, patches along each axis). Statistics want many patches, and a count of
# iterations wants each to be wide. The search for an amount of texture wants both.
MANY, WIDE, MANY_AND_WIDE = (96, 20), (256, 4), (192, 10)
_GAP = 8


def sample_windows(
    read: Read, shape: Shape, layout: tuple[int, int], on_step: Callback | None
) -> list[Window]:
    """Patches spread evenly over the ground that has data; all of a scene that is small.

    `read` gives a window of the scene, which has this `shape`, with NaN where it has no data.
    """
    (channels, height, width), (side, count) = shape, layout
    count = max(2, min(count, math.isqrt(3 * count**2 // channels)))
    wanted = count**2
    if height * width <= 2 * wanted * side**2:
        return [(slice(0, height), slice(0, width))]
    while True:  # Look ever closer, since a scene can be nearly all collar.
        windows = list(product(_spread(height, side, count), _spread(width, side, count)))
        shares = []
        for done, window in enumerate(windows):
            if cancels(on_step, Progress(fraction=done / len(windows), stage="Sampling the scene")):
                raise CancelledError
            shares.append(np.isfinite(read(*window)).mean())
        least = max(shares) / 2
        found = [window for window, share in zip(windows, shares, strict=True) if share > least]
        if 2 * len(found) >= wanted or count * side >= max(height, width):
            return found[:: -(-len(found) // wanted)] if found else windows[:1]
        count *= 2


def _spread(length: int, side: int, count: int) -> list[slice]:
    side = min(side, length)
    count = min(count, -(-length // side))
    centres = (np.arange(count) + 0.5) * length / count
    starts = np.clip(centres - side / 2, 0, length - side).astype(int).tolist()
    return [slice(start, start + side) for start in starts]


def mosaic(read: Read, windows: list[Window], gap: float | None = None) -> Array:
    """The patches in a grid; with strips of `gap` between them, so that they make no edges."""
    across = math.isqrt(len(windows))
    patches = [read(*window) for window in windows[: len(windows) // across * across]]
    if gap is not None and len(patches) > 1:
        patches = [np.pad(p, [(0, 0), (0, _GAP), (0, _GAP)], constant_values=gap) for p in patches]
    return np.block([patches[k : k + across] for k in range(0, len(patches), across)])

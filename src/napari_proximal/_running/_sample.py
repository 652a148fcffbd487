"""A small image that stands for a whole scene when noise and weight are estimated."""

import math
from collections.abc import Callable
from itertools import product
from typing import TypeAlias

import numpy as np

from napari_proximal._core import (
    Array,
    Callback,
    Shape,
    checkpoint,
)
from napari_proximal._running._memory import values_at_once
from napari_proximal._running._tiles import Window

Read: TypeAlias = Callable[..., Array]

# (side of a patch, patches along each axis), for a count of iterations.
WIDE = (256, 4)
_GAP = 8
# The planes in a patch of a volume.
_DEPTH = 32
# Along each axis, the patches among which a single one is chosen.
_CANDIDATES = 4


def sample_windows(
    read: Read, shape: Shape, layout: tuple[int, int], on_step: Callback | None
) -> list[Window]:
    """Patches spread evenly over the ground that has data; all of a scene that is small.

    `read` gives a window of the scene, which has this `shape`, with NaN where it has no data.
    If the layout asks for one patch, it is the one with the most detail among a few.
    """
    (channels, *deep, height, width), (side, count) = shape, layout
    is_single, planes = count == 1, min(math.prod(deep), _DEPTH)
    room = values_at_once(len(shape) - 1) / 2 / side**2
    count = max(2, min(count, math.isqrt(int(min(3 * count**2, room)) // channels // planes)))
    wanted, count = (1, _CANDIDATES) if is_single else (count**2, count)
    if math.prod(shape[1:]) <= 2 * wanted * planes * side**2:
        return [tuple(slice(0, length) for length in shape[1:])]
    slabs = [_spread(length, planes, count) for length in deep]
    while True:  # Look ever closer, since a scene can be nearly all collar.
        places = enumerate(product(_spread(height, side, count), _spread(width, side, count)))
        windows = [(*(s[(k + k // count) % len(s)] for s in slabs), *place) for k, place in places]
        shares, details = [], []
        for done, window in enumerate(windows):
            checkpoint(on_step, "Sampling the scene", done / len(windows))
            patch = read(*window)
            shares.append(np.isfinite(patch).mean())
            details.append(_detail(patch) if is_single else 0.0)
        least = max(shares) / 2
        found = [window for window, share in zip(windows, shares, strict=True) if share > least]
        if is_single and found:
            return [windows[int(np.argmax(np.multiply(details, np.power(shares, 4))))]]
        if 2 * len(found) >= wanted or count * side >= max(height, width):
            return found[:: -(-len(found) // wanted)] if found else windows[:1]
        count *= 2


def _detail(patch: Array) -> float:
    """The total variation at a spacing of four pixels, which blur and noise change little."""
    coarse = patch[..., ::4, ::4]
    return float(
        sum(np.nansum(np.abs(np.diff(coarse, axis=axis)), dtype=float) for axis in (-2, -1))
    )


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
        patches = [
            np.pad(p, [(0, 0)] * (p.ndim - 2) + [(0, _GAP)] * 2, constant_values=gap)
            for p in patches
        ]
    return np.block([patches[k : k + across] for k in range(0, len(patches), across)])

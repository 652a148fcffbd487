"""A small image that stands for a whole scene when noise and weight are estimated."""

from collections.abc import Callable
from itertools import product

import numpy as np

from napari_proximal._core.progress import Callback, CancelledError, Progress, cancels
from napari_proximal._core.types import Array
from napari_proximal.tiling._tiles import Window

_SIDE = 256
_COUNT = 4
_GAP = 8


def sample_windows(
    read: Callable[[slice, slice], Array], size: tuple[int, int], on_step: Callback | None
) -> list[Window]:
    """Patches spread evenly over the ground that has data; all of a scene that is small.

    `read` gives a window with NaN where it has none.
    """
    if size[0] * size[1] <= 2 * (_SIDE * _COUNT) ** 2:
        return [(slice(0, size[0]), slice(0, size[1]))]
    count = _COUNT
    while True:  # Look ever closer, since a scene can be nearly all collar.
        windows = list(product(_spread(size[0], count), _spread(size[1], count)))
        shares = []
        for done, window in enumerate(windows):
            if cancels(on_step, Progress(fraction=done / len(windows), stage="Sampling the scene")):
                raise CancelledError
            shares.append(np.isfinite(read(*window)).mean())
        found = [w for w, share in zip(windows, shares, strict=True) if share > max(shares) / 2]
        if len(found) >= _COUNT**2 // 2 or count * _SIDE >= max(size):
            break
        count *= 2
    return found[:: -(-len(found) // _COUNT**2)] if found else windows[:1]


def _spread(length: int, count: int) -> list[slice]:
    side = min(_SIDE, length)
    count = min(count, -(-length // side))
    centres = (np.arange(count) + 0.5) * length / count
    starts = np.clip(centres - side / 2, 0, length - side).astype(int).tolist()
    return [slice(start, start + side) for start in starts]


def mosaic(
    read: Callable[[slice, slice], Array], windows: list[Window], gap: float | None = None
) -> Array:
    """The patches side by side; with strips of `gap` between them, so that they make no edges."""
    patches = [read(*window) for window in windows]
    strip = np.full(
        (*patches[0].shape[:-1], 0 if gap is None else _GAP), gap or 0, patches[0].dtype
    )
    return np.concatenate([part for patch in patches for part in (strip, patch)][1:], axis=-1)

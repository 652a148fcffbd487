"""The channels of an image: mixing, binning and grouping them."""

from collections.abc import Callable

import numpy as np

from napari_proximal._core import Array, Mask, run_together

# In values: few enough for the temporaries of a formula to stay in the cache.
_BAND = 200_000


def by_rows(formula: Callable[..., Array], *images: Array) -> Array:
    """`formula(*images)` on all cores, if it takes each pixel on its own."""
    rows, columns = images[0].shape[-2:]
    step = max(_BAND * rows // images[0].size, 1)
    if step >= rows:
        return formula(*images)
    empty = formula(*(image[..., :0, :] for image in images))
    result = np.empty((*empty.shape[:-2], rows, columns), empty.dtype)

    def fill(band: slice) -> None:
        result[..., band, :] = formula(*(image[..., band, :] for image in images))

    run_together(fill, [(slice(top, top + step),) for top in range(0, rows, step)])
    return result


def mix_channels(matrix: Array, image: Array) -> Array:
    """Apply a matrix to the channels of each pixel, in the image's dtype."""
    # Not by BLAS, whose threads would go on spinning beside the kernels' own.
    return np.asarray(np.einsum("ij,j...->i...", matrix.astype(image.dtype), image))


def binned(image: Array, side: int = 2) -> Array:
    """The means of squares of pixels along the last two axes. The last pixels fill the last."""
    missing = [(0, 0)] * (image.ndim - 2) + [(0, -size % side) for size in image.shape[-2:]]
    whole = np.pad(image, missing, "edge") if np.any(missing) else image
    rows = sum((whole[..., first::side, :] for first in range(1, side)), whole[..., ::side, :])
    return sum((rows[..., first::side] for first in range(1, side)), rows[..., ::side]) / side**2


def constant_channels(image: Array) -> Mask:
    """Those that are flat but for rounding, as an opaque alpha or an empty band is."""
    planes = image.reshape(len(image), -1)
    low, high = planes.min(axis=1), planes.max(axis=1)
    return np.asarray(high - low <= 1e-5 * np.abs(high))


def linked_groups(links: Mask) -> list[Array]:
    """The sets of channels that a square matrix links, directly or through others."""
    links = links | links.T | np.eye(len(links), dtype=bool)
    labels = np.arange(len(links))
    while not np.array_equal(lowest := np.where(links, labels, len(links)).min(axis=1), labels):
        labels = lowest
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]

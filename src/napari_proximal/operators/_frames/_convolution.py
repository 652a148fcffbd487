"""A filter as a sparse matrix, on a signal that is continued past its ends."""

from typing import Any, Literal

import numpy as np
from scipy import sparse

from napari_proximal._core import Array


def correlation(
    taps: Array,
    starts: Array,
    length: int,
    ends: Literal["zero", "periodic", "mirror", "reflect"],
    spacing: int = 1,
) -> Any:
    """The matrix whose row i gives Σₖ taps[k]·x[starts[i] + k·spacing].

    As in scipy.ndimage, "mirror" turns about the last sample, and "reflect" repeats it.
    """
    columns = starts[:, None] + spacing * np.arange(len(taps))
    rows = np.broadcast_to(np.arange(len(starts))[:, None], columns.shape)
    values = np.broadcast_to(taps, columns.shape)
    if ends == "periodic":
        columns %= length
    elif ends == "mirror":
        columns %= 2 * length - 2
        columns = np.minimum(columns, 2 * length - 2 - columns)
    elif ends == "reflect":
        columns %= 2 * length
        columns = np.minimum(columns, 2 * length - 1 - columns)
    kept = (values != 0) & (columns >= 0) & (columns < length)
    return sparse.csr_array((values[kept], (rows[kept], columns[kept])), (len(starts), length))

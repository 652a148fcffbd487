"""Y = V·X·Hᵀ for sparse V and H, in one pass over memory.

One level of every filter-bank frame is such a product, and so is its adjoint: decimation, holes
and boundary rules are all in the matrices. Sixteen rows are filtered vertically, turned on their
side in the cache, filtered along what is now also a vertical, and turned back. Every multiplication
is thus of a whole vector.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from napari_proximal._core import Array, in_parallel, inner, kernel
from napari_proximal.operators._lanes import tile_transpose, weighted_sum

_TILE = 16
_WIDE = 4 * _TILE  # Four independent sums hide the latency of the multiplier.
_sum_one, _sum_tile, _sum_wide = weighted_sum(1), weighted_sum(_TILE), weighted_sum(_WIDE)
_copy_one, _transpose_tile = tile_transpose(1), tile_transpose(_TILE)


class AxisMap:
    """A sparse matrix whose rows and columns are each cut into bands of the given sizes."""

    def __init__(self, matrix: Any, outputs: Sequence[int], inputs: Sequence[int]) -> None:
        matrix = sparse.csr_array(matrix)
        self.outputs = np.cumsum([0, *outputs], dtype=np.intp)
        self.inputs = np.cumsum([0, *inputs], dtype=np.intp)
        self.starts = matrix.indptr.astype(np.intp)
        self.columns = matrix.indices.astype(np.intp)
        self.bands = np.searchsorted(self.inputs, self.columns, side="right") - 1
        self.weights = {size: matrix.data.astype(f"f{size}") for size in (4, 8)}
        self.offsets = {size: self.columns * (_TILE * size) for size in (4, 8)}


def apply_separable(
    vertical: AxisMap, horizontal: AxisMap, sources: Sequence[Array], targets: Sequence[Array]
) -> None:
    """Fill the blocks `targets` of Y from the blocks `sources` of X, both listed row by row.

    Each block is a contiguous array (channels, rows, columns) of the size that the maps expect.
    """
    channels, size = len(sources[0]), sources[0].itemsize
    batches = -(-int(np.diff(vertical.outputs).max()) // _TILE)
    in_parallel(
        _product,
        channels * batches,
        batches,
        np.array([block.ctypes.data for block in sources], np.intp),
        np.array([block.ctypes.data for block in targets], np.intp),
        (vertical.inputs, vertical.outputs, vertical.starts, vertical.columns, vertical.bands),
        vertical.weights[size],
        (horizontal.inputs, horizontal.outputs, horizontal.starts, horizontal.offsets[size]),
        horizontal.weights[size],
        work=max(sum(block.size for block in blocks) for blocks in (sources, targets)) // 2,
    )


@kernel
def _product(
    start: int,
    stop: int,
    batches: int,
    sources: Array,
    targets: Array,
    vertical: tuple[Array, ...],
    v_weights: Array,
    horizontal: tuple[Array, ...],
    h_weights: Array,
) -> None:
    v_in, v_out, v_starts, v_columns, v_bands = vertical
    h_in, h_out, h_starts, h_offsets = horizontal
    size = v_weights.itemsize
    vector = _TILE * size
    # An odd number of vectors to a line, lest all lines share the same sets of the cache.
    pitch = ((h_in[-1] // _TILE + 1) | 1) * vector
    scratch = np.zeros(_TILE * pitch + (h_in[-1] + 2 * _TILE + 1) * vector, np.uint8)
    lines = (np.intp(scratch.ctypes.data) // vector + 1) * vector
    tile = lines + _TILE * pitch
    turned = tile + _TILE * vector
    taps = np.empty(v_columns.size, np.intp)

    for task in range(start, stop):
        channel, top = task // batches, task % batches * _TILE
        for a in range(v_out.size - 1):
            height = v_out[a + 1] - v_out[a]
            rows = min(_TILE, height - top)
            if rows <= 0:
                continue
            for b in range(h_in.size - 1):
                width = h_in[b + 1] - h_in[b]
                for r in range(rows):
                    first, last = v_starts[v_out[a] + top + r], v_starts[v_out[a] + top + r + 1]
                    for k in range(first, last):
                        band = v_bands[k]
                        row = channel * (v_in[band + 1] - v_in[band]) + v_columns[k] - v_in[band]
                        taps[k] = sources[band * (h_in.size - 1) + b] + row * width * size
                    _sum_rows(lines + r * pitch, width, taps, v_weights, first, last)
                for j in range(0, width, _TILE):
                    # Whole tiles: what spills past `width` is overwritten next, or never read.
                    to = turned + (h_in[b] + j) * vector
                    _transpose_tile(to, vector, lines + j * size, pitch, v_weights)
            for b in range(h_out.size - 1):
                width = h_out[b + 1] - h_out[b]
                corner = targets[a * (h_out.size - 1) + b] + (channel * height + top) * width * size
                for j in range(0, width, _TILE):
                    count = min(_TILE, width - j)
                    for k in range(count):
                        first, last = h_starts[h_out[b] + j + k], h_starts[h_out[b] + j + k + 1]
                        _sum_tile(tile + k * vector, turned, h_offsets, h_weights, first, last)
                    if rows == _TILE and count == _TILE:
                        _transpose_tile(corner + j * size, width * size, tile, vector, v_weights)
                    else:
                        for r in range(rows):
                            for k in range(count):
                                to = corner + (r * width + j + k) * size
                                _copy_one(to, 0, tile + k * vector + r * size, 0, v_weights)
    scratch[0] = 0  # numba frees an array after its last use by name.


@inner
def _sum_rows(target: int, width: int, rows: Array, weights: Array, first: int, last: int) -> None:
    """The weighted sum of the rows at the addresses rows[first:last]. The last vector overlaps."""
    size = weights.itemsize
    if width >= _WIDE:
        for j in range(0, width, _WIDE):
            at = min(j, width - _WIDE) * size
            _sum_wide(target + at, at, rows, weights, first, last)
    elif width >= _TILE:
        for j in range(0, width, _TILE):
            at = min(j, width - _TILE) * size
            _sum_tile(target + at, at, rows, weights, first, last)
    else:
        for j in range(width):
            _sum_one(target + j * size, j * size, rows, weights, first, last)

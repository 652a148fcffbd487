"""f(c) = Σ threshold·‖c_group‖₂, with one threshold for each subband: the Laplace prior, fused."""

import math
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from napari_proximal._core import Array, in_parallel, kernel
from napari_proximal.functions._base import Function
from napari_proximal.functions._potentials._weighted import frozen

_BLOCK = 1024
_SHRINK, _PROJECT, _DIRECTION, _SUM, _EXCESS = range(5)


class SubbandNorm(Function):
    """`blocks` are (members, count), laid end to end: `count` groups, each a column of members."""

    def __init__(self, blocks: Sequence[tuple[int, int]], thresholds: Sequence[float]) -> None:
        self._blocks = blocks
        pieces, self._size = [], 0
        for index, (members, count) in enumerate(blocks):
            first = np.arange(0, count, _BLOCK)
            rows = (self._size + first, np.minimum(_BLOCK, count - first), members, count, index)
            pieces.append(np.stack(np.broadcast_arrays(*rows), axis=1))
            self._size += members * count
        self._pieces = np.concatenate(pieces).astype(np.intp)
        self._thresholds = np.array(thresholds, np.float64)
        self.separable = all(members == 1 for members, _ in blocks)

    def __call__(self, x: Array) -> float:
        return sum(self._sweep(_SUM, x, 1.0)[1])

    def prox(self, x: Array, step: float) -> Array:
        return self._sweep(_SHRINK, x, step)[0]

    def conjugate_prox(self, y: Array, step: float) -> Array:
        return self._sweep(_PROJECT, y, 1.0)[0]

    def gradient(self, x: Array) -> Array:
        return self._sweep(_DIRECTION, x, 1.0)[0]

    def conjugate(self, y: Array) -> float:
        slack = 1 + 100 * float(
            np.finfo(y.dtype).eps
        )  # A projected point is inside up to rounding.
        return math.inf if any(self._sweep(_EXCESS, y, slack)[1]) else 0.0

    def head(self, size: int) -> "SubbandNorm | None":
        """The same norm on the first `size` coefficients, if they are whole blocks."""
        ends = list(accumulate(members * count for members, count in self._blocks))
        if size not in ends:
            return None
        count = ends.index(size) + 1
        return SubbandNorm(self._blocks[:count], self._thresholds[:count].tolist())

    def _sweep(self, job: int, x: Array, step: float) -> tuple[Array, list[float]]:
        if x.shape != (self._size,):
            raise ValueError(f"This prior takes {self._size} coefficients, not shape {x.shape}.")
        x = frozen(x, np.result_type(x, np.float32))
        out = np.empty(x.size if job < _SUM else 0, x.dtype)
        limits = np.minimum(step * self._thresholds, np.finfo(x.dtype).max).astype(x.dtype)
        arguments = job, self._pieces, limits, np.finfo(x.dtype).tiny, x, out
        return out, in_parallel(_sweep, len(self._pieces), *arguments, work=x.size // 4)


@kernel
def _sweep(
    start: int, stop: int, job: int, pieces: Array, limits: Array, tiny: float, x: Array, out: Array
) -> float:
    total, zero = 0.0, x.dtype.type(0)
    scratch = np.empty(_BLOCK, x.dtype)
    for piece in range(start, stop):
        at, size, members, stride, index = pieces[piece]
        limit, first = limits[index], x[at : at + size]
        if members == 1 and job == _SHRINK:
            result = out[at : at + size]
            for i in range(size):
                result[i] = first[i] - min(max(first[i], -limit), limit)
            continue
        if members == 1 and job == _PROJECT:
            result = out[at : at + size]
            for i in range(size):
                result[i] = min(max(first[i], -limit), limit)
            continue

        for i in range(size):
            scratch[i] = first[i] * first[i]
        for member in range(1, members):
            part = x[at + member * stride :]
            for i in range(size):
                scratch[i] += part[i] * part[i]
        if job == _SUM:
            lengths = zero
            for i in range(size):
                lengths += np.sqrt(scratch[i])
            total += np.float64(limit) * lengths
            continue
        if job == _EXCESS:
            for i in range(size):
                total += scratch[i] > limit * limit
            continue

        floor = tiny if job == _DIRECTION else max(limit, tiny)
        for i in range(size):
            length = max(np.sqrt(scratch[i]), floor)
            share = length - limit if job == _SHRINK else limit
            scratch[i] = zero if job == _DIRECTION and length == floor else share / length
        for member in range(members):
            part, result = x[at + member * stride :], out[at + member * stride :]
            for i in range(size):
                result[i] = part[i] * scratch[i]
    return total

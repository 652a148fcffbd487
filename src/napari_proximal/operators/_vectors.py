"""The vector arithmetic of the solvers: one pass over memory each, on all cores."""

import math

import numpy as np

from napari_proximal._core import Array, in_parallel, kernel


@kernel
def _combine(start: int, stop: int, weights: Array, arrays: tuple[Array, ...], out: Array) -> None:
    # Blocks stay in the first-level cache, so that each array is read from memory once.
    total = np.empty(1024, out.dtype)
    for low in range(start, stop, 1024):
        result = out[low : min(low + 1024, stop)]
        total[:] = 0
        for k in range(len(arrays)):
            weight, part = weights[k], arrays[k][low:stop]
            for i in range(result.size):
                total[i] += weight * part[i]
        for i in range(result.size):
            result[i] = total[i]


@kernel
def _dot(start: int, stop: int, first: Array, second: Array) -> float:
    x, y = first[start:stop], second[start:stop]
    total = 0.0
    for i in range(x.size):
        total += np.float64(x[i]) * np.float64(y[i])
    return total


@kernel
def _turn(start: int, stop: int, first: Array, second: Array, third: Array) -> float:
    a, b, c = first[start:stop], second[start:stop], third[start:stop]
    total = 0.0
    for i in range(a.size):
        total += np.float64(b[i] - a[i]) * np.float64(c[i] - b[i])
    return total


def _flat(x: Array, dtype: np.dtype[np.floating]) -> Array:
    """Always read-only and contiguous, so that a kernel is compiled once for each dtype."""
    flat = np.ascontiguousarray(x, dtype).reshape(-1)
    flat.flags.writeable = False
    return flat


def combine(*pairs: tuple[float, Array], out: Array | None = None) -> Array:
    """Σ weight·array. The contiguous array `out` may be one of the arrays."""
    first = pairs[0][1]
    if any(array.shape != first.shape for _, array in pairs):
        raise ValueError(f"The shapes {[array.shape for _, array in pairs]} do not agree.")
    out = np.empty(first.shape, first.dtype) if out is None else out
    weights = np.array([weight for weight, _ in pairs], out.dtype)
    arrays = tuple(_flat(array, out.dtype) for _, array in pairs)
    in_parallel(_combine, out.size, weights, arrays, out.reshape(-1), work=out.size // 4)
    return out


def dot(x: Array, y: Array) -> float:
    """⟨x, y⟩, summed in float64."""
    if x.shape != y.shape:
        raise ValueError(f"The shapes {x.shape} and {y.shape} do not agree.")
    return sum(in_parallel(_dot, x.size, _flat(x, x.dtype), _flat(y, x.dtype), work=x.size // 4))


def length(x: Array) -> float:
    """‖x‖₂."""
    return math.sqrt(dot(x, x))


def turn(a: Array, b: Array, c: Array) -> float:
    """⟨b − a, c − b⟩."""
    if not a.shape == b.shape == c.shape:
        raise ValueError(f"The shapes {a.shape}, {b.shape} and {c.shape} do not agree.")
    flats = (_flat(x, a.dtype) for x in (a, b, c))
    return sum(in_parallel(_turn, a.size, *flats, work=a.size // 4))


def distance(x: Array, y: Array) -> float:
    """‖x − y‖₂."""
    return math.sqrt(abs(turn(x, y, x)))


def is_scratch(result: Array, argument: Array) -> bool:
    """Whether what a function returned for `argument` may be the `out` of `combine`."""
    plain = result.flags.c_contiguous and result.flags.writeable and result.dtype == argument.dtype
    return plain and not np.may_share_memory(result, argument)

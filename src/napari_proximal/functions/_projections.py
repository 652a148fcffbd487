"""Exact projections on the weighted balls ‖w·x‖ₚ ≤ radius (Weiss, 2008).

Weights are finite here, and a sample of weight 0 is free.
"""

import numpy as np

from napari_proximal._core import Array
from napari_proximal.operators import dot, length


def project_max(x: Array, weights: Array, radius: float) -> Array:
    """The nearest point with max|w·x| ≤ radius."""
    bound = np.divide(
        radius, weights, out=np.full(weights.shape, np.inf, x.dtype), where=weights > 0
    )
    return np.clip(x, -bound, bound)


def project_euclidean(x: Array, weights: Array, radius: float) -> Array:
    """The nearest point with ‖w·x‖₂ ≤ radius: x/(1 + t·w²), for the t that reaches the sphere."""
    size = length(np.multiply(x, weights, dtype=x.dtype))
    if size <= radius:
        return x.copy()
    if radius == 0:
        return np.where(weights > 0, 0, x)
    if weights.ndim == 0:
        return x * (radius / size)
    squares = np.square(weights, dtype=np.float64)
    weighted, t = np.multiply(x, weights, dtype=np.float64), 0.0
    # 1/size is concave in t, so Newton's steps rise to the root without passing it.
    for _ in range(100):
        shrink = 1 / (1 + t * squares)
        inside = weighted * shrink
        size = length(inside)
        if size <= radius * (1 + 4 * np.finfo(x.dtype).eps):
            break
        t += (size / radius - 1) * size**2 / dot(inside, inside * (shrink * squares))
    return (x * shrink).astype(x.dtype, copy=False)


def project_sum(x: Array, weights: Array, radius: float) -> Array:
    """The nearest point with Σ|w·x| ≤ radius: x shrunk by t·w, for the t that reaches it."""
    if radius == 0:
        return np.where(weights > 0, 0, x)
    reach = sum_threshold(x, weights, radius) * weights
    return x - np.clip(x, -reach, reach, dtype=x.dtype)


def sum_threshold(x: Array, weights: Array, radius: float) -> float:
    """The least t ≥ 0 with Σ w·max(|x| − t·w, 0) ≤ radius, for a positive radius.

    That sum is convex and piecewise linear in t. Newton's steps drop the samples that have reached
    zero, and end on the exact root after a few ever shorter passes, with no sort.
    """
    sizes, t = np.abs(x).ravel(), 0.0
    uniform = weights.ndim == 0
    w = weights if uniform else np.broadcast_to(weights, x.shape).astype(x.dtype).ravel()
    while sizes.size:
        mass = float(w) * float(sizes.sum(dtype=np.float64)) if uniform else dot(w, sizes)
        if mass <= radius:
            break
        t = max(t, (mass - radius) / (float(w) ** 2 * sizes.size if uniform else dot(w, w)))
        alive = sizes > t * w
        if alive.all():
            break
        sizes, w = sizes[alive], w if uniform else w[alive]
    return t

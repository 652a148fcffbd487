"""The one loop of plug-and-play."""

from collections.abc import Callable, Sequence

from napari_proximal._core import Array
from napari_proximal.restoration.denoisers import Denoise
from napari_proximal.solvers import Passes


def half_quadratic(
    fit: Callable[[Array, float], Array],
    denoise: Denoise,
    levels: Sequence[float],
    start: Array,
    inertia: float = 0.0,
) -> Passes:
    """Fit the data, denoise, and again at the next level (Zhang and others 2021), with inertia."""
    ahead, before = start, None
    for level in levels:
        x, cost = denoise(fit(ahead, level), level)
        yield x, cost
        ahead = x if before is None else x + inertia * (x - before)
        before = x

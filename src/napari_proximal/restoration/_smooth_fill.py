"""The smoothest surface through known pixels: the first estimate wherever there are holes."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Callback, Mask, checkpoint, inner, kernel, unit_of
from napari_proximal.restoration._channels import binned

# For each squared pixel. A thin plate alone overshoots in wide holes; tension holds it back.
_TENSION = 0.01
_STEPS = 30


def fill_smoothly(values: Array, missing: Mask, on_step: Callback | None = None) -> None:
    """Overwrite what is `missing` in (channels, rows, columns) with a thin plate under tension.

    That minimises ‖Δu‖² + tension·‖∇u‖², approximately: from coarse grids to fine, with a few
    Chebyshev steps on each. Those are local, so a tile gets the same fill as the whole scene.
    """
    report = partial(checkpoint, on_step, "Bridging the holes")
    for channel, holes in zip(values, missing, strict=True):
        if holes.all():
            channel[...] = 0
        elif holes.any():
            known = channel[~holes]
            low, unit = known.min(), unit_of(known)
            plane = ((np.where(holes, low, channel) - low) / unit).astype(np.float32)
            _fill(plane, holes, ~holes, _TENSION, report)
            # Coarse pixels astride the rim were means of one side only, which tilts wide holes.
            _fill(plane, holes, np.ones_like(holes), _TENSION, report)
            channel[holes] = plane[holes].astype(known.dtype) * unit + low


def _fill(
    plane: Array, holes: Mask, valid: Mask, tension: float, report: Callable[[], None]
) -> None:
    """Fill the `holes` of `plane`, which is zero where it is not `valid`."""
    if not holes.any():
        return
    shares = binned(valid.astype(np.float32))
    coarse = binned(plane) / np.maximum(shares, 0.25)
    _fill(coarse, binned(holes.astype(np.float32)) == 1, shares > 0, 4 * tension, report)
    inside = np.array(np.nonzero(holes), np.int32, order="C")
    plane[holes] = ndimage.map_coordinates(coarse, inside / 2 - 0.25, order=1, mode="nearest")
    around = np.array(np.nonzero(ndimage.binary_dilation(holes)), np.int32, order="C")
    curvature, move = np.zeros_like(plane), np.zeros(inside.shape[1], np.float32)
    # The steps damp this part of the spectrum; coarser grids have dealt with what lies below.
    top, bottom = 64 + 8 * tension, 0.25 + tension
    centre, radius = (top + bottom) / 2, (top - bottom) / 2
    inertia, step, ratio = 0.0, 1 / centre, radius / centre
    for _ in range(_STEPS):
        if len(move) > 1_000_000:
            report()
        _descend(plane, inside, around, tension, inertia, step, curvature, move)
        before, ratio = ratio, 1 / (2 * centre / radius - ratio)
        inertia, step = before * ratio, 2 * ratio / radius


@inner
def _laplacian(plane: Array, i: int, j: int) -> float:
    across = plane[i, max(j - 1, 0)] + plane[i, min(j + 1, plane.shape[1] - 1)]
    down = plane[max(i - 1, 0), j] + plane[min(i + 1, plane.shape[0] - 1), j]
    return across + down - 4 * plane[i, j]


@kernel
def _descend(
    plane: Array,
    inside: Array,
    around: Array,
    tension: float,
    inertia: float,
    step: float,
    curvature: Array,
    move: Array,
) -> None:
    """Move the pixels `inside` against the gradient of the energy, (Δ² − tension·Δ)u."""
    for n in range(around.shape[1]):
        curvature[around[0, n], around[1, n]] = _laplacian(plane, around[0, n], around[1, n])
    for n in range(len(move)):
        i, j = inside[0, n], inside[1, n]
        gradient = _laplacian(curvature, i, j) - tension * curvature[i, j]
        move[n] = inertia * move[n] - step * gradient
        plane[i, j] += move[n]

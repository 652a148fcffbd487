"""The smoothest surface through known pixels: the first estimate wherever there are holes."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from napari_proximal._core.compiled import kernel
from napari_proximal._core.image import unit_of
from napari_proximal._core.progress import Callback, CancelledError, Progress, cancels
from napari_proximal._core.types import Array, Mask

# For each squared pixel. A thin plate alone overshoots in wide holes; tension holds it back.
_TENSION = 0.01
_STEPS = 30


def fill_smoothly(values: Array, missing: Mask, on_step: Callback | None = None) -> None:
    """Overwrite what is `missing` in (channels, rows, columns) with a thin plate under tension.

    That minimises ‖Δu‖² + tension·‖∇u‖², approximately: from coarse grids to fine, with a few
    conjugate gradient steps on each.
    """

    def report() -> None:
        if cancels(on_step, Progress(stage="Bridging the holes")):
            raise CancelledError

    for channel, holes in zip(values, missing, strict=True):
        if holes.all():
            channel[...] = 0
        elif holes.any():
            known = channel[~holes]
            low, unit = known.min(), unit_of(known)
            plane = (np.where(holes, low, channel) - low) / unit
            filled = _fill(plane.astype(np.float32), holes, _TENSION, report)[holes]
            channel[holes] = np.clip(filled.astype(known.dtype) * unit + low, low, known.max())


def _fill(plane: Array, holes: Mask, tension: float, report: Callable[[], None]) -> Array:
    """`plane` is zero in the holes."""
    if not holes.any():
        return plane
    counts = _block_sums((~holes).astype(np.float32))
    coarse = _fill(_block_sums(plane) / np.maximum(counts, 1), counts == 0, 4 * tension, report)
    rows, columns = np.nonzero(holes)
    plane[rows, columns] = coarse[rows // 2, columns // 2]
    inside = np.array([rows, columns], np.int32)
    around = np.array(np.nonzero(ndimage.binary_dilation(holes)), np.int32, order="C")
    direction, curvature = np.zeros((2, *plane.shape), np.float32)
    residual, force = np.empty((2, len(rows)), np.float32)
    _bend(plane, inside, around, tension, curvature, residual)
    energy = 1.0
    for _ in range(_STEPS):
        if len(rows) > 1_000_000:
            report()
        energy = _descend(
            plane, direction, inside, around, tension, curvature, residual, force, energy
        )
    return plane


def _block_sums(plane: Array) -> Array:
    even = np.pad(plane, [(0, size % 2) for size in plane.shape])
    return even[::2, ::2] + even[1::2, ::2] + even[::2, 1::2] + even[1::2, 1::2]


@kernel
def _laplacian(plane: Array, i: int, j: int) -> float:
    across = plane[i, max(j - 1, 0)] + plane[i, min(j + 1, plane.shape[1] - 1)]
    down = plane[max(i - 1, 0), j] + plane[min(i + 1, plane.shape[0] - 1), j]
    return across + down - 4 * plane[i, j]


@kernel
def _bend(
    plane: Array, inside: Array, around: Array, tension: float, curvature: Array, out: Array
) -> None:
    """The gradient of the energy, (Δ² − tension·Δ)u, at the pixels `inside`."""
    for n in range(around.shape[1]):
        curvature[around[0, n], around[1, n]] = _laplacian(plane, around[0, n], around[1, n])
    for n in range(len(out)):
        i, j = inside[0, n], inside[1, n]
        out[n] = _laplacian(curvature, i, j) - tension * curvature[i, j]


@kernel
def _descend(
    plane: Array,
    direction: Array,
    inside: Array,
    around: Array,
    tension: float,
    curvature: Array,
    residual: Array,
    force: Array,
    before: float,
) -> float:
    """One conjugate gradient step. Takes and returns the squared length of the last residual."""
    energy = stiffness = 0.0
    for n in range(len(residual)):
        energy += residual[n] ** 2
    if energy < 1e-20:
        return before
    for n in range(len(residual)):
        i, j = inside[0, n], inside[1, n]
        direction[i, j] = residual[n] + energy / before * direction[i, j]
    _bend(direction, inside, around, tension, curvature, force)
    for n in range(len(residual)):
        stiffness += force[n] * direction[inside[0, n], inside[1, n]]
    length = energy / stiffness if stiffness > 0 else 0.0
    for n in range(len(residual)):
        i, j = inside[0, n], inside[1, n]
        plane[i, j] -= length * direction[i, j]
        residual[n] -= length * force[n]
    return energy

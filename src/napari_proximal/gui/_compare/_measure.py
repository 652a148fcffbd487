"""Metrics for two planes: PSNR, SSIM and RMSE over an area, and values along a line."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.ndimage import minimum_filter
from skimage.measure import grid_points_in_poly
from skimage.metrics import structural_similarity

from napari_proximal._core import Array, Callback, CancelledError, Mask, Progress, cancels
from napari_proximal.gui._compare._plane import Grid, Plane, brightness, finer, matched

_BLOCK = 768
_HALO = 3  # Half of SSIM's 7×7 window.
_MOST_PIXELS = 2**27
_MOST_SAMPLES = 4096


@dataclass(frozen=True)
class Metrics:
    """How the second plane differs from the first. `step` > 1 says that pixels were skipped."""

    psnr: float
    ssim: float
    rmse: float
    largest: float
    peak: float
    pixels: int
    step: int


def measure(
    first: Plane, second: Plane, outline: Array | None = None, on_step: Callback | None = None
) -> Metrics:
    """Compare the pixels that both planes have, on the finer one's grid, block by block.

    `outline` is a polygon in the world. SSIM is the mean over the windows that lie wholly inside.
    """
    grid = finer(first, second).grid
    for bounds in (first.grid.corners, second.grid.corners, outline):
        if bounds is not None:
            grid = grid.part(*grid.around(bounds))
    step = max(math.ceil(math.sqrt(math.prod(grid.shape) / _MOST_PIXELS)), 1)
    grid = grid.part((0, 0), grid.shape, step)

    peak = 255.0 if first.dtype == np.uint8 else _peak(first, on_step)
    squares = similarity = largest = 0.0
    pixels = windows = 0
    for block, core in _blocks(grid, on_step):
        a, b = matched(*(p.sample(block, exact=step == 1) for p in (first, second)))
        known = np.asarray((np.isfinite(a) & np.isfinite(b)).all(axis=-1))
        if outline is not None:
            known &= grid_points_in_poly(block.shape, block.to_cells(outline))
        a, b = (np.where(known[..., None], v, 0).astype(np.float64) / peak for v in (a, b))
        squares += float(np.square((a - b)[core]).mean(axis=-1).sum())
        largest = max(largest, float(np.abs(a - b).max()))
        pixels += int(known[core].sum())
        whole: Mask = minimum_filter(known, 2 * _HALO + 1, mode="constant")[core]
        if whole.any():
            _, local = structural_similarity(a, b, data_range=1, channel_axis=-1, full=True)
            similarity += float(local[core].mean(axis=-1)[whole].sum())
            windows += int(whole.sum())
    if not pixels:
        where = "" if outline is None else " inside the region"
        raise ValueError(f"The two layers have no pixel in common{where}.")
    psnr = -10 * math.log10(squares / pixels) if squares else math.inf
    ssim = similarity / windows if windows else math.nan
    return Metrics(
        psnr, ssim, peak * math.sqrt(squares / pixels), peak * largest, peak, pixels, step
    )


def _blocks(grid: Grid, on_step: Callback | None) -> Iterator[tuple[Grid, tuple[slice, ...]]]:
    """Blocks of `grid` with a halo, and where each one's own cells lie in it."""
    corners = list(product(*(range(0, size, _BLOCK) for size in grid.shape)))
    for done, corner in enumerate(np.array(corners)):
        if cancels(on_step, Progress(fraction=done / len(corners), stage="Measuring")):
            raise CancelledError
        start = np.maximum(corner - _HALO, 0)
        stop = np.minimum(corner + _BLOCK + _HALO, grid.shape)
        yield grid.part(start, stop), tuple(slice(skip, skip + _BLOCK) for skip in corner - start)


def _peak(plane: Plane, on_step: Callback | None) -> float:
    """The range of the reference over the whole plane, so that regions can be compared."""
    step = max(math.ceil(math.sqrt(math.prod(plane.grid.shape) / _MOST_PIXELS)), 1)
    low, high = math.inf, -math.inf
    for block, _ in _blocks(plane.grid.part((0, 0), plane.grid.shape, step), on_step):
        values = plane.sample(block)[..., :3]
        if (values := values[np.isfinite(values)]).size:
            low, high = min(low, float(values.min())), max(high, float(values.max()))
    return (high - low or abs(high) or 1.0) if high >= low else 1.0


def profiles(first: Plane, second: Plane, path: Array) -> tuple[Array, Array, Array]:
    """The distance along a path of world points, and the brightness of each plane there."""
    ends = np.r_[0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum()]
    count = min(round(ends[-1] / finer(first, second).grid.cell.min()) + 1, _MOST_SAMPLES)
    distance = np.linspace(0, ends[-1], max(count, 2))
    points = np.stack([np.interp(distance, ends, along) for along in path.T], axis=1)
    # In short runs, so that a long diagonal does not read the whole of a lazy image.
    runs = np.array_split(points, 1 + len(points) // 128)
    one, other = (
        np.concatenate([brightness(plane.sample_at(run))[:, 0] for run in runs])
        for plane in (first, second)
    )
    return distance, one, other

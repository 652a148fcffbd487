"""Deconvolving a stack in bins of 2×2 pixels first, and then at full size near the frame only.

Most steps go into moving haze back to its source, which the bins do at a quarter of the cost. They
also settle the scene far past the frame, of which the data shows nothing but haze.

What bins make of a thin object depends on where their borders cut it, and later steps are slow to
undo that. So a run of more than the usual steps takes the mean of two grids, one pixel apart along
the diagonal, whose errors mostly cancel (cycle spinning: Coifman and Donoho 1995).
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import TypeAlias

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Shape
from napari_proximal.functions import KullbackLeibler
from napari_proximal.operators import Blur, StackBlur
from napari_proximal.restoration._channels import binned
from napari_proximal.solvers import Counts, Iterate, Steps, curvature_steps

# The fewest steps at full size, and the most before them, each of which is two steps in bins.
# Chosen on simulated stacks, of which filaments under a deep PSF need the most.
_FINE, _COARSE = 32, 40
# The planes, rows and columns past the frame that are solved for at full size.
_RIM = 3, 4, 4
# Binning after linear interpolation, in pixels.
_SPREAD = np.array([1, 4, 6, 4, 1]) / 8

# The solver's `reweigh`, after two more arguments: the smoothed data, and its samples' side.
Reweighing: TypeAlias = Callable[[Array, int, int, Array], Array | None]


def coarse_to_fine(counts: Counts, guess: Array, steps: int, reweigh: Reweighing) -> Steps:
    """Long steps from `guess`, the smoothed data. A plane, or a run of a few steps, has no bins."""
    blur = counts.blur
    if steps <= _FINE or not isinstance(blur, StackBlur):
        yield from curvature_steps(counts, guess, partial(reweigh, guess, 1), blur.crop(guess))
        return
    shifts = (0, 1) if steps > _FINE + _COARSE else (0,)
    grids = zip(*(_in_bins(counts, blur.crop(guess), reweigh, k) for k in shifts), strict=True)
    for pairs in islice(grids, min(steps - _FINE, _COARSE)):
        scene = partial(_mean_scene, [(point.solution, corner) for point, corner in pairs], blur)
        yield replace(pairs[0][0], solution=scene)
    del grids, pairs  # Only the result is kept, and in bins, to save memory.

    near, inner = blur.near_frame(_RIM)
    far = scene()
    start = far[inner].copy()
    far[inner] = counts.box.low
    counts = replace(counts, blur=near, background=blur(far))
    points = curvature_steps(counts, start, partial(reweigh, guess[inner], 1), blur.crop(guess))
    del far, start
    for point in points:
        yield replace(point, solution=partial(_inserted, point.solution, scene, inner))


def _in_bins(
    counts: Counts, smoothed: Array, reweigh: Reweighing, shift: int
) -> Iterator[tuple[Iterate, Array]]:
    """Pairs of steps, in bins that start `shift` pixels before the frame.

    With each comes the row and column of the frame's first pixel, in bins.
    """
    data, within_bins = _binned_data(counts.data, shift)
    blur = StackBlur(_binned_psf(counts.blur.kernels), data.target.shape)
    guess = blur.extend(_binned(smoothed, shift))
    coarse = replace(counts, data=data, blur=blur)
    points = curvature_steps(coarse, guess, partial(reweigh, guess, 2), blur.crop(guess), side=2)
    corner = np.array([span.start + (shift - 0.5) / 2 for span in blur.window[-2:]])
    for point in islice(points, 1, None, 2):
        yield replace(point, measure=partial(_in_pixels, point, within_bins)), corner


def _binned(image: Array, shift: int) -> Array:
    return binned(np.pad(image, [(0, 0), (0, 0), (shift, 0), (shift, 0)], "edge"))


def _binned_data(data: KullbackLeibler, shift: int) -> tuple[KullbackLeibler, float]:
    """The same term in bins, and the part of its value that the spread within them makes."""
    if data.weights is None:
        means, weights = _binned(data.target, shift), None
    else:
        weights = _binned(np.broadcast_to(data.weights, data.target.shape), shift)
        means = _binned(data.target * data.weights, shift) / np.where(weights > 0, weights, 1)
    rows, columns = (slice(shift, shift + size) for size in data.target.shape[-2:])
    flat = means.repeat(2, axis=-2).repeat(2, axis=-1)[..., rows, columns]
    return KullbackLeibler(means, weights), data(flat)


def _binned_psf(psf: Array) -> Array:
    # The centre gets an even index, with room for the spread.
    rims = [(2 - k // 2 % 2, 2 - k // 2 % 2 + 1 - k % 2) for k in psf.shape[-2:]]
    psf = np.pad(psf, [(0, 0)] * (psf.ndim - 2) + rims)
    psf = ndimage.convolve1d(psf, _SPREAD, -2, mode="constant")[..., ::2, :]
    return np.asarray(ndimage.convolve1d(psf, _SPREAD, -1, mode="constant")[..., ::2])


def _mean_scene(grids: list[tuple[Callable[[], Array], Array]], fine: Blur) -> Array:
    """The input of `fine`, from each grid's solution and where the frame's first pixel is in it."""
    solutions = [solution() for solution, _ in grids]
    scene = np.zeros(fine.input_shape, solutions[0].dtype)
    margins = np.array([span.start for span in fine.window[-2:]])
    for x, (_, corner) in zip(solutions, grids, strict=True):
        for plane in np.ndindex(scene.shape[:-2]):  # One at a time, to save memory.
            scene[plane] += _enlarged(x[plane], corner - margins / 2, scene.shape) / len(grids)
    return scene


def _enlarged(x: Array, first: Array, shape: Shape) -> Array:
    """A plane at twice the size, by linear interpolation from the row and column `first` on."""
    for axis in -1, -2:
        before, share = np.divmod(first[axis] + np.arange(shape[axis]) / 2, 1)
        low, high = (x.take(before.astype(int) + k, axis, mode="clip") for k in (0, 1))
        x = low + (high - low) * share.astype(x.dtype).reshape(-1, *[1] * (-1 - axis))
    return x


def _in_pixels(point: Iterate, rest: float) -> tuple[float, float]:
    assert point.measure is not None
    objective, gap = point.measure()
    return 4 * objective + rest, gap


def _inserted(
    solution: Callable[[], Array], scene: Callable[[], Array], inner: tuple[slice, ...]
) -> Array:
    whole = scene()
    whole[inner] = solution()
    return whole

"""Deconvolving a stack in bins of 2×2 pixels first, and then at full size near the frame only.

Most steps go into moving haze back to its source, which the bins do at a quarter of the cost. They
also settle the scene far past the frame, of which the data shows nothing but haze.
"""

from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import TypeAlias

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array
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
    scene = yield from _in_bins(counts, blur.crop(guess), min(steps - _FINE, _COARSE), reweigh)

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
    counts: Counts, smoothed: Array, pairs: int, reweigh: Reweighing
) -> Generator[Iterate, int, Callable[[], Array]]:
    """Pairs of steps. Returns a way to their result, which is kept in bins to save memory."""
    data, within_bins = _binned_data(counts.data)
    blur = StackBlur(_binned_psf(counts.blur.kernels), data.target.shape)
    guess = blur.extend(binned(smoothed))
    coarse = replace(counts, data=data, blur=blur)
    points = curvature_steps(coarse, guess, partial(reweigh, guess, 2), blur.crop(guess), side=2)
    for point in islice(points, 1, 2 * pairs, 2):
        scene = partial(_enlarged, point.solution, blur.window, counts.blur)
        yield Iterate(scene, partial(_in_pixels, point, within_bins))
    return scene


def _binned_data(data: KullbackLeibler) -> tuple[KullbackLeibler, float]:
    """The same term in bins, and the part of its value that the spread within them makes."""
    if data.weights is None:
        means, weights = binned(data.target), None
    else:
        weights = binned(np.broadcast_to(data.weights, data.target.shape))
        means = binned(data.target * data.weights) / np.where(weights > 0, weights, 1)
    rows, columns = data.target.shape[-2:]
    flat = means.repeat(2, axis=-2).repeat(2, axis=-1)[..., :rows, :columns]
    return KullbackLeibler(means, weights), data(flat)


def _binned_psf(psf: Array) -> Array:
    # The centre gets an even index, with room for the spread.
    rims = [(2 - k // 2 % 2, 2 - k // 2 % 2 + 1 - k % 2) for k in psf.shape[-2:]]
    psf = np.pad(psf, [(0, 0)] * (psf.ndim - 2) + rims)
    psf = ndimage.convolve1d(psf, _SPREAD, -2, mode="constant")[..., ::2, :]
    return np.asarray(ndimage.convolve1d(psf, _SPREAD, -1, mode="constant")[..., ::2])


def _enlarged(solution: Callable[[], Array], frame: tuple[slice, ...], fine: Blur) -> Array:
    """By linear interpolation, to the input of `fine`. The `frame` is in bins."""
    x = solution()
    for axis in -1, -2:
        pixels = np.arange(fine.input_shape[axis]) - fine.window[axis].start
        before, share = np.divmod(frame[axis].start + (pixels - 0.5) / 2, 1)
        low, x = (x.take(before.astype(int) + k, axis, mode="clip") for k in (0, 1))
        x -= low
        x *= share.astype(x.dtype).reshape(-1, *[1] * (-1 - axis))
        x += low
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

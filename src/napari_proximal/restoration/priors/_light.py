"""What a fluorescence stack shows of its light: the background, and how much detail there is."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Mask
from napari_proximal.functions import Box, KullbackLeibler
from napari_proximal.operators import Blur
from napari_proximal.solvers import Problem, Term, solve

# Of a larger stack, this many voxels are measured.
_MOST = 3_000_000
_BOX = (3, 11, 11)
# Where haze fills a stack, the darkest hundredth of it lies above the background, by about this
# many times its distance from the darkest tenth (simulated spots and filaments, in widefield).
_HAZE = 1.5


@dataclass(frozen=True)
class Light:
    """One channel, in the user's units.

    Attributes
    ----------
    background : The level where nothing shines, without the haze of what does.
    gain, sigma : The gain and the noise level where the light is.
    features : A 1, and the logarithms of: the mean light over sigma; the variance over sigma² of a
        white scene that would show as much detail; how unevenly that detail is spread; and
        the share of such detail that the PSF passes.
    """

    background: float
    gain: float
    sigma: float
    features: Array


def measure_light(
    channel: Array, known: Mask | None, psf: Array, gain: float, offset: float
) -> Light:
    """For a plane or a stack whose variance is gain × (value − offset)."""
    stack, psf = (np.reshape(x, (-1, *x.shape[-2:])) for x in (channel, psf))
    rows = np.arange(stack.shape[1])
    rows = rows[rows // 48 % math.ceil(stack.size / _MOST) == 0]
    stack = stack[:, rows] - stack.dtype.type(offset)
    trusted = np.diff(rows, prepend=rows[:1] - 1)[:, None] == 1  # Not where two strips meet.
    if known is not None:
        trusted = trusted & known.reshape(len(stack), -1, stack.shape[2])[:, rows]
    whole = ndimage.minimum_filter(np.broadcast_to(trusted, stack.shape), (1, 5, 5))
    whole = whole if whole.any() else np.ones_like(whole)
    stack = (stack / gain).astype(np.float32)  # In photons, so that the variance is the value.

    smooth = ndimage.uniform_filter(stack, _BOX)[whole]
    darkest, dark = np.quantile(smooth, [0.01, 0.1])
    # Noise alone puts those quantiles 2.3 and 1.3 deviations under the level.
    doubt = math.sqrt(max(darkest, 0) / np.minimum(_BOX, stack.shape).prod())
    darkest, dark = darkest + 2.3 * doubt, dark + 1.3 * doubt
    background = float(max(min(darkest, dark) - _HAZE * max(dark - darkest, 0), 0))

    point = np.pad(np.ones((1, 1, 1)), [(4 * (len(stack) > 1),) * 2, (12, 12), (12, 12)])
    spot = np.pad(psf, [(2 * (len(stack) > 1),) * 2, (6, 6), (6, 6)])
    of_noise, of_scene = (float(np.square(_band(x)).sum()) for x in (point, spot))
    # Each place counts by its light, so that empty space around a specimen changes nothing.
    shares = np.maximum(smooth - darkest, 0).astype(np.float64) + 1e-6
    mean = max(float(np.average(smooth, weights=shares)), 1.0)
    # Read noise forces the offset under the darkest sample, and with it the gain. The finest
    # checkerboard, which no microscope passes, tells by how much.
    finest = ndimage.convolve(stack, np.outer([1, -2, 1], [1, -2, 1])[None] / 6)[whole]
    more = float(np.clip(np.average(np.square(finest), weights=shares) / mean, 1, 2))
    excess = np.square(_band(stack)) - of_noise * more * stack
    excess, variance = ndimage.uniform_filter(excess, (3, 5, 5))[whole], more * mean
    energy = max(float(np.average(excess, weights=shares)), 0.02 * of_noise * variance)
    unevenness = np.clip(np.average(np.square(excess / energy), weights=shares), 1, 300)
    light = max((mean - background) / math.sqrt(variance), 0.03)
    features = np.log(
        [math.e, light, energy / of_scene / variance, unevenness, of_scene / of_noise]
    )
    return Light(offset + gain * background, gain * more, gain * math.sqrt(variance), features)


def _band(stack: Array) -> Array:
    """The detail a few pixels wide, which a microscope passes and haze does not have."""
    fine = ndimage.gaussian_filter(stack, (0.6, 1, 1))
    return np.asarray(fine - ndimage.gaussian_filter(fine, (0, 1.7, 1.7)))


def unexplained_share(
    channel: Array, known: Mask | None, psf: Array, gain: float, offset: float, floor: float
) -> float:
    """The misfit beyond noise that a short Richardson-Lucy leaves, as a share of the contrast.

    It is tried around the brightest place, with the middle of the PSF.
    """
    stack, psf = (np.reshape(x, (-1, *x.shape[-2:])) for x in (channel, psf))
    coarse = ndimage.median_filter(stack[:, ::4, ::4], (1, 2, 2))  # A hot pixel does not count.
    centre = np.multiply(np.unravel_index(coarse.argmax(), coarse.shape), (1, 4, 4))

    def around(x: Array, middle: Any, halves: tuple[int, ...]) -> Array:
        reach = zip(middle, np.minimum(halves, middle), halves, strict=True)
        return x[tuple(slice(at - before, at + after + 1) for at, before, after in reach)]

    counts = np.maximum(around(stack, centre, (8, 20, 20)) - offset, 0)[None].astype(np.float64)
    trust = None if known is None else around(known.reshape(stack.shape), centre, (8, 20, 20))[None]
    psf = around(psf, np.array(psf.shape) // 2, (10, 15, 15))
    if not (scale := counts.std()) or not psf.any():
        return 0.0
    values, blur = (counts / scale).astype(np.float32), Blur(psf / psf.sum(), counts.shape)
    problem = Problem(
        Term(KullbackLeibler(values, trust), blur), Term(Box(max(floor - offset, 0) / scale))
    )
    history = solve(
        problem, blur.extend(values), solver="richardson-lucy", tol=0, max_iter=40
    ).history
    halfway, last = np.interp([20, 40], history.iteration, history.objective)
    # Twice the divergence is about the sum of squares over the mean. If it still falls, it is taken
    # to fall as far again.
    variance = 2 * (2 * last - halfway) / values.size * float(values.mean())
    return math.sqrt(max(variance - gain * counts.mean() / scale**2, 0))

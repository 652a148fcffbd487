"""What a fluorescence stack shows of its light: the background, and how much detail there is."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Mask
from napari_proximal.functions import Box, KullbackLeibler
from napari_proximal.operators import Blur, StackBlur
from napari_proximal.restoration._channels import binned
from napari_proximal.solvers import Problem, Term, solve

# Of a larger stack, this many voxels are measured.
_MOST = 3_000_000
_BOX = (3, 11, 11)
# Where haze fills a stack, the darkest hundredth of it lies above the background, by about this
# many times its distance from the darkest tenth (simulated spots and filaments, in widefield).
_HAZE = 1.5
# In distances from the median to the lower quartile: 6 deviations, if all is noise.
_CLEAR_PIT = 9
# A widefield PSF and the box leave a small dark object about this many times less contrast.
_DILUTION = 25
# The side of the bins in which a background is tried, and the most of them along a side.
_BIN, _BINS = 5, 16
# On the true background, the darkest parts of a fit are brighter than the data by up to this many
# deviations of a bin (simulated stacks).
_BRIGHTER = 0.3
# The misfit, as a share of the contrast, past which a PSF does not explain a stack. Simulated ones
# show none, and one that was deconvolved already twice this.
_UNEXPLAINED = 0.12
# The power of detail over that of noise, divided by the mean light over sigma. It is up to 1.3 for
# nuclei and for faint or hazy filaments, and from 2.6 on for spots and clear filaments (simulated).
_DETAILED = 2.0
_WIDEST = 1024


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
    detail : The power of a stack's fine detail over that of its noise. It is 0 for a plane, and
        if smooth light outweighs the detail.
    """

    background: float
    gain: float
    sigma: float
    features: Array
    detail: float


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

    smooth = ndimage.uniform_filter(stack, _BOX)
    lowest, smooth = _under_dark_objects(smooth, whole), smooth[whole]
    # The ground is the level from which the specimen stands out, which it may do downward.
    centred = smooth - smooth.mean(dtype=np.float64)
    sign = 1 if np.mean(centred * centred**2) >= 0 else -1
    ground, near = np.quantile(sign * smooth, [0.01, 0.1])
    # Noise alone puts those quantiles 2.3 and 1.3 deviations past the level.
    doubt = math.sqrt(max(sign * ground, 0) / np.minimum(_BOX, stack.shape).prod())
    if sign > 0:  # A floor with no room under it for the noise would take faint spots' haze.
        lowest = min(lowest, ground)
    ground, near = ground + 2.3 * doubt, near + 1.3 * doubt
    background = float(max(min(min(ground, near) - _HAZE * max(near - ground, 0), lowest), 0))
    if near - ground > doubt and len(stack) > 1 and len(psf) > 1:
        background = _without_haze(channel, known, psf, gain, offset, background)
    # A dark object that nears the offset is full of its surroundings' light, which misled that too.
    is_unseen = (sign < 0 or lowest <= 0) and 1 < smooth.min() < 0.6 * np.median(smooth)

    point = np.pad(np.ones((1, 1, 1)), [(4 * (len(stack) > 1),) * 2, (12, 12), (12, 12)])
    spot = np.pad(psf, [(2 * (len(stack) > 1),) * 2, (6, 6), (6, 6)])
    of_noise, of_scene = (float(np.square(_band(x)).sum()) for x in (point, spot))
    # Each place counts by its light, so that empty space around a specimen changes nothing.
    shares = np.maximum(sign * smooth - ground, 0).astype(np.float64) + 1e-6
    mean = max(float(np.average(smooth, weights=shares)), 1.0)
    # Read noise forces the offset under the darkest sample, and with it the gain.
    finest = _finest(stack)[whole]
    more = float(np.clip(np.average(np.square(finest), weights=shares) / mean, 1, 2))
    excess = np.square(_band(stack)) - of_noise * more * stack
    excess, variance = ndimage.uniform_filter(excess, (3, 5, 5))[whole], more * mean
    energy = max(float(np.average(excess, weights=shares)), 0.02 * of_noise * variance)
    unevenness = np.clip(np.average(np.square(excess / energy), weights=shares), 1, 300)
    light = max((mean - background) / math.sqrt(variance), 0.03)
    features = np.log(
        [math.e, light, energy / of_scene / variance, unevenness, of_scene / of_noise]
    )
    level = min(offset, 0.0) if is_unseen else offset + gain * background
    detail = energy / of_noise / variance
    if len(stack) == 1 or detail < _DETAILED * light:
        detail = 0.0
    return Light(level, gain * more, gain * math.sqrt(variance), features, detail)


def _without_haze(
    stack: Array, known: Mask | None, psf: Array, gain: float, offset: float, level: float
) -> float:
    """A background `level` in photons, lowered until the stack can be fitted above it.

    Haze that is taken for background is counted twice, so the fit comes out brighter than the data.
    That is tried around the darkest place, in bins.
    """
    means = binned(stack, _BIN)
    trust = np.ones(means.shape, bool) if known is None else binned(known.astype("f4"), _BIN) == 1
    darkest = np.where(trust, means, np.inf).min(axis=0)
    centre = np.unravel_index(darkest.argmin(), darkest.shape)
    starts = np.maximum(np.minimum(centre, np.subtract(darkest.shape, _BINS // 2)) - _BINS // 2, 0)
    window = np.s_[None, :, starts[0] : starts[0] + _BINS, starts[1] : starts[1] + _BINS]
    counts, trust = np.maximum((means[window] - offset) / gain, 0).astype("f4"), trust[window]
    # So padded that the PSF's centre is that of its middle bin.
    rims = [(0, 0), *(((_BIN // 2 - k // 2) % _BIN,) * 2 for k in psf.shape[1:])]
    psf = binned(np.pad(psf, rims), _BIN)
    blur = StackBlur(psf / psf.sum(), counts.shape)

    def excess(floor: float) -> float:
        problem = Problem(Term(KullbackLeibler(counts, trust), blur), Term(Box(floor)))
        solved = solve(problem, blur.extend(counts), solver="richardson-lucy", tol=0, max_iter=50)
        fit = np.maximum(blur(solved.x)[trust], 1e-3)
        # Elsewhere the errors of a real PSF would decide.
        is_dark = fit <= np.quantile(fit, 0.1)
        return float(_BIN * np.median(((fit - counts[trust]) / np.sqrt(fit))[is_dark])) - _BRIGHTER

    if level <= 0 or not trust.any() or (first := excess(level)) <= 0:
        return level
    # One step of the secant method. The fit makes up for all but about an eighth of a change.
    lower = max(level - 8 * first * math.sqrt(level) / _BIN, 0)
    second = excess(lower)
    return max(level - (level - lower) * first / (first - second), 0) if second < first else level


def _finest(stack: Array) -> Array:
    """The finest checkerboard, which no microscope passes. White noise keeps its level."""
    return np.asarray(ndimage.convolve(stack, np.outer([1, -2, 1], [1, -2, 1])[None] / 6))


def _band(stack: Array) -> Array:
    """The detail a few pixels wide, which a microscope passes and haze does not have."""
    fine = ndimage.gaussian_filter(stack, (0.6, 1, 1))
    return np.asarray(fine - ndimage.gaussian_filter(fine, (0, 1.7, 1.7)))


def shows_points(image: Array, psf: Array) -> bool:
    """Whether (channels, rows, columns) is mostly a few bright points, as a field of stars is."""
    plane = image[:, :_WIDEST, :_WIDEST].mean(axis=0, dtype=np.float64)
    plane = ndimage.median_filter(plane, 3)  # Hot pixels did not come through the PSF.
    side = 2 * math.ceil(1 / np.linalg.norm(psf)) + 1
    points = plane - ndimage.grey_opening(plane, side)
    power = float(np.mean(points**2))
    return (
        power > 0.85 * np.mean((plane - np.median(plane)) ** 2) and power > 4 * points.mean() ** 2
    )


def _under_dark_objects(smooth: Array, whole: Mask) -> float:
    """The level that things darker than their surroundings may have; infinite if there are none.

    They show as pits in the local means, far deeper than the ground is uneven.
    """
    low, middle = np.quantile(smooth[whole], [0.25, 0.5])
    sparse, valid = smooth[:, ::3, ::3], whole[:, ::3, ::3]
    rims = np.minimum(ndimage.grey_closing(sparse, (1, 11, 11)), middle)
    depth = float(np.max(rims - sparse, where=valid, initial=0))
    is_clear = depth > max(_CLEAR_PIT * (middle - low), 0.015 * middle)
    return float(middle - _DILUTION * depth) if is_clear else math.inf


def is_too_sharp(
    channel: Array, known: Mask | None, psf: Array, gain: float, offset: float, floor: float
) -> bool:
    """Whether a short Richardson-Lucy leaves a misfit far beyond the noise.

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
        return False
    values, blur = (counts / scale).astype(np.float32), Blur(psf / psf.sum(), counts.shape)
    problem = Problem(
        Term(KullbackLeibler(values, trust), blur), Term(Box(max(floor - offset, 0) / scale))
    )
    # The gain of a faint stack is underestimated, so the noise is also measured here.
    means = np.maximum(ndimage.uniform_filter(values, (1, 1, 3, 3)), 1e-3 * values.mean())
    noise = values.mean() * np.mean(np.square(_finest(values[0])) / means)
    noise = 1.1 * max(noise, gain * counts.mean() / scale**2)  # Neither is surer than a tenth.
    # Twice the divergence is about the sum of squares over the mean.
    limit = (noise + _UNEXPLAINED**2) * values.size / (2 * values.mean())
    history = solve(
        problem,
        blur.extend(values),
        solver="richardson-lucy",
        tol=0,
        max_iter=40,
        on_step=lambda progress: bool(progress.objective < limit),
    ).history
    halfway, last = np.interp([20, 40], history.iteration, history.objective)
    # If it still falls, it is taken to fall as far again.
    return bool(min(last, 2 * last - halfway) > limit)

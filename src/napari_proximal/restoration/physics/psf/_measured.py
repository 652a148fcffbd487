"""The image of a bead, as people have it: on a background, off centre, or on other pixels.

What is clear is corrected, with a note, and what is doubtful gets a warning. A clean PSF passes
untouched, and so does one that was corrected before.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, note, warn

# A smaller array has no room for a background around its spot.
_SMALLEST = 7
# In standard deviations of the noise: the least height of a spot.
_CLEAR = 8


def mended(psf: Array, *, may_move: bool = True) -> Array:
    """`psf` without its background and, if it `may_move`, with its spot at index `size // 2`."""
    if psf.ndim < 2 or min(psf.shape[-2:]) < _SMALLEST:
        return psf
    psf = _unwrapped(psf)
    bare = _without_background(psf)
    if bare.sum() <= 0:
        return bare
    return _centred(bare, is_measured=bare is not psf, may_move=may_move)


def _peak(psf: Array) -> tuple[int, ...]:
    """The brightest place, which one hot pixel is not."""
    smooth = ndimage.uniform_filter(psf, 3, mode="nearest")
    return tuple(map(int, np.unravel_index(smooth.argmax(), psf.shape)))


def _unwrapped(psf: Array) -> Array:
    """Programs that convolve by FFT keep the centre at index 0, and the rest in the corners."""
    peak, above = np.unravel_index(psf.argmax(), psf.shape), psf - np.median(psf)
    if any(peak[-2:]):
        return psf
    plane = above[peak[:-2]]
    middle = plane[tuple(slice(n // 2 - 1, n // 2 + 2) for n in plane.shape)]
    wraps = [abs(a - b) < 0.25 * b for a, b in ((plane[-1, 0], plane[1, 0]), plane[0, [-1, 1]])]
    if not all(wraps) or middle.max() > 0.1 * plane[0, 0]:
        return psf
    note("The PSF had its centre in the corners, as for an FFT, and was centred.")
    return np.fft.fftshift(psf, [axis for axis, at in enumerate(peak) if at == 0])


def _without_background(psf: Array) -> Array:
    """A background is flat, where the wings of a true PSF go on falling."""
    peak = _peak(psf)
    plane = psf[peak[:-2]]  # Out of focus, a widefield PSF fills the plane.
    rows, columns = np.indices(plane.shape)
    order = np.argsort(-np.hypot(rows - peak[-2], columns - peak[-1]), axis=None, kind="stable")
    far = plane.ravel()[order[: 2 * plane.size // 5]]
    if np.mean(np.abs(far) <= 1e-5 * plane.max()) > 0.62:  # Clipped noise is zero half of the time.
        return psf
    far = far.clip(*np.quantile(far, [0.02, 0.98]))
    outer, inner = np.split(far, [3 * len(far) // 8])
    level, noise = float(far.mean()), float(far.std())
    height, depth = plane.max() - level, level - psf.min()
    if level > 0 and depth > max(_CLEAR * noise, 3 * height, 0.2 * level):
        if np.mean(plane < level - depth / 2) < 0.15:
            warn("The PSF is a dark spot on a bright ground. If it is a negative, invert it.")
        return psf
    if height <= max(_CLEAR * noise, 1e-3 * abs(level)):
        return psf
    share = abs(level) * plane.size / np.abs(plane).sum()
    doubt = 3 * float(outer.std()) / math.sqrt(len(outer))
    is_flat = abs(inner.mean() - outer.mean()) <= 0.15 * abs(level) + doubt
    is_offset = share > (0.03 if noise < 0.3 * abs(level) else 0.1)
    # A background that was taken off leaves its noise, half of it below zero.
    is_noisy = np.mean(far < 0) > 0.3 and noise**2 * plane.size > 2e-3 * np.square(plane).sum()
    if not (is_flat and (is_offset or is_noisy)):
        if plane.min() > 0.01 * plane.max() and share > 0.2:
            warn(
                f"The PSF does not fall to zero at its border ({level / plane.max():.0%} of its "
                "peak). If that is a background, subtract it or crop the bead more widely."
            )
        return psf
    if is_offset:
        note(f"A background of {level:.4g} was taken off the PSF.")
    else:
        note("The noise around the PSF's spot was set to zero.")
    if noise > 0 and np.count_nonzero(psf == psf.max()) >= 5:
        warn("The PSF has a flat top. If the bead was saturated, image it with less light.")
    return _spot(psf - level, noise)


def _spot(psf: Array, noise: float) -> Array:
    """What stands out of the noise, with zero elsewhere and most of the zeros cut off."""
    smooth = ndimage.uniform_filter(psf, 3, mode="constant")
    jitter = max(noise / math.sqrt(3 ** sum(n > 1 for n in psf.shape)), 1e-6 * smooth.max())
    labels, count = ndimage.label(smooth > 2.5 * jitter)
    masses = np.bincount(labels.ravel(), psf.ravel())[1:]
    if not count:
        return psf
    kept = np.r_[False, masses >= 0.15 * masses.max()]
    if (spots := ndimage.label((smooth > 0.3 * smooth.max()) & kept[labels])[1]) > 1:
        warn(f"The PSF shows {spots} separate spots. If they are beads, crop it to one.")
    support = ndimage.binary_dilation(kept[labels])
    psf = np.maximum(psf, 0) * support
    # Equal cuts from both ends leave the centre where it is.
    box = ndimage.find_objects(support.astype(np.uint8))[0]
    cuts = [max(min(s.start, n - s.stop) - 2, 0) for s, n in zip(box, psf.shape, strict=True)]
    return np.asarray(psf[tuple(slice(c, n - c) for c, n in zip(cuts, psf.shape, strict=True))])


def _centred(psf: Array, is_measured: bool, may_move: bool) -> Array:
    """A shake has no centre and a lone sample is a shift, but a bead belongs in the middle."""
    is_deep = psf.ndim == 3 and len(psf) > 1
    mass = np.maximum(psf, 0)
    if is_deep or is_measured:
        mass = mass * (mass >= 0.5 * mass.max())
    centre = np.array(ndimage.center_of_mass(mass))
    offset = centre - np.array(psf.shape) // 2
    if np.abs(offset).max() < (0.6 if is_measured else 0.95):
        return psf
    is_spot = np.count_nonzero(psf) > 1 and (is_measured or is_deep or _is_even(psf, centre))
    shift = ", ".join(f"{round(step):+d}" for step in offset)
    if is_spot and may_move:
        note(f"The PSF's spot was ({shift}) pixels from the middle of its array, and was centred.")
        return _around(psf, np.rint(centre).astype(int).tolist())
    places = np.indices(psf.shape).reshape(psf.ndim, -1)
    spread = math.sqrt(np.trace(np.cov(places, aweights=mass.ravel(), ddof=0)))
    if is_spot or np.linalg.norm(offset) > max(2, 1.5 * spread):
        warn(f"The PSF lies ({shift}) pixels off the middle of its array, which shifts the result.")
    return psf


def _is_even(psf: Array, centre: Array) -> bool:
    """Whether it is one round spot, which a half turn about `centre` leaves as it is."""
    places = np.indices(psf.shape).reshape(psf.ndim, -1)
    turned = ndimage.map_coordinates(psf, 2 * centre[:, None] - places, order=1)
    variances = np.linalg.eigvalsh(np.cov(places[-2:], aweights=psf.ravel().clip(0), ddof=0))
    is_round = variances[0] > 0.2 * variances[1]
    return bool(
        is_round and turned @ psf.ravel() > 0.97 * math.sqrt(turned @ turned * (psf**2).sum())
    )


def _around(psf: Array, centre: Sequence[int]) -> Array:
    """Padded with zeros or cut of them, so that `centre` is the middle and nothing is lost."""
    box = ndimage.find_objects((np.abs(psf) > 1e-7 * psf.max()).astype(np.uint8))[0]
    reaches = [max(c - s.start, s.stop - 1 - c) for c, s in zip(centre, box, strict=True)]
    padded = np.pad(psf, [(r, r) for r in reaches])
    return padded[tuple(slice(c, c + 2 * r + 1) for c, r in zip(centre, reaches, strict=True))]


def rescaled(psf: Array, ratios: Sequence[float]) -> Array:
    """On pixels `ratios` times as large along the last axes; each gets the light that it covers."""
    from scipy.interpolate import PchipInterpolator

    for axis, ratio in zip(range(-len(ratios), 0), ratios, strict=True):
        size = psf.shape[axis]
        reach = math.ceil((size // 2 + 0.5) / ratio - 0.5)
        borders = np.arange(size + 1) - size // 2 - 0.5
        light = np.insert(np.cumsum(psf, axis), 0, 0, axis)
        wanted = np.clip((np.arange(-reach, reach + 2) - 0.5) * ratio, borders[0], borders[-1])
        psf = np.diff(PchipInterpolator(borders, light, axis)(wanted), axis=axis)
    return psf

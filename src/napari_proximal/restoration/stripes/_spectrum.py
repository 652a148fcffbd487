"""The power spectrum of upright stripes, read where the image is flat.

Stripes put a ridge in the spectrum at the lowest frequencies along them. So do walls and poles, but
only in some columns, and not in flat ground. The ridge is therefore measured with flat pixels
weighted most, in blocks of columns, and blocks that stand out are left out.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, optimize

from napari_proximal._core import Array, Mask
from napari_proximal.operators import laplacian_symbol

_BLOCK = 16
# The spectra of photographs rise by about this factor towards the ridge's place, without stripes.
_NATURAL_RISE = 2.0
# Partial stripes are believed when their ridge has this many times the image's own power,
# and whole ones, which have a single row of the spectrum to show it, at twice as many.
_CLEAR = 2.5
# A frequency with this many times the power of its neighbours is a periodic pattern's.
_SPIKE = 30


def slope_gains(width: int) -> Array:
    """The factor on power from stripes to their slopes, at each of `width` DCT frequencies."""
    return laplacian_symbol([np.pi * np.arange(width) / width], [1])


def well_covered(known: Mask) -> Mask:
    """The columns with more than half as many known pixels as the best."""
    cover = known.mean(0)
    return cover > cover.max() / 2


def local_mean(values: Array, known: Mask, size: int | tuple[int, int]) -> Array:
    if known.all():
        return np.maximum(ndimage.uniform_filter(values, size), 0)
    share = ndimage.uniform_filter(known.astype(values.dtype), size)
    return np.maximum(ndimage.uniform_filter(values * known, size), 0) / np.maximum(share, 1e-3)


def roughness_along(plane: Array, known: Mask, size: int) -> Array:
    """The local mean of the differences down the columns, to which stripes add next to nothing."""
    steps = np.abs(np.diff(plane, axis=0, append=plane[-2:-1]))
    return local_mean(steps, known & np.vstack([known[1:], known[-2:-1]]), size)


def floored(scale: Array, known: Mask, share: float) -> Array:
    """`scale` plus a share of its median, so that no pixel is taken as exact. The range is 1."""
    sample = scale[known]
    return scale + (share * float(np.median(sample[:: sample.size // 50_000 | 1])) + 1e-5)


class Spectrum(NamedTuple):
    """`stripes` is the variance of their first rows of DCT coefficients, with no rows if there are
    none. `image` is that of the image's slopes beside the ridge, for each column of them."""

    stripes: Array
    image: Array


def stripe_spectrum(slopes: Array, known: Mask, length: float, strength: float = 1.0) -> Spectrum:
    """From the differences across the stripes. `length` is the shortest period along them."""
    height, width = len(slopes), slopes.shape[1] + 1
    rows = max(round(2 * height / length), 2)
    # Past the ridge lies a pedestal, which is the image's own.
    reach = max(2 * height // 16, rows, 4)
    if (usable := well_covered(known)).sum() < 4 or height < 8:
        return Spectrum(np.zeros((0, width)), np.ones(width))
    rows = min(rows, height // 2)
    slopes, known = slopes[:, usable], known[:, usable]
    along, gain = _transformed(slopes, known, 3 * reach)
    side = min(_BLOCK, along.shape[1])
    blocks = along[:, : along.shape[1] // side * side].reshape(len(along), -1, side)
    power = fft.dst(blocks, type=1, norm="ortho") ** 2
    pedestal = power[min(reach * 3 // 4, height // 2) : reach * 5 // 4 + 1].mean(0) + 1e-12
    fine = slice(side // 3, None)
    # Plain noise has a flat spectrum, and shows it by a pedestal that does not fall further out.
    far = power[min(2 * reach, height - 2) :, :, fine].mean((0, 2)) + 1e-12
    fall = float(np.median(pedestal[:, fine].mean(1) / far))
    rise = 1 + (min(max(1.1 * fall**2, 1.2), _NATURAL_RISE) - 1) / strength

    variances = np.zeros((rows, width))
    usual = _usual(power[1 : max(rows // 2, 2), :, fine].mean((0, 2)))
    ridge, base = power[1:rows, usual].mean(1), pedestal[usual].mean(0)
    heights = ridge[:, fine].mean(1) / base[fine].mean()
    profile = np.maximum(optimize.isotonic_regression(heights, increasing=False).x - rise, 0)
    if profile[0] > 0:
        profile /= profile[0]
        excess = profile @ (ridge - rise * base) / (profile @ profile)
        variances[:] = np.outer([1, *profile], _across(excess / gain, width))

    usual = _usual(power[0, :, fine].mean(1))
    base = pedestal[usual].mean(0)
    whole = _across(power[0, usual].mean(0) - 2 * _NATURAL_RISE * base / strength, width)
    means = np.zeros(width - 1)
    means[usable] = along[0]
    periodic = _periodic(means, base)
    variances[0] = np.max([variances[0], whole, periodic], axis=0)
    image = np.interp(np.pi * np.arange(width) / width, _frequencies(side), rise * base)
    clarity = slope_gains(width) / image * strength**2 / width
    if variances[1] @ clarity < _CLEAR:
        variances[0] = np.maximum(whole * (whole @ clarity >= 2 * _CLEAR), periodic)
        variances[1:] = 0
    return Spectrum(strength**2 * variances[: np.count_nonzero(variances.any(1))], image)


def _transformed(slopes: Array, known: Mask, rows: int) -> tuple[Array, float]:
    """The weighted DCT down the columns, and the factor by which the weights raise its power."""

    def weights(scale: Array) -> Array:
        raw = known / floored(scale, known, 0.3) ** 2
        return raw / raw.mean(0)

    rough = roughness_along(slopes, known, 7)
    means = (weights(rough) * slopes).mean(0)
    weight = weights(rough + local_mean(np.abs(slopes - means), known, (7, 15)))
    # Taken out first, or the weights would smear whole stripes over the other frequencies.
    means = (weight * slopes).mean(0)
    along = fft.dct(weight * (slopes - means), axis=0, norm="ortho")[:rows].astype(np.float64)
    along[0] = means * np.sqrt(len(slopes))
    return along, float(np.median(np.mean(weight**2, axis=0)))


def _usual(energies: Array) -> Mask:
    return energies <= 3 * np.quantile(energies, 0.35)


def _frequencies(count: int) -> Array:
    """Those of the sine transform of `count` differences, in radians."""
    return np.pi * np.arange(1, count + 1) / (count + 1)


def _across(excess: Array, width: int) -> Array:
    """From the power of slopes in a block to that of the stripes, at `width` frequencies."""
    at = _frequencies(len(excess))
    gains = ndimage.gaussian_filter1d(laplacian_symbol([at], [1]), 1.0, mode="nearest")
    power = np.maximum(ndimage.gaussian_filter1d(excess, 1.0, mode="nearest"), 0) / gains
    # The coarsest are mostly the image's own, so the stripes are taken to be white there.
    return np.interp(np.pi * np.arange(width) / width, at[2:], power[2:])


def _periodic(means: Array, base: Array) -> Array:
    """The power at the frequencies where the columns' mean slopes repeat, as a scanner's do."""
    limit, at = 3 * np.quantile(np.abs(means), 0.9), _frequencies(len(means))
    power = fft.dst(np.clip(means, -limit, limit), type=1, norm="ortho") ** 2
    # The higher of its two flanks, or the end of a slope would pass for a spike.
    flanks = [ndimage.median_filter(power, 15, mode="nearest", origin=side) for side in (-7, 7)]
    around = np.maximum(*flanks)
    around = np.maximum(around, np.interp(at, _frequencies(len(base)), base) / 2)
    spikes = ndimage.binary_dilation((power > _SPIKE * around) & (np.arange(len(at)) >= 15))
    return np.r_[0, spikes * power / laplacian_symbol([at], [1])]

"""What kind of speckle an image has, from the cumulants of its logarithm (Nicolas 2002)."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter, uniform_filter
from scipy.special import polygamma

from napari_proximal._core import Array, Mask
from napari_proximal.restoration.noise._blocks import sample_blocks
from napari_proximal.restoration.noise._gain import fit_law, transfers
from napari_proximal.restoration.noise._survey import Survey

# The natural logarithm of an intensity, for each decibel.
NEPERS = math.log(10) / 10
_LOOKS = np.geomspace(0.2, 1e9, 1500)


def log_deviation(looks: float, radiometry: str | None) -> float:
    """The standard deviation of the logarithm of speckle. That of decibels counts as intensity."""

    return math.sqrt(polygamma(1, looks)) / (2 if radiometry == "amplitude" else 1)


def looks_of(deviation: float, radiometry: str) -> float:
    """The inverse of `log_deviation`."""

    variance = (deviation * (2 if radiometry == "amplitude" else 1)) ** 2
    return float(np.interp(-variance, -polygamma(1, _LOOKS), _LOOKS))


def logarithm(values: Array, darkest: float = 0.01) -> Array:
    """That of `values`, each first raised to `darkest` times the darkest area around it."""

    nearby = uniform_filter(values, 5, axes=(-2, -1))
    around = np.maximum(minimum_filter(nearby, 3, axes=(-2, -1)), 0.03 * nearby)
    tiny = 1e-12 * float(values.max()) or 1.0
    return np.asarray(np.log(np.maximum(values, np.maximum(darkest * around, tiny))))


def radiometry_of(logs: Array, known: Mask | None, deviation: float) -> str:
    """At one deviation, amplitudes have fewer looks than intensities, and so more skew."""

    skew = _plain_blocks(logs, known).skew

    def distance(radiometry: str) -> float:
        looks = looks_of(deviation, radiometry)
        # A block of 64 samples shows about this share of the skew.
        return float(abs(0.85 * polygamma(2, looks) / polygamma(1, looks) ** 1.5 - skew))

    return min(("intensity", "amplitude"), key=distance)


def in_decibels(values: Array, known: Mask | None) -> bool:
    """Whether the noise leans to the dark side, at one level that speckle can have in decibels."""
    means, levels, skew, _ = _plain_blocks(values, known)
    if len(means) < 4 or skew > -0.1 or np.abs(means).max() > 150:
        return False
    dark, bright = (np.median(part) for part in np.array_split(levels[np.argsort(means)], 2))
    return bool(min(dark, bright) > 0.4 and max(dark, bright) < min(8, 1.3 * min(dark, bright)))


def neighbour_correlation(logs: Array, known: Mask | None) -> float:
    """That of the noise in pixels side by side; about 0 if it is white."""
    return _plain_blocks(logs, known).correlation


class _Plain(NamedTuple):
    means: Array
    levels: Array
    skew: float = 0.0
    correlation: float = 0.0


def _plain_blocks(values: Array, known: Mask | None) -> _Plain:
    """The moments of the blocks with the least structure."""
    size = sample_blocks(values[0]).shape[-1]
    blocks = np.concatenate([sample_blocks(x).reshape(-1, size) for x in values]).astype(np.float64)
    usable = np.ptp(blocks, axis=1) > 0
    if known is not None:
        usable &= np.concatenate([sample_blocks(x).all(axis=-1).ravel() for x in known])
    if size != 64 or not usable.any():
        return _Plain(np.empty(0), np.empty(0))
    blocks = blocks[usable]
    means, levels = blocks.mean(axis=1), blocks.std(axis=1)
    scores = ((blocks - means[:, None]) / levels[:, None]).reshape(-1, 8, 8)

    def likeness(lag: int) -> Array:
        both = scores[:, lag:] * scores[:, :-lag], scores[..., lag:] * scores[..., :-lag]
        return np.asarray(sum(np.mean(products, axis=(1, 2)) for products in both) / 2)

    # Structure shows two pixels apart too, where speckle hardly does.
    farther = likeness(2)
    plain = farther <= np.median(farther)
    skew, correlation = np.mean(scores[plain] ** 3), np.mean(likeness(1)[plain])
    return _Plain(means[plain], levels[plain], float(skew), float(correlation))


def has_speckle(survey: Survey) -> bool:
    """Whether strong noise grows in proportion to the brightness, in every channel."""
    curves = transfers(survey, survey.data.weights)
    if survey.values.min() < 0 or not curves:
        return False
    for curve in curves:
        if len(curve.mean) < 4 or not 0 < 1.5 * curve.mean[0] < curve.mean[-1]:
            return False
        power = np.polyfit(np.log(curve.mean), np.log(curve.variance), 1)[0]
        # Counts just above a camera's offset also rise that fast. But a line through their bright
        # half reaches zero near that offset; for speckle it does halfway to the origin.
        means, variances = (x[len(x) // 2 :] for x in (curve.mean, curve.variance))
        slope, at_zero = np.polyfit(means, variances, 1)
        is_square = 1.6 < power < 2.6 and -at_zero > 0.25 * slope * means.mean() > 0
        if not is_square or np.median(np.sqrt(curve.variance) / curve.mean) < 0.04:
            return False
        # Photons above an offset rise as steeply at first, but then bend towards a slope of 1.
        line = fit_law(curve, None, None, 0.0)
        photons = np.log(curve.variance / np.maximum(curve.mean - line[1], 0.1 * line[0]))
        speckle = np.log(curve.variance / curve.mean**2)
        brighter = slice(len(speckle) // 3, None)
        if np.std(speckle[brighter]) > 2 * np.std(photons[brighter]):
            return False
    return True

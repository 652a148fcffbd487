"""Where to cut a score."""

import math

import numpy as np

from napari_proximal._core import Array
from napari_proximal.change.evidence._sampler import middle_and_spread

# All four were chosen by scripts/fit_changes.py, on AirChange and crops of it.
_DEVIATIONS, _DEVIATIONS_ALONE = 2.1, 1.5
_MUCH_CHANGED, _PER_SIZE = 0.5, 0.05


def doubt(disagreement: Array, pixels: int) -> float:
    """From 0 to 1, the belief that much has changed, so that the median is no unchanged ground.

    The score is relative and cannot tell. But edges then disagree even in the best matched quarter
    of the ground. A large scene must show it more clearly, since changes seldom fill one.
    """
    excess = np.percentile(disagreement, 25) - _PER_SIZE * math.log(max(pixels / 256**2, 0.25))
    return float(np.clip((excess - _MUCH_CHANGED) / 0.12 + 0.5, 0, 1))


def optical_threshold(scores: Array, doubt: float, fused: bool) -> float:
    """Above the spread of unchanged ground; with `doubt`, down towards the median.

    Changes stand further out of that spread in a `fused` score than in one kind of evidence.
    """
    deviations = _DEVIATIONS if fused else _DEVIATIONS_ALONE
    logs = _logarithms(scores)
    # Dates that agree within their noise score far below the usual level: clip that tail.
    (middle, spread), top = middle_and_spread(np.maximum(logs, -0.4)), np.percentile(logs, 99.5)
    # Where unchanged ground hardly varies, the strongest changes set the scale.
    cut = (1 - doubt) * max(0.3, middle + deviations * spread, min(top - 1, 1.8))
    cut += doubt * max(middle, 0)
    # With two large and distinct classes, use Otsu's cut. One Gaussian gives a share of 0.64.
    split, share = otsu(logs, least=0.15)
    if split is not None and split < cut:
        trust = np.interp(share, (0.7, 0.76), (0, 1)) * np.interp(
            np.mean(logs > split), (0.15, 0.22), (0, 1)
        )
        cut += trust * (split - cut)
    return round(1 / (1 + 2 * math.exp(-cut)), 3)


def radar_threshold(scores: Array) -> float:
    """Otsu's cut of the log-ratio, among those that smoothed speckle does not reach."""
    ratio = otsu(1.5 * np.exp(_logarithms(scores)) - 0.5, least=1.2)[0] or 2.0
    return round((ratio + 0.5) / (ratio + 3.5), 3)


def otsu(values: Array, least: float) -> tuple[float | None, float]:
    """The best cut from `least` up that lies midway between the means of its two sides, if any.

    Also returns the share of the variance that lies between the sides (Otsu 1979).
    """
    values = np.sort(values)
    below = np.arange(1, len(values))
    sums = np.cumsum(values)
    low, high = sums[:-1] / below, (sums[-1] - sums[:-1]) / below[::-1]
    middle = (low + high) / 2
    steady = (values[:-1] <= middle) & (middle < values[1:]) & (middle >= least)
    if not steady.any():
        return None, 0.0
    between = steady * (high - low) ** 2 * below * below[::-1] / len(values) ** 2
    best = int(np.argmax(between))
    return float(middle[best]), float(between[best] / values.var())


def _logarithms(scores: Array) -> Array:
    return np.log(2 * scores / (1 - scores + 1e-9))

"""Where to cut a score."""

import math

import numpy as np

from napari_proximal._core import Array
from napari_proximal.change.evidence._sampler import middle_and_spread

# Within 0.01 of the best F1 in scripts/fit_changes.py, with more room above unchanged ground.
_DEVIATIONS, _TOWARDS_SPLIT, _BELOW_SPLIT = 1.5, 0.3, 0.4
# Chosen on AirChange, and on crops of it in which up to half has changed.
_MUCH_CHANGED, _PER_SIZE = 0.5, 0.05


def doubt(disagreement: Array, pixels: int) -> float:
    """From 0 to 1, the belief that much has changed, so that the median is no unchanged ground.

    The score is relative and cannot tell. But edges then disagree even in the best matched quarter
    of the ground. A large scene must show it more clearly, since changes seldom fill one.
    """
    excess = np.percentile(disagreement, 25) - _PER_SIZE * math.log(max(pixels / 256**2, 0.25))
    return float(np.clip((excess - _MUCH_CHANGED) / 0.12 + 0.5, 0, 1))


def optical_threshold(scores: Array, calm: Array, doubt: float) -> float:
    """Above the spread of the `calm` scores; with `doubt`, down towards their median.

    It rises towards Otsu's cut of the ratios where changes stand far out.
    """
    # Dates that agree within their noise score far below the usual level: clip that tail.
    logs, usual = (np.maximum(_logarithms(one), -0.4) for one in (scores, calm))
    middle, spread = middle_and_spread(usual)
    ratios = np.exp(np.minimum(logs, np.percentile(logs, 99.5)))
    # The glaring changes of a scene must not hide its plain ones.
    split = min(math.log(otsu(ratios, least=0)[0] or 1), 2.0)
    cut = max(middle + _DEVIATIONS * spread + _TOWARDS_SPLIT * (split - middle), 0.3)
    if np.mean(logs > split) > 0.2 and np.mean(usual > split) < np.mean(logs > split) / 1.5:
        cut = min(cut, max(split, 0.3))  # A large class, from which calm ground keeps away.
    cut = max((1 - doubt) * cut + doubt * max(middle, 0), split - _BELOW_SPLIT)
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

"""The gain and offset of photon noise, from blocks without texture."""

import math

import numpy as np

from napari_proximal._core import Array
from napari_proximal.restoration.noise._level import is_drawing, quiet_variance
from napari_proximal.restoration.noise._survey import Survey


def estimate_gain(survey: Survey, gain: float | None, offset: float | None) -> tuple[float, float]:
    """Fit variance = gain × (mean − offset) to blocks without texture; keep what is given."""
    lowest, highest = float(survey.values.min()), float(survey.values.max())
    mean, low, high = _unsaturated_blocks(survey)
    # Where no noise is seen, a gain so small that it changes nothing.
    least = 1e-12 * (highest - lowest or abs(highest) or 1.0)
    fallback = min(0.0, lowest) if offset is None else offset
    if len(mean) < 4 or not high.any():
        return gain or least, fallback

    bins = np.array_split(np.argsort(mean, kind="stable"), min(10, math.ceil(len(mean) / 150)))
    levels = np.array([mean[members].mean() for members in bins])
    variances = np.array([quiet_variance(low[members], high[members]) for members in bins])
    slope = gain or float(np.median(variances / np.maximum(levels - fallback, least))) or least
    expected = np.maximum(np.interp(mean, levels, variances), 1e-3 * variances.max() + least**2)
    zero = fallback
    for _ in range(5):
        quiet = (low <= 1.25 * expected) & (high <= 3 * expected)
        if quiet.sum() < 4:
            break
        x, y, trust = mean[quiet], high[quiet], 1 / expected[quiet]
        if offset is None:
            zero = _intercept(x, y, trust / trust.max(), gain, lowest, fallback)
        above = np.maximum(x - zero, least)
        slope = (
            gain
            or float(np.sum(y / above * (above > slope / 2)) / max(1, np.sum(above > slope / 2)))
            or slope
        )
        expected = slope * np.maximum(mean - zero, slope / 2)
    return max(slope, least), zero


def _unsaturated_blocks(survey: Survey) -> tuple[Array, Array, Array]:
    parts = [(np.empty(0),) * 3]
    for channel, blocks in zip(survey.values, survey.blocks(survey.data.weights), strict=False):
        is_dark = blocks.mean < (float(channel.min()) + float(channel.max())) / 2
        usable = ~blocks.flat & (is_dark | (blocks.clipped < 0.02))
        # Scattered holes leave no whole block; filled ones only understate the noise a little.
        usable &= blocks.whole if blocks.whole.mean() > 0.05 else True
        if not is_drawing(channel, blocks, usable):
            parts.append((blocks.mean[usable], blocks.low[usable], blocks.high[usable]))
    mean, low, high = map(np.concatenate, zip(*parts, strict=True))
    return mean, low, high


def _intercept(
    mean: Array, variance: Array, trust: Array, gain: float | None, lowest: float, fallback: float
) -> float:
    """Where the fitted line reaches zero variance; `fallback` unless the data clearly disagree."""
    centre, level = np.average(mean, weights=trust**2), np.average(variance, weights=trust**2)
    x, y = (mean - centre) * trust, (variance - level) * trust
    if not x.any():
        return fallback
    slope = gain or float(x @ y / (x @ x))
    # Blocks overlap, so their errors are not independent: hence the factor 2.
    doubt = 0.0 if gain else 2 * float(np.std(y - slope * x) / math.sqrt(x @ x))
    if slope <= 2 * doubt:
        return fallback
    zero = float(centre - level / slope)
    if abs(zero - fallback) < max(2 * doubt / slope, 0.05) * (centre - zero):
        return fallback
    return min(zero, lowest)

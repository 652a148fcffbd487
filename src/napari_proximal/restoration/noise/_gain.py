"""How white noise grows with brightness: variance = gain × (value − offset), as for photons."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.ndimage import correlate1d, maximum_filter, uniform_filter

from napari_proximal._core import Array
from napari_proximal.restoration._quantile import median
from napari_proximal.restoration.noise._blocks import BlockEnergies
from napari_proximal.restoration.noise._survey import Survey

_RANGES, _FEWEST = 12, 40
# The relative error of the variance within which a law of brightness holds.
MISFIT = 0.25
# The fewest ranges that can bear a law out.
_ENOUGH = 4

# From the means and the variances of some ranges, to the variance at another mean.
Law: TypeAlias = Callable[[Array, Array, float], float]


@dataclass(frozen=True)
class Transfer:
    """A photon transfer curve: one entry for each range of brightness.

    Attributes
    ----------
    mean, variance : Of the range's plainest blocks; the variance is that of high frequencies.
    texture : Their energy at low frequencies over that at high ones; 1 for white noise.
    """

    mean: Array
    variance: Array
    texture: Array

    @classmethod
    def joined(cls, parts: list["Transfer"]) -> "Transfer":
        columns = zip(*((p.mean, p.variance, p.texture) for p in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def plain(self) -> "Transfer":
        """The ranges that show little besides noise."""
        kept = self.texture < 2.5
        return Transfer(self.mean[kept], self.variance[kept], self.texture[kept])

    def strength(self) -> float:
        """The usual standard deviation at high frequencies over the mean; 0 unless all are lit."""
        return float(np.median(self.variance**0.5 / self.mean)) if self.mean.min() > 0 else 0.0

    def misfit(self, gain: float, offset: float) -> float:
        """The relative error of a law, which three in four of the plain ranges keep within."""
        plain = self.plain()
        if not len(plain.mean):  # Nothing bears the law out.
            return math.inf
        error = gain * (plain.mean - offset) - plain.variance
        scale = plain.variance + 0.5 * min(gain**2, plain.variance.max())
        return float(np.quantile(np.abs(error) / scale, 0.75))


def transfers(survey: Survey, weights: Array | None) -> list[Transfer]:
    """The curve of each channel, which is empty if the channel shows no noise."""
    return survey.once(_transfers, weights)


def _transfers(survey: Survey, weights: Array | None) -> list[Transfer]:
    pairs = zip(survey.values, survey.blocks(weights), strict=False)
    return [_transfer(*pair) for pair in pairs] or [Transfer(*np.empty((3, 0)))]


def _transfer(channel: Array, blocks: BlockEnergies) -> Transfer:
    if blocks.is_drawing:
        return Transfer(*np.empty((3, 0)))
    is_dark = blocks.mean < (float(channel.min()) + float(channel.max())) / 2
    usable, lit = is_dark | (blocks.clipped < 0.02), blocks.high > 0
    measures = [blocks.mean, blocks.low, blocks.high]
    if np.mean(blocks.flat[lit] if lit.mean() > 0.1 else 0) > 0.5:
        # Photons are so few that a flat block tells nothing without its neighbours.
        flat = blocks.flat
        parts = [flat.astype(np.float64), *(flat * x for x in measures)]
        share, *sums = (uniform_filter(x, 5, axes=(1, 2)) for x in parts)
        pairs = zip(sums, measures, strict=True)
        measures = [np.where(flat, total / np.maximum(share, 0.04), own) for total, own in pairs]
        usable &= maximum_filter(lit & flat, 5, axes=(1, 2)) | ~flat
    else:
        usable &= lit & ~blocks.flat
    # Scattered holes leave no whole block; filled ones only understate the noise a little.
    usable &= blocks.whole if blocks.whole.mean() > 0.05 else True
    if usable.sum() < 4:
        return Transfer(*np.empty((3, 0)))
    order = np.argsort(measures[0][usable], kind="stable")
    mean, low, high = (x[usable][order] for x in measures)
    # Half by rank and half by value, so that a few bright cells on a dark ground get their share.
    top = mean[-max(1, min(_FEWEST, len(mean) // 10))]
    place = np.linspace(0, 1, len(mean)) + np.minimum((mean - mean[0]) / (top - mean[0] or 1), 1)
    count = min(_RANGES, math.ceil(len(mean) / (2 * _FEWEST)))
    rows = []
    for members in np.split(
        np.arange(len(mean)), np.searchsorted(place, np.arange(1, count) * 2 / count)
    ):
        if len(members) < min(_FEWEST // 2, len(mean)):
            continue
        members = members[np.argsort(low[members], kind="stable")]
        fewest = max(_FEWEST // 2, len(members) // 10)
        # Every block with no more low-frequency energy than the noise explains is as good.
        enough = int(np.searchsorted(low[members], median(high[members[:fewest]])))
        plain = members[: max(fewest, enough)]
        plain = plain[high[plain] <= 3 * median(high[plain])]
        rows.append(
            (mean[plain].mean(), high[plain].mean(), low[plain].mean() / high[plain].mean())
        )
    return Transfer(*np.reshape(rows, (-1, 3)).T)


def peaks_are_noisier(values: Array) -> bool:
    """Whether the bright places of a blurred image have thrice the usual variance, as of photons.

    They are too few for a transfer curve. The finest checkerboard, which no blur passes, tells.
    """
    light = values - np.median(values[..., ::3, ::3], axis=(-2, -1), keepdims=True)
    finest = light = light / (np.abs(light).max() or 1)
    for axis in (-2, -1) * 4:
        finest = correlate1d(finest, [1, -2, 1], axis)
    # A slope that is mirrored at the frame would show.
    light, energy = (np.square(x[..., 4:-4, 4:-4], dtype=np.float64) for x in (light, finest))
    return bool(np.sum(light * energy) * energy.size >= 3 * light.sum() * energy.sum())


def power_law(power: int) -> Law:
    """A variance in proportion to this power of the mean."""
    return lambda means, variances, mean: median(variances / means**power) * mean**power


def rising_line(means: Array, variances: Array, mean: float) -> float:
    """The law of photons above an offset, fitted by its relative error."""
    trust = np.square(variances.min() / variances)
    centre, level = (trust @ x / trust.sum() for x in (means, variances))
    spread, rise = ((trust * (means - centre)) @ x for x in (means - centre, variances - level))
    return float(level + (mean - centre) * rise / spread if rise > 0 < spread else level)


def any_curve(means: Array, variances: Array, mean: float) -> float:
    """Straight between the nearest ranges, as after clipping or a tone curve."""
    if mean < means[0]:
        return rising_line(means[:2], variances[:2], mean)
    return float(np.interp(mean, means, variances))


def are_plain(curves: list[Transfer]) -> bool:
    """Whether each channel that shows noise has enough ranges with nothing else in them."""
    return all(len(curve.plain().mean) >= _ENOUGH for curve in curves if len(curve.mean))


def held_out_error(curves: list[Transfer], law: Law) -> float:
    """The mean relative error of a law on each range, when it is fitted to the others.

    Only plain ranges count, if there are enough. It is ∞ if there are too few of any sort.
    """
    errors, curves = [], [curve for curve in curves if len(curve.mean)]
    for curve in [curve.plain() for curve in curves] if are_plain(curves) else curves:
        if len(curve.mean) < _ENOUGH:
            return math.inf
        faint = median(curve.variance) / 5  # Errors far under the usual noise do no harm.
        for k, (mean, variance) in enumerate(zip(curve.mean, curve.variance, strict=True)):
            others = np.arange(len(curve.mean)) != k
            predicted = law(curve.mean[others], curve.variance[others], mean)
            errors.append(2 * abs(predicted - variance) / (abs(predicted) + variance + faint))
    return float(np.mean(errors)) if errors else math.inf


def error_to_beat(survey: Survey, curves: list[Transfer]) -> float:
    """What a law must stay under: half a constant's error, less what chance gives so few pixels."""
    error = held_out_error(curves, power_law(0)) / 2 - 8 / math.sqrt(survey.values[0].size)
    return max(error, 0.001) if error < math.inf else MISFIT


def fits(survey: Survey, curves: list[Transfer], law: Law) -> bool:
    """Whether a law predicts the plain ranges of some channel. Bands may differ in their scale."""
    return any(
        are_plain([curve])
        and held_out_error([curve], law) < min(error_to_beat(survey, [curve]), MISFIT)
        for curve in curves
    )


def fit_law(
    curve: Transfer, gain: float | None, offset: float | None, usual: float
) -> tuple[float, float]:
    """The gain and the offset that are not given. The offset is `usual` unless clearly not."""
    mean, variance = curve.mean, curve.variance
    belief = 1 / (1 + np.maximum(curve.texture - 1, 0) ** 2)
    zero = usual if offset is None else offset
    slope = gain or float(
        np.median(variance / np.maximum(mean - zero, 1e-6 * np.ptp(mean) + 1e-300))
    )
    for _ in range(6):
        # Under one photon, the amplifier's noise and rounding count, and the law is loose.
        trust = belief / (variance + 0.5 * min(slope**2, variance.max()))
        trust /= trust.max()
        if offset is None:
            zero = _intercept(mean, variance, trust, gain, usual)
        above = np.maximum(mean - zero, 0) * trust
        slope = gain or (
            float(above @ (variance * trust) / (above @ above)) if above.any() else slope
        )
        # Texture only ever adds, so a range far above the line is not believed.
        excess = variance / (slope * np.maximum(mean - zero, slope / 2))
        belief = belief / np.maximum(excess / 1.25, 1)
    return slope, zero


def _intercept(
    mean: Array, variance: Array, trust: Array, gain: float | None, usual: float
) -> float:
    """Where the fitted line reaches zero variance; `usual` unless the data clearly disagree."""
    centre, level = np.average(mean, weights=trust**2), np.average(variance, weights=trust**2)
    x, y = (mean - centre) * trust, (variance - level) * trust
    if (len(x) < 3 and not gain) or not x.any():
        return usual
    slope = gain or float(x @ y / (x @ x))
    residual = y - slope * x
    doubt = 0.0 if gain else math.sqrt(residual @ residual / (len(x) - 2) / (x @ x))
    if slope <= 3 * doubt:
        return usual
    zero = float(centre - level / slope)
    return usual if abs(zero - usual) < max(2 * doubt / slope, 0.05) * (centre - zero) else zero


def estimate_gain(
    survey: Survey, gain: float | None, offset: float | None, is_floor: bool = True
) -> tuple[float, float]:
    """One law for all channels, for noise known to be Poisson's. It keeps what is given.

    If the offset `is_floor`, no sample lies more than 3/8 of a photon under it.
    """
    lowest, highest = float(survey.values.min()), float(survey.values.max())
    curve, usual = Transfer.joined(transfers(survey, survey.data.weights)), min(0.0, lowest)
    # Where no noise is seen, a gain so small that it changes nothing.
    extent = highest - lowest or abs(highest) or 1.0
    least = 1e-12 * extent**2 / max(extent, abs(highest))
    if not len(curve.mean):
        return gain or least, usual if offset is None else offset
    slope, zero = fit_law(curve, gain, offset, usual)
    limit = float(curve.mean.min())
    if is_floor:
        limit = min(limit, lowest + 0.375 * slope if lowest > 0 else lowest)
    if offset is None and zero > limit:
        slope, zero = fit_law(curve, gain, limit, usual)
    return max(slope, least), zero

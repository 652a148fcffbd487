"""How white noise grows with brightness: variance = gain × (value − offset), as for photons."""

import math
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from napari_proximal._core import Array
from napari_proximal.restoration.noise._blocks import BlockEnergies
from napari_proximal.restoration.noise._level import is_drawing
from napari_proximal.restoration.noise._survey import Survey

_RANGES, _FEWEST = 12, 40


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

    def rises(self) -> bool:
        """Whether the variance clearly grows from the darkest plain range to the brightest."""
        mean, variance = (plain := self.plain()).mean, plain.variance
        if len(mean) < 4 or variance[-2:].min() < 1.4 * variance[:2].mean():
            return False
        return bool(np.corrcoef(mean, variance)[0, 1] > 0.85)

    def misfit(self, gain: float, offset: float) -> float:
        """The relative error of a law, which three in four of the plain ranges keep within."""
        plain = self.plain()
        if not len(plain.mean):  # Nothing bears the law out.
            return math.inf
        error = gain * (plain.mean - offset) - plain.variance
        scale = plain.variance + 0.5 * min(gain**2, plain.variance.max())
        return float(np.quantile(np.abs(error) / scale, 0.75))


# Each kind of noise that is tried asks for the curves again.
_MEASURED: WeakKeyDictionary[Survey, list[Transfer]] = WeakKeyDictionary()


def transfers(survey: Survey, weights: Array | None) -> list[Transfer]:
    """The curve of each channel, which is empty if the channel shows no noise."""
    is_own = weights is survey.data.weights
    if is_own and survey in _MEASURED:
        return _MEASURED[survey]
    pairs = zip(survey.values, survey.blocks(weights), strict=False)
    curves = [_transfer(*pair) for pair in pairs] or [Transfer(*np.empty((3, 0)))]
    if is_own:
        _MEASURED[survey] = curves
    return curves


def _transfer(channel: Array, blocks: BlockEnergies) -> Transfer:
    is_dark = blocks.mean < (float(channel.min()) + float(channel.max())) / 2
    usable = ~blocks.flat & (is_dark | (blocks.clipped < 0.02)) & (blocks.high > 0)
    # Scattered holes leave no whole block; filled ones only understate the noise a little.
    usable &= blocks.whole if blocks.whole.mean() > 0.05 else True
    if usable.sum() < 4 or is_drawing(channel, blocks, usable):
        return Transfer(*np.empty((3, 0)))
    order = np.argsort(blocks.mean[usable], kind="stable")
    mean, low, high = (x[usable][order] for x in (blocks.mean, blocks.low, blocks.high))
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
        enough = int(np.searchsorted(low[members], np.median(high[members[:fewest]])))
        plain = members[: max(fewest, enough)]
        plain = plain[high[plain] <= 3 * np.median(high[plain])]
        rows.append(
            (mean[plain].mean(), high[plain].mean(), low[plain].mean() / high[plain].mean())
        )
    return Transfer(*np.reshape(rows, (-1, 3)).T)


def shows_trend(survey: Survey, curves: list[Transfer]) -> bool:
    """Whether some channel's noise rises with brightness. In few pixels it may by chance."""
    return survey.values[0].size >= 64**2 and any(curve.rises() for curve in curves)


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


def highest_offset(lowest: float, gain: float) -> float:
    """Anscombe's transform reaches 3/8 of a photon below the offset, unless that is below 0."""
    return lowest + 0.375 * gain if lowest > 0 else lowest


def estimate_gain(survey: Survey, gain: float | None, offset: float | None) -> tuple[float, float]:
    """One law for all channels, for noise known to be Poisson's. It keeps what is given."""
    lowest, highest = float(survey.values.min()), float(survey.values.max())
    curve, usual = Transfer.joined(transfers(survey, survey.data.weights)), min(0.0, lowest)
    # Where no noise is seen, a gain so small that it changes nothing.
    extent = highest - lowest or abs(highest) or 1.0
    least = 1e-12 * extent**2 / max(extent, abs(highest))
    if not len(curve.mean):
        return gain or least, usual if offset is None else offset
    slope, zero = fit_law(curve, gain, offset, usual)
    if offset is None and zero > (limit := min(highest_offset(lowest, slope), curve.mean.min())):
        slope, zero = fit_law(curve, gain, float(limit), usual)
    return max(slope, least), zero

"""Bringing two dates to the same bands and the same tone.

Each band of the first date ends with mean 0 and deviation 1, so that nothing later depends on
units. The second is matched to it on unchanged ground.
"""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from napari_proximal._core import Array
from napari_proximal.change._robust import inlier_weights, robust_regression

_MOST_BANDS = 8
_GAMMAS = 2 ** np.linspace(-2, 2, 49)
_FIT_PIXELS = 3000
# A curve is used only if it leaves less than this share of the misfit; real change defeats it.
_CURVE_GAIN = 0.6


@dataclass(frozen=True)
class Tone:
    """(mixing · bands − origin) / extent, to the power gamma, times gain, plus offset, clipped.

    All but `mixing` (None keeps the bands) have one value for each band that comes out.
    """

    mixing: Array | None
    origin: Array
    extent: Array
    gamma: Array
    gain: Array
    offset: Array
    low: Array
    high: Array

    @classmethod
    def linear(cls, mixing: Array | None, origin: Array, extent: Array) -> "Tone":
        ones = np.ones(len(origin))
        # The bounds keep squares inside float32, whatever a stray pixel holds.
        return cls(mixing, origin, extent, ones, ones, 0 * ones, -1e4 * ones, 1e4 * ones)

    @property
    def inputs(self) -> int:
        """The number of bands that it takes."""
        return len(self.origin) if self.mixing is None else self.mixing.shape[1]

    def __call__(self, values: Array) -> Array:
        mixed = _mix(self.mixing, values)
        out = np.empty(mixed.shape, np.float32)
        for band, line in enumerate(out):
            line[...] = (mixed[band] - float(self.origin[band])) / float(self.extent[band])
            if self.gamma[band] != 1:
                np.power(np.maximum(line, 0), np.float32(self.gamma[band]), out=line)
            line *= np.float32(self.gain[band])
            line += np.float32(self.offset[band])
            np.clip(line, float(self.low[band]), float(self.high[band]), out=line)
        return out


Tones: TypeAlias = tuple[Tone, Tone]


def fit_tones(before: Array, after: Array, soft: list[Array] | None = None) -> tuple[Tones, float]:
    """The tone of each date from (bands, pixels) samples, and the first's unit in its own units.

    `soft` are the same pixels of the smoothed dates, whose gain unequal noise does not bias.
    Curves are used only if they help the bands as a whole: one band alone may pass the test by
    chance, and the map would then depend on a few pixels.
    """
    samples = [before, after]
    mixings = [_grouping(len(date)) for date in samples]
    bands = [_mix(mixing, date) for mixing, date in zip(mixings, samples, strict=True)]
    if len(bands[0]) != len(bands[1]):
        rich = int(len(bands[1]) > len(bands[0]))
        mixing = _band_regression(bands[rich], bands[1 - rich])
        mixings[rich] = mixing if mixings[rich] is None else mixing @ mixings[rich]
        bands[rich] = mixing @ bands[rich]
    tones = [_standard(mixing, date) for mixing, date in zip(mixings, bands, strict=True)]
    varying = np.ptp(bands[0], axis=1) > 0
    unit = float(np.mean(tones[0].extent[varying] if varying.any() else tones[0].extent))
    soft = soft or samples
    tones[1] = _matched(tones[1], _mix(mixings[1], soft[1]), tones[0](soft[0]))
    every = range(len(bands[0]))
    if np.mean([_curve(tones, bands, k, 4)[0] for k in every]) < _CURVE_GAIN:
        for band in every:
            _match_curve(tones, bands, band)
    return (tones[0], tones[1]), unit


def standard_tone(date: Array) -> Tone:
    """The tone of a date on its own, from (bands, pixels)."""
    mixing = _grouping(len(date))
    return _standard(mixing, _mix(mixing, date))


def _mix(mixing: Array | None, values: Array) -> Array:
    return values if mixing is None else np.tensordot(mixing.astype(values.dtype), values, 1)


def _grouping(bands: int) -> Array | None:
    """Means of neighbouring bands, when there are many."""
    if bands <= _MOST_BANDS:
        return None
    members = np.arange(bands) * _MOST_BANDS // bands == np.arange(_MOST_BANDS)[:, None]
    return members / members.sum(1, keepdims=True)


def _band_regression(rich: Array, poor: Array) -> Array:
    """The mixtures of the bands of `rich` that look most like those of `poor`."""
    source = _standard(None, rich)
    inputs, outputs = source(rich), _standard(None, poor)(poor)
    # Bands are so alike that some mixture of them would hide any change: start without it.
    start = robust_regression(inputs.mean(0)[None], outputs)[1]
    matrix = robust_regression(inputs, outputs, start, ridge=1e-3)[0][:, :-1]
    # A band that nothing predicts is compared with the mean of the others.
    matrix[np.abs(matrix).sum(1) < 0.05] = 1 / len(rich)
    return matrix / source.extent * (source.extent.mean() / np.abs(matrix).sum(1, keepdims=True))


def _standard(mixing: Array | None, bands: Array) -> Tone:
    """A few extreme pixels do not count, unless they are all that varies."""
    tamed = np.clip(bands, *np.percentile(bands, (0.5, 99.5), axis=1, keepdims=True))
    extent = np.where(np.ptp(tamed, axis=1) > 0, tamed.std(1), bands.std(1))
    extent = np.where(np.ptp(bands, axis=1) > 0, extent, np.abs(bands[:, 0]) + (bands[:, 0] == 0))
    return Tone.linear(mixing, tamed.mean(1), extent)


def _matched(tone: Tone, bands: Array, target: Array) -> Tone:
    """The linear `tone` that gives unchanged pixels the mean and deviation of `target`."""
    values = replace(tone, mixing=None)(bands).astype(np.float64)
    gain, offset = np.ones((len(values), 1)), np.zeros((len(values), 1))
    for _ in range(6):
        weights = inlier_weights(gain * values + offset - target)
        weights /= weights.sum()
        x, y = (values @ weights)[:, None], (target @ weights)[:, None]
        spreads = [(v - mean) ** 2 @ weights + 1e-6 for v, mean in ((values, x), (target, y))]
        gain = np.sqrt(spreads[1] / spreads[0])[:, None]
        offset = y - gain * x
    extent = tone.extent / gain[:, 0]
    return replace(tone, origin=tone.origin - offset[:, 0] * extent, extent=extent)


def _match_curve(tones: list[Tone], bands: list[Array], band: int) -> None:
    """If a gain, a gamma and a clipping turn one date's band into the other's, apply them."""
    share, date, values = _curve(tones, bands, band, 1)
    if share < _CURVE_GAIN:
        names = ("origin", "extent", "gamma", "gain", "offset", "low", "high")
        fields = {name: getattr(tones[date], name).copy() for name in names}
        for name, value in zip(names, values, strict=True):
            fields[name][band] = value
        tones[date] = replace(tones[date], **fields)


def _curve(
    tones: list[Tone], bands: list[Array], band: int, stride: int
) -> tuple[float, int, tuple[float, ...]]:
    """The share of the misfit that the best curve leaves, its date, and its values as in a tone.

    A `stride` tries fewer gammas on fewer pixels.
    """
    chosen = np.random.default_rng(0).permutation(bands[0].shape[1])[:_FIT_PIXELS:stride]
    raw = [date[band] for date in bands]
    standard = [(x - t.origin[band]) / t.extent[band] for x, t in zip(raw, tones, strict=True)]
    plain = _misfit(standard[0][chosen] - standard[1][chosen])
    best: tuple[float, int, tuple[float, ...]] = (1.0, 0, ())
    if plain == 0 or min(np.ptp(values) for values in raw) == 0:
        return best
    for date in (1, 0):
        origin = min(raw[date].min(), 0)
        extent = raw[date].max() - origin
        low, high = _saturation(standard[1 - date])
        x, y = (raw[date][chosen] - origin) / extent, standard[1 - date][chosen]
        gammas = _GAMMAS[:: min(stride, 2)]
        curves = x ** gammas[:, None]
        gains, offsets = _match_spread(curves, y, (y > low) & (y < high))
        shares = _misfit(np.clip(gains * curves + offsets, low, high) - y) / plain
        k = int(np.argmin(shares))
        if shares[k] < best[0]:
            values = origin, extent, gammas[k], gains[k, 0], offsets[k, 0], low, high
            best = float(shares[k]), date, values
    return best


def _match_spread(curves: Array, target: Array, usable: Array) -> tuple[Array, Array]:
    """Robust gains and offsets that give each row of `curves` the moments of `target`."""
    weights = np.broadcast_to(usable + 1e-9, curves.shape)
    for _ in range(5):
        weights = weights / weights.sum(1, keepdims=True)
        x, y = ((weights * v).sum(1, keepdims=True) for v in (curves, target))
        spread_x, spread_y = ((weights * v**2).sum(1) for v in (curves - x, target - y))
        gains = np.sqrt((spread_y + 1e-12) / (spread_x + 1e-12))[:, None]
        offsets = y - gains * x
        squares = (gains * curves + offsets - target) ** 2
        typical = np.median(squares, axis=1, keepdims=True)
        weights = (usable + 1e-9) / (1 + squares / (10 * typical + 1e-4)) ** 2
    return gains, offsets


def _misfit(residuals: Array) -> Array:
    """A size of the residuals on which changed pixels have little weight."""
    return np.sqrt(np.abs(residuals)).mean(-1) ** 2


def _saturation(values: Array) -> tuple[float, float]:
    """The levels at which a sensor clipped: many pixels on them, and some just short of them."""
    bounds = [-1e4, 1e4]
    for side, end in enumerate((values.min(), values.max())):
        gap = np.abs(values - end)
        on, near = np.mean(gap == 0), np.mean((gap > 0) & (gap < 0.03 * np.ptp(values)))
        if on > 0.002 and near > 0.0005:
            bounds[side] = end
    return bounds[0], bounds[1]

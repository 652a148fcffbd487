"""Radar: telling it by its speckle, and reading it as logarithms, in which speckle only adds."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Mask, Shape
from napari_proximal.change._filters import reach, smooth, smooth_known
from napari_proximal.change.alignment import PairPatch, Readable, sample_boxes, widened
from napari_proximal.change.evidence._sampler import Sampler, middle_and_spread
from napari_proximal.change.evidence._tone import Tone, Tones

_MULTILOOK = 0.7  # Pixels. Averaging before the logarithm keeps the deepest fades out of it.
_GRAIN = 4  # Pixels beyond which speckle is unrelated.
_BLOCK = 8
_GAP = 5  # Speckle is never exactly zero on this many pixels in a line.
_SAMPLE_PIXELS = 300_000
# The contrast of the smoothest bright blocks: that of speckle in an amplitude of 40 looks.
_LEAST_CONTRAST = 0.08


@dataclass(frozen=True)
class RadarDate:
    """The logarithm of a date's backscatter. `floor` stands for the noise under the darkest ground.

    Amplitude and intensity differ by a factor there, which the spread of the speckle takes out.
    """

    date: Readable
    decibels: bool
    floor: Array
    speckled: bool
    bands: list[int]  # Without any that is smooth, such as the angle of incidence.
    zero_is_gap: bool

    @classmethod
    def of(cls, date: Readable) -> "RadarDate":
        blocks = _blocks(date)
        bands = _rough_bands(blocks)
        blocks = blocks[bands]
        zeros = (blocks == 0).all(0)
        zero_is_gap = not _fades_to_zero(blocks, zeros)
        if zero_is_gap:
            blocks = blocks[:, zeros.mean(1) < 0.25]
        # Noise subtraction leaves a few negative intensities, but never so many.
        decibels = bool(blocks.size and np.mean(blocks < 0) > 0.3)
        plausible = not decibels or -45 < np.median(blocks) < 0
        blocks = _linear(blocks, decibels)
        floor = [np.percentile(b[b > 0], 5) / 4 if (b > 0).any() else 1.0 for b in blocks]
        speckled = plausible and _is_speckled(blocks)
        return cls(date, decibels, np.array(floor), speckled, bands, zero_is_gap)

    @property
    def size(self) -> Shape:
        return self.date.size

    def floats(self, rows: slice, columns: slice) -> Array:
        wide, inner = widened((rows, columns), reach(_MULTILOOK) + _GAP, self.size)
        values = self.date.floats(*wide)[self.bands]
        if self.zero_is_gap and (zeros := (values == 0).all(0)).any():
            for line in (np.ones((1, _GAP)), np.ones((_GAP, 1))):
                values[:, ndimage.binary_opening(zeros, line)] = np.nan
        values = _linear(values, self.decibels) / self.floor[:, None, None]
        known = ~np.isnan(values)
        values = np.where(known, smooth_known(values, known, _MULTILOOK), np.float32(np.nan))
        return np.log1p(values[:, *inner]) + np.log(self.floor).astype(np.float32)[:, None, None]

    def in_decibels(self, logarithms: Array, valid: Mask, sigma: float) -> Array:
        """A window of `floats`, multilooked over `sigma`. Linear units are taken for intensity."""
        floor = self.floor.astype(np.float32)[:, None, None]
        values = smooth_known(np.exp(logarithms) - floor, valid, sigma)
        return (20 if self.decibels else 10) * np.log10(np.maximum(values, floor / 100))


def _fades_to_zero(blocks: Array, zeros: Mask) -> bool:
    """Whether zeros lie among dark pixels, as on calm water. A gap ends abruptly."""
    beside = ~zeros & (zeros.mean(1, keepdims=True) >= 0.25)
    size = np.abs(blocks[0])
    return bool(beside.any() and np.median(size[beside]) < np.median(size[~zeros]) / 4)


def _rough_bands(blocks: Array) -> list[int]:
    """Those that vary within a block by over 1% of their value; all, if none does."""
    blocks = blocks[:, (blocks == 0).mean(2).max(0) < 0.25]
    is_rough = blocks.std(2) > 0.01 * np.abs(blocks).mean(2)
    rough = np.flatnonzero(2 * is_rough.sum(1) > blocks.shape[1])
    return rough.tolist() or list(range(len(blocks)))


def _linear(values: Array, decibels: bool) -> Array:
    return 10 ** (np.minimum(values, 200) / 20) if decibels else np.maximum(values, 0)


def _blocks(date: Readable) -> Array:
    """(bands, blocks, pixels): whole blocks from all over the date."""
    found: list[Array] = []
    count = 0
    for box in sample_boxes(date.size, _SAMPLE_PIXELS):
        values = date.floats(*box)
        rows, columns = (n // _BLOCK for n in values.shape[1:])
        if rows and columns:
            cut = values[:, : rows * _BLOCK, : columns * _BLOCK]
            blocks = cut.reshape(len(cut), rows, _BLOCK, columns, _BLOCK).swapaxes(2, 3)
            blocks = blocks.reshape(len(cut), rows * columns, -1)
        else:
            blocks = values.reshape(len(values), 1, -1)
        whole = blocks[:, ~np.isnan(blocks).any((0, 2))]
        if not found or whole.shape[2] == found[0].shape[2]:
            found.append(whole)
            count += whole[0].size
        if count >= _SAMPLE_PIXELS:
            break
    return np.concatenate(found, axis=1, dtype=np.float64)


def _is_speckled(blocks: Array) -> bool:
    """Speckle leaves no bright place smooth, and grows with brightness as added noise does not."""
    if blocks.shape[1] < 64:
        return False
    if len(blocks) > 2 and not np.array_equal(blocks[0], blocks[2]):
        # The bands of a colour image share their grain, and polarisations do not.
        first, second = np.sign(np.diff(blocks[:2]))
        if len(blocks) > 4 or np.mean(first * second) > 0.2:
            return False
    means = blocks[0].mean(1)
    contrast = blocks[0].std(1) / np.where(means > 0, means, np.inf)
    bright = means >= np.median(means)
    if bright.all():
        return False
    smoothest, dark = np.percentile(contrast[bright], (5, 20)), np.percentile(contrast[~bright], 20)
    return bool(smoothest[0] > _LEAST_CONTRAST and dark < 1.5 * smoothest[1])


def share_their_grain(patch: PairPatch) -> bool:
    """Whether the finest detail is the same on both dates, as texture is and speckle is not."""
    dates = [np.where(patch.valid, date, 0) for date in (patch.before, patch.after)]
    inner = smooth(patch.valid, 1) > 0.999
    signs = (np.sign(date - smooth(date, 1))[:, inner] for date in dates)
    products = [first * second for first, second in zip(*signs, strict=False)]
    return bool(inner.any()) and all(one.sum() >= 0.4 * np.abs(one).sum() for one in products)


def fit_radar_tones(patches: list[PairPatch], draw: Sampler) -> tuple[Tones, float, float]:
    """The tones of two dates in logarithms, their unit, and the speckle of their ratio in it.

    Only a gain is taken out: of those that much of the ground agrees on, the nearest to none.
    """
    counts = len(patches[0].before), len(patches[0].after)
    mixings = [None if counts[0] == counts[1] else np.full((1, n), 1 / n) for n in counts]
    dates = [(patch.before, patch.after) for patch in patches]
    if counts[0] != counts[1]:
        dates = [(a.mean(0, keepdims=True), b.mean(0, keepdims=True)) for a, b in dates]
    before, after = draw(a for a, _ in dates), draw(b for _, b in dates)
    # Between near pixels, changes cancel and speckle does not. Dark ground may be clipped flat.
    steps = draw(b - a - np.roll(b - a, _GRAIN, (1, 2)) for a, b in dates)
    darker = np.minimum(before, after).mean(0)
    steps = steps[:, (darker >= np.median(darker)) & ~np.isnan(steps).any(0)]
    speckle = max(middle_and_spread(steps)[1] / 2**0.5 if steps.size else 0, 0.02)
    gains = np.array([usual_level(ratio, speckle) for ratio in after - before])
    unit = max(float(np.std(np.hstack([before, after - gains[:, None]]), axis=1).mean()), speckle)
    origin, extent = before.mean(1), np.full(len(before), unit)
    tones = Tone.linear(mixings[0], origin, extent), Tone.linear(mixings[1], origin + gains, extent)
    return tones, unit, speckle / unit


def usual_level(differences: Array, noise: float) -> float:
    """That of unchanged ground, however much has changed: the large mode nearest to zero."""
    levels = np.median(differences) + noise * np.linspace(-25, 25, 501)
    density = smooth(np.histogram(differences, levels)[0][None], 8)[0]
    peaks = density >= np.maximum(np.roll(density, 1), np.roll(density, -1))
    modes = (levels[1:] + levels[:-1])[peaks & (density >= density.max() / 3)] / 2
    return float(modes[np.argmin(np.abs(modes))])

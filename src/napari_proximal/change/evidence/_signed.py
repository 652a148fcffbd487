"""Changes in one quantity: its signed difference, and two ways to cut that."""

from dataclasses import dataclass, replace

import numpy as np

from napari_proximal._core import Array, Mask
from napari_proximal.change._filters import flatten, smooth, smooth_known
from napari_proximal.change._robust import robust_regression
from napari_proximal.change.evidence._fusion import logarithm
from napari_proximal.change.evidence._kinds import Gathered
from napari_proximal.change.evidence._look_for import LookFor
from napari_proximal.change.evidence._radar import RadarDate, usual_level
from napari_proximal.change.evidence._sampler import Sampler, middle_and_spread
from napari_proximal.change.evidence._threshold import otsu
from napari_proximal.change.evidence._window import PairWindow

_AT_HALF = 2.5  # The ratio whose score is 0.5.
_TV_PER_NOISE = 2.5
# The share of the variance between two classes; and half their distance, over the contrast.
_DISTINCT, _APART = 0.75, 0.4


@dataclass(frozen=True)
class SignedDifference:
    """The second date's quantity less the first's, in its own units; for `radar`, in decibels."""

    look: LookFor
    sigma: float
    radar: tuple[RadarDate, ...] = ()

    @property
    def name(self) -> str:
        if self.radar:
            return "backscatter (dB)"
        if self.look.name == "height":
            return "height"
        return self.look.name.upper() if self.look.is_measurement else "brightness"

    def __call__(self, before: Array, after: Array, valid: Mask) -> Array:
        """From the bands of a patch."""
        if self.radar:
            first, second = (
                self.look.quantity(date.in_decibels(bands, valid, self.sigma))
                for date, bands in zip(self.radar, (before, after), strict=True)
            )
            return np.where(valid, second - first, np.float32(np.nan))
        difference = self.look.quantity(after) - self.look.quantity(before)
        known = valid & ~np.isnan(difference)
        return np.where(known, smooth_known(difference, known, self.sigma), np.float32(np.nan))


@dataclass(frozen=True)
class GivenCut:
    """Scores 0.5 where the signed difference reaches `least`."""

    difference: SignedDifference
    least: float

    def __call__(self, planes: Gathered) -> Array:
        signed = np.nan_to_num(self.difference(*planes.window.bands, planes.window.valid))
        return _score(_towards(self.difference.look, signed) / self.least)


@dataclass(frozen=True)
class EstimatedCut:
    """Scores 0.5 where the quantity has moved from its `usual` level by `cut`.

    A brightness is measured against `slope` times that of the first date. The less the dates agree,
    the more the second counts alone: a flood is dark, whatever was there before. But water
    that was always dark is not, so it must also have moved under one of the `matches` of tone.
    """

    look: LookFor
    slope: float = 1.0
    usual: float = 0.0
    weight: float = 0.0
    cut: float = 1.0
    matches: tuple[tuple[float, float], ...] = ()

    @classmethod
    def fit(
        cls, windows: list[PairWindow], calm: Sampler, draw: Sampler, look: LookFor, scale: float
    ) -> "EstimatedCut":
        fusion = cls(look)
        soft = [smooth_known(fusion._quantities(w), w.valid, 2) for w in windows]
        first, second = draw(soft)
        if not look.is_measurement:
            before, after = calm(soft)
            line, weights = robust_regression(before[None], after[None])
            matches = _match(before, after, weights), _match(first, second, np.ones(len(first)))
            fusion = replace(fusion, slope=max(float(line[0, 0]), 0), matches=matches)
        moved = second - fusion.slope * first
        least = 1e-4 * (first.std() + second.std() + np.ptp(moved)) + 1e-30
        detail = draw(fusion._moved(w) for w in windows) - moved
        noise = max(middle_and_spread(detail)[1], least)
        if look.is_measurement:
            usual = usual_level(moved, max(middle_and_spread(moved)[1], noise))
        else:
            usual = float(np.median(calm(one[1] - fusion.slope * one[0] for one in soft)))
        fusion = replace(fusion, usual=usual, weight=float(_TV_PER_NOISE * noise * scale))
        signed = draw(fusion._flat(w) for w in windows)
        low, cut = _two_levels(signed, look, noise, second.std())
        return replace(fusion, usual=usual + look.sign * low, cut=cut - low)

    def _quantities(self, window: PairWindow) -> Array:
        """Where every band counts, they are first given one tone."""
        is_raw = self.look.is_measurement or self.look.bands
        dates = window.bands if is_raw else (window.first, window.second)
        first, second = map(self.look.quantity, dates)
        return np.where(np.isnan(first + second), 0, np.array([first, second]))

    def _moved(self, window: PairWindow) -> Array:
        first, second = self._quantities(window)
        return second - self.slope * first

    def _flat(self, window: PairWindow) -> Array:
        moved = (self._moved(window) - self.usual).astype(np.float32)
        return flatten(moved[None], self.weight)[0]

    def __call__(self, planes: Gathered) -> Array:
        shares = _towards(self.look, self._flat(planes.window)) / self.cut
        if self.matches:
            first, second = smooth(self._quantities(planes.window), 2)
            moves = [self.look.sign * (second - gain * first - rest) for gain, rest in self.matches]
            shares = np.minimum(shares, 6 * np.max(moves, axis=0) / self.cut)
        return _score(shares)


def _match(first: Array, second: Array, weights: Array) -> tuple[float, float]:
    """The gain and the offset that give `first` the mean and the deviation of `second`."""
    spreads = np.diag(np.cov(first, second, bias=True, aweights=weights))
    gain = float(np.sqrt((spreads[1] + 1e-30) / (spreads[0] + 1e-30)))
    return gain, float(np.average(second - gain * first, weights=weights))


def _two_levels(signed: Array, look: LookFor, noise: float, contrast: float) -> tuple[float, float]:
    """The level of unchanged ground, and the cut. `contrast` is the second date's deviation."""
    values = _towards(look, signed)
    values = np.clip(values, *np.percentile(values, (10, 99.5)))
    split, share = otsu(values, least=-np.inf)
    if split is not None:
        low = float(np.median(values[values < split]))
        # Otsu's rule splits anything. The classes must be distinct, or far apart for this scene.
        if split - low > noise and (share > _DISTINCT or split - low > _APART * contrast):
            return low * abs(look.sign), split
    # Otherwise above the spread of the ground, which its other side shows. That of a measurement
    # is its error, whereas that of a brightness is mostly changes of other kinds.
    spread = -np.percentile(signed * (look.sign or 1), 16)
    return 0, max(split or 0, (3.5 if look.is_measurement else 2) * spread, noise)


def _towards(look: LookFor, signed: Array) -> Array:
    return look.sign * signed if look.sign else np.abs(signed)


def _score(shares: Array) -> Array:
    """What a fusion gives, from how much of the way to the cut each pixel has gone."""
    return logarithm(_AT_HALF * np.clip(shares, 0, 1e4)).astype(np.float32)

"""A long series: each pixel's history, less the seasons of the scene, is searched for a step."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import ndimage
from scipy.special import chdtri

from napari_proximal._core import (
    Array,
    Callback,
    Mask,
    Settings,
    check_memory,
    note,
    sentence,
    values_text,
)
from napari_proximal.change._filters import dilate, reach, slopes, smooth
from napari_proximal.change._ticks import ticker
from napari_proximal.change.alignment import Box
from napari_proximal.change.learning import Lesson
from napari_proximal.change.review import CHANGED
from napari_proximal.change.series import _steps as steps
from napari_proximal.change.series._comparison import SeriesComparison
from napari_proximal.change.series._dating import DatedMap, Dating
from napari_proximal.change.series._likeness import describe, learn_by_likeness
from napari_proximal.change.series._rims import has_sharp_rim
from napari_proximal.change.series._seasons import Seasons, usual_reach
from napari_proximal.change.series._series import Series

# Calls `keep(box, work(box))` for each box, on any threads, but `keep` on one at a time.
Runner: TypeAlias = Callable[[Callable[[Box], Any], Sequence[Box], Callable[[Box, Any], Any]], Any]

_SCALES = {"optical": 0.7, "sar": 1.0}
_FITTED_PIXELS = 6000
# Tiles are wide, since most files are stored in rows.
_TILE_VALUES, _TILE_ROWS = 3 * 2**24, 240
_BYTES_A_PIXEL = 60
# A change lies this many deviations above the usual log strength, whose tail clouds and crops
# lengthen. Chosen on the two series of the benchmark.
_DEVIATIONS = {"optical": 2.55, "sar": 1.5}
# It is also too strong for Gaussian noise to reach with this chance, at one place and date. The
# strength of such noise is _NOISE_SHARE of its z-score, since it counts on lasting variance too.
_CHANCE, _NOISE_SHARE = 3e-6, 0.75
_MISALIGNMENT = 0.12  # Pixels, in a mean of several dates.
_SAME_TIME = 40  # Days.
_FEW = 3  # With so few dates on one side, a step with a soft rim is a cloud.
_VOTERS = 15  # Pixels across.


class Found(NamedTuple):
    """The lasting step of each pixel of a box, and those of its first and last dates."""

    strength: Array
    onset: Array
    size: Array
    end_strengths: Array
    end_onsets: Array
    end_sizes: Array
    unsteady: Mask
    features: Array


@dataclass(frozen=True)
class StepSurvey:
    """All that is needed to search any part of a series. It can be sent to another process.

    `spread` and `middle` describe each band over the ground.
    """

    series: Series
    seasons: Seasons
    scale: float
    persistence: int
    spread: Array
    middle: Array

    def search(self, box: Box) -> Found:
        halo = reach(self.scale) + reach(1)
        wide = tuple(
            slice(max(span.start - halo, 0), min(span.stop + halo, length))
            for span, length in zip(box, self.series.size, strict=True)
        )
        rows, columns = (
            slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, wide, strict=True)
        )
        found = self.search_values(self.series.read((wide[0], wide[1]), self.scale))
        return Found(*(plane[..., rows, columns] for plane in found))

    def search_values(self, values: Array) -> Found:
        """In (days, bands, rows, columns), which is overwritten."""
        days, bands, *shape = values.shape
        ground = _mean(values[:: 1 + days // 8])
        unit = self.seasons.unit.astype(np.float32)[:, None, None]
        # An edge that is there from first to last is noisier, by what is left of misalignment.
        edge = np.minimum(*(_steepness(_mean(end) / unit) for end in (values[:3], values[-3:])))
        residuals = self.seasons.residuals(values.reshape(days, bands, -1))
        precisions, sign = self.seasons.precisions, self.series.look_for.sign
        planes = steps.find_steps(residuals, precisions, self.persistence, sign)
        planes = planes.reshape(-1, *shape)
        # Ground that is always restless, such as a mown meadow or water, needs a larger step.
        calm = np.maximum(smooth(planes[steps.ROUGHNESS], 1), 1) ** -0.25
        calm /= np.sqrt(1 + _MISALIGNMENT**2 * np.nan_to_num(edge))
        calm[planes[steps.COUNT] < 2] = np.nan
        sizes, levels = np.split(planes[steps.SIZES :], 2)
        size = np.copysign(np.sqrt(np.mean((sizes * unit) ** 2, axis=0)), sizes.sum(axis=0))
        before = np.nan_to_num(ground + levels * unit - self.middle) / self.spread
        ends = planes[steps.FIRST : steps.SIZES].reshape(2, 3, *shape)
        return Found(
            planes[steps.STRENGTH] * calm,
            planes[steps.ONSET].astype(np.int16),
            size,
            ends[:, 0] * calm,
            ends[:, 1].astype(np.int16),
            ends[:, 2] * unit.mean(),
            planes[steps.UNSTEADY] > 0,
            describe(sizes, before),
        )


class BySteps(SeriesComparison):
    def __init__(
        self, series: Series, options: Mapping[str, Any], run: Runner, on_step: Callback | None
    ) -> None:
        super().__init__(series, options)
        check_memory("The map of this series", _BYTES_A_PIXEL * self.wanted.size)
        scale = _SCALES[series.sensor] if options["scale"] is None else options["scale"]
        persistence = min(self.persistence, len(series.observations) - 1)
        self.survey, least = _survey(series, scale, persistence, on_step)
        found = self._search(run)
        self.automatic = _mapped(found, least, self.wanted, scale, persistence, _together(series))
        self._features = found.features
        self.settings = {"scale": scale, "min_area": 4 + round(4 * scale**2)}
        if np.ptp(series.ordinals) < 365:
            note("In less than a year, a season that only some fields follow is a change.")

    def _search(self, run: Runner) -> Found:
        (height, width), whole = self.series.size, list[Array]()
        pixels = max(_TILE_VALUES // self.survey.seasons.offsets.size, 64**2)
        rows = min(_TILE_ROWS, int(pixels**0.5))
        boxes = product(_spans(height, rows), _spans(width, pixels // rows))

        def keep(box: Box, found: Found) -> None:
            if not whole:
                whole.extend(np.zeros((*one.shape[:-2], height, width), one.dtype) for one in found)
            for plane, part in zip(whole, found, strict=True):
                plane[..., *box] = part

        run(self.survey.search, [box for box in boxes if self.wanted[box].any()], keep)
        return Found(*whole)

    def learn(
        self,
        marks: Array | None,
        applied: Lesson | None,
        unclassified: bool,
        on_step: Callback | None,
    ) -> DatedMap:
        tick = ticker(on_step, "Learning from the marks", 4)
        return learn_by_likeness(self.automatic, self._features, marks, applied, unclassified, tick)

    def _method(self, asked: Settings, used: Settings, has_learnt: bool) -> list[str]:
        claim = "Each pixel was scored by the strongest step between its weighted means over time"
        return [
            "Seasons were removed by a robust regression of each pixel on the common factors of "
            "the scene and, in a long series, on a yearly harmonic (Zhu and Woodcock 2014).",
            "Dates far from a running median were weighed down, and brief departures left out.",
            sentence(claim, values_text(asked, used, scale="scale")),
            "Scores were then corrected by the most similar marked steps." if has_learnt else "",
        ]

    @property
    def variances(self) -> Array:
        return self.survey.seasons.unit**2 / self.survey.seasons.precisions

    def departures(self, box: Box) -> tuple[Array, Array]:
        values, seasons = self.series.read(box, self.survey.scale), self.survey.seasons
        residuals = seasons.residuals(values.reshape(*values.shape[:2], -1).copy())
        residuals = residuals.reshape(values.shape) * seasons.unit[:, None, None]
        return values, residuals


def _spans(length: int, most: int) -> list[slice]:
    edges = np.linspace(0, length, -(-length // most) + 1).astype(int).tolist()
    return list(map(slice, edges[:-1], edges[1:]))


def _mean(values: Array) -> Array:
    """Along the first axis, of what is known. NaN where nothing is."""
    if not np.isnan(total := values.sum(axis=0)).any():
        return total / len(values)
    known = np.sum(values == values, 0, np.float32)
    return np.nansum(values, axis=0) / np.where(known > 0, known, np.float32(np.nan))


def _steepness(bands: Array) -> Array:
    """The squared gradient, as a mean over bands."""
    return np.mean([down**2 + across**2 for down, across in map(slopes, bands)], axis=0)


def _survey(
    series: Series, scale: float, persistence: int, on_step: Callback | None
) -> tuple[StepSurvey, float]:
    """Fit the seasons on the series' patches, and find the least strength of a change."""
    tick, patches = ticker(on_step, "Learning the seasons", 2 * len(series.boxes)), []
    for box in series.boxes:
        tick()
        patches.append(series.read(box, scale))
    stride = 1 + sum(patch[0, 0].size for patch in patches) // _FITTED_PIXELS
    sample = np.concatenate([p.reshape(*p.shape[:2], -1)[..., ::stride] for p in patches], axis=2)
    sample = np.ascontiguousarray(sample[..., np.sum(~np.isnan(sample[:, 0]), axis=0) > 1])
    if not sample.size:
        raise ValueError(
            "No pixel has data on two dates. Check their nodata, their masks and their overlap."
        )
    seasons, ground = Seasons.fit(sample, series.ordinals, persistence), _mean(sample)
    spread, middle = np.maximum(ground.std(axis=1), 2 * seasons.unit), np.median(ground, axis=1)
    facts = (one.astype(np.float32)[:, None, None] for one in (spread, middle))
    survey = StepSurvey(series, seasons, scale, persistence, *facts)
    strengths = []
    for patch in patches:
        tick()
        strengths.append(survey.search_values(patch).strength.ravel())
    # Bands that move together, as red, green and blue do, count as fewer.
    scores = np.nan_to_num(seasons.residuals(sample)).clip(-3, 3).swapaxes(0, 1)
    scores = scores.reshape(len(scores), -1).astype(np.float64)
    products = scores @ scores.T + 1e-9 * np.eye(len(scores))
    bands = np.trace(products) ** 2 / np.sum(products**2)
    by_noise = _NOISE_SHARE * np.sqrt(chdtri(bands, _CHANCE) / bands)
    by_ground = usual_reach(np.concatenate(strengths), _DEVIATIONS[series.sensor])
    return survey, max(by_ground, float(by_noise))


def _together(series: Series) -> Mask:
    """Noise dates the pixels of one change a date or some weeks apart."""
    days, order = series.ordinals, np.arange(len(series.observations))
    return (np.abs(days[:, None] - days) <= _SAME_TIME) | (np.abs(order[:, None] - order) <= 1)


def _mapped(
    found: Found, least: float, wanted: Mask, scale: float, persistence: int, together: Mask
) -> DatedMap:
    """The lasting step of each pixel or, where it has none, a sharp one at an end of the series."""
    ratio, size, onset = np.nan_to_num(found.strength) / least, found.size, found.onset
    # Clouds of several dates agree by chance along a line, amid ground where they do not.
    is_near_end = (onset < steps.SETTLED) | (onset > len(together) - steps.SETTLED)
    votes = (found.unsteady & (ratio <= 1)).astype(np.float32) - (ratio > 1)
    ratio[is_near_end & (ndimage.uniform_filter(votes, _VOTERS) > 0.01)] = 0
    confirmed = np.ones(ratio.shape, bool)
    for end, dates_beyond in ((1, len(together) - onset), (0, onset.copy())):
        own = np.nan_to_num(found.end_strengths[end]) / least
        is_sharp = has_sharp_rim(own, scale)
        if persistence >= steps.CHECKED_PERSISTENCE:
            ratio[(dates_beyond <= _FEW) & dilate((own > 1) & ~is_sharp, 2) & ~is_sharp] = 0
        taken = (ratio <= 1) & is_sharp
        ratio[taken], confirmed[taken] = own[taken], False
        size[taken], onset[taken] = found.end_sizes[end][taken], found.end_onsets[end][taken]
    # Pooling spreads a strong change. Its outline lies where it has half its height.
    height = np.nan_to_num(np.abs(size))
    half = ndimage.maximum_filter(np.where(ratio > 1, height, 0), 5) / 2
    rim = height < half
    ratio[rim] = np.minimum(ratio[rim], height[rim] / half[rim])
    ratio **= 2
    score = np.where(wanted & ~np.isnan(found.strength), ratio / (1 + ratio), np.float32(np.nan))
    polarity = (127 * np.sign(size)).astype(np.int8)[None]
    return DatedMap(score, Dating(onset, size, confirmed, polarity, together), CHANGED)

"""What the classifier sees: both dates and the evidence at several scales, in 8 bits.

Features describe cells of 2×2 pixels, so all sizes here are in cells. They come in named groups,
and a saved lesson is read through the groups that it shares with a pair. So a group may be added
freely, but one whose meaning changes must take a new name.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Mask
from napari_proximal.change._filters import halve, length, links, slopes, smooth, spread
from napari_proximal.change._ticks import Tick
from napari_proximal.change.alignment import Box
from napari_proximal.change.evidence import Gathered, PairWindow

# The number of features in each group, in the order in which they are stacked.
Groups: TypeAlias = dict[str, int]
# A feature, after the distance over which it mixes ground across edges.
Feature: TypeAlias = tuple[float, Array]

_LOCAL = 3
FEATURE_REACH = 64  # Pixels that the features look beyond the evidence.
LOOKS = ("before", "after")
_CONTRAST_LEVELS = 100  # To one deviation of a band.
_OBJECTS = (4, 0.25), (12, 0.5)  # How far a mean over an object reaches, and across what contrast.


@dataclass(frozen=True)
class FeatureSource:
    """What features are made from. `window` may be normalised otherwise than the evidence."""

    window: PairWindow
    planes: Gathered
    score: Array

    @cached_property
    def geometry(self) -> list[Array]:
        return [halve(date) for date in self.window.geometry]

    @cached_property
    def contrasts(self) -> list[Array]:
        return [_contrasts(date) for date in self.geometry]

    @cached_property
    def colours(self) -> list[Array]:
        return [_opponents(halve(date)) for date in (self.window.first, self.window.second)]


def _contrast(view: FeatureSource) -> Iterator[Feature]:
    """Between neighbouring cells of each date. They also guide the smoothing of the votes."""
    return ((0, _byte(_CONTRAST_LEVELS * plane)) for pair in view.contrasts for plane in pair)


def _difference(view: FeatureSource) -> Iterator[Feature]:
    for sigma in (1, 3):
        yield from _blurred(view.colours[1] - view.colours[0], sigma)


def _evidence(kind: str, directions: int, view: FeatureSource) -> Iterator[Feature]:
    for plane in view.planes[kind][:directions] if kind in view.planes.kinds else ():
        half = halve(plane)
        yield from ((sigma, _logarithm(smooth(half, sigma))) for sigma in (1, 3, 8))


def _score(view: FeatureSource) -> Iterator[Feature]:
    half = halve(np.nan_to_num(view.score))
    return ((sigma, _byte(255 * smooth(half, sigma))) for sigma in (0, 4, 10))


def _looks(date: int, view: FeatureSource) -> Iterator[Feature]:
    """Colour and texture of one date."""
    colours, geometry, contrasts = view.colours[date], view.geometry[date], view.contrasts[date]
    edges = halve(np.sqrt(view.window.edges[date]))
    for sigma in (0.5, 1.5, 4):
        yield from _blurred(colours, sigma)
    yield from _blurred(_opponents(geometry), 0)
    yield from ((sigma, _logarithm(smooth(edges, sigma))) for sigma in (0.75, 2, 5, 10))
    # Means that stop at edges look the same at the middle of a roof and at its eaves.
    for sigma, tolerance in _OBJECTS:
        strengths = links(contrasts, sigma, tolerance)
        yield from ((0, _signed(spread(plane, strengths))) for plane in colours)
        yield 0, _logarithm(spread(edges, strengths))
    light = colours[0]
    yield 10, _signed(smooth(light, 10))
    for size in (3, 7):
        for extreme in (ndimage.minimum_filter, ndimage.maximum_filter):
            yield size / 2, _signed(smooth(extreme(light, size), 1))
    down, across = slopes(light)
    moments = [light, light * light, across**2 - down**2, 2 * across * down, across**2 + down**2]
    for sigma in (1.5, 4):
        mean, square, straight, oblique, energy = smooth(np.stack(moments), sigma)
        yield sigma, _logarithm(np.sqrt(np.maximum(square - mean * mean, 0)))
        yield sigma, _byte(255 * np.sqrt(straight**2 + oblique**2) / (energy + 1e-4))


def _objects(view: FeatureSource) -> Iterator[Feature]:
    """Evidence, score and difference, in means that stop at the edges of either date."""
    evidence = [*view.planes["colour"], view.planes["structure"][0]]
    planes = [_logarithm(halve(plane)) for plane in evidence]
    planes += [255 * halve(np.nan_to_num(view.score)), *_signed(view.colours[1] - view.colours[0])]
    for sigma, tolerance in _OBJECTS:
        strengths = links(np.maximum(*view.contrasts), sigma, tolerance)
        yield from ((0, _byte(spread(plane, strengths))) for plane in planes)


GROUPS: dict[str, Callable[[FeatureSource], Iterable[Feature]]] = {
    "contrast": _contrast,
    "before": partial(_looks, 0),
    "after": partial(_looks, 1),
    "difference": _difference,
    "level-lines": partial(_evidence, "level-lines", 2),
    "colour": partial(_evidence, "colour", 2),
    "structure": partial(_evidence, "structure", 1),
    "score": _score,
    "objects": _objects,
}


def first_groups(count: int) -> Groups:
    """The groups among the `count` columns of a lesson of format 1."""
    colours, rest = divmod(count - 52, 14)
    if rest or colours < 1:
        return {"unknown": count}
    looks = dict.fromkeys(LOOKS, 6 * colours + 15)
    evidence = {"level-lines": 6, "colour": 6, "structure": 3, "score": 3}
    return {"contrast": 4, **looks, "difference": 2 * colours, **evidence}


def describe(view: FeatureSource, tick: Tick) -> tuple[Array, Groups, Mask]:
    """The uint8 (features, rows, columns) of a window, at half its resolution.

    Also returns their groups, and which of them are local: alike at an object's middle and rim.
    """
    groups: Groups = {}
    features, widths = [], []
    for name, group in GROUPS.items():
        for width, feature in group(view):
            tick()
            features.append(feature)
            widths.append(width)
            groups[name] = groups.get(name, 0) + 1
    return np.stack(features), groups, np.array(widths) <= _LOCAL


def columns(groups: Groups, names: Iterable[str]) -> Array:
    """Where the features of some groups lie among all of `groups`."""
    ends = dict(zip(groups, np.cumsum(list(groups.values())), strict=True))
    return np.concatenate([np.arange(ends[name] - groups[name], ends[name]) for name in names])


def shared_groups(taught: Groups, seen: Groups) -> Groups:
    """The groups of a lesson that can be read on a pair, in the pair's order."""
    shared = {name: count for name, count in seen.items() if taught.get(name) == count}
    if not shared.keys() >= {*LOOKS, "score"}:
        raise ValueError(
            "The classifier was taught on dates with another number of bands. Apply it to a "
            "pair from the same sensor, or mark this pair afresh."
        )
    return shared


def automatic_score(samples: Array, groups: Groups) -> Array:
    """The automatic score, which is among the features, of (samples, features)."""
    return samples[:, columns(groups, ["score"])[0]] / 255


def cell_scores(score: Array) -> Array:
    """The mean of the pixels that have a score; NaN if none has."""
    known = halve((~np.isnan(score)).astype(np.float32))
    return halve(np.nan_to_num(score)) / np.where(known > 0, known, np.float32(np.nan))


def contrasts(features: Array, groups: Groups) -> Array:
    """(down and across, rows, columns) on either date, in deviations of a band."""
    return _edges(features, groups, None) / np.float32(_CONTRAST_LEVELS)


def edge_links(features: Array, groups: Groups, lead: int | None) -> Array:
    """For `spread`, up to the edges of both dates, or of the date `lead`."""
    levels = np.arange(256, dtype=np.float32) / np.float32(_CONTRAST_LEVELS)
    table = links(levels, 10, 0.5) if lead is None else links(levels, 6.5, 0.45)
    return table.take(_edges(features, groups, lead))


def _edges(features: Array, groups: Groups, lead: int | None) -> Array:
    dates = features[columns(groups, ["contrast"])].reshape(2, 2, *features.shape[1:])
    return dates.max(0) if lead is None else np.maximum(dates[lead], dates[1 - lead] // 3)


@dataclass(frozen=True)
class Samples:
    """Parts of a scene that stand for it, as features.

    `boxes` says where they lie. `part_scores` are their `cell_scores`, and `cut` the threshold.
    """

    parts: list[Array]
    groups: Groups
    local: Mask
    part_scores: list[Array]
    boxes: list[Box]
    cut: float

    @cached_property
    def scores(self) -> Array:
        """Of all cells, laid end to end."""
        return np.concatenate([one.ravel() for one in self.part_scores])

    @cached_property
    def known(self) -> Mask:
        return ~np.isnan(self.scores)

    @cached_property
    def places(self) -> Array:
        """The numbers of cells all over the scene."""
        return self._cells(self.known, 3000)

    @cached_property
    def spread(self) -> Array:
        """The (cells, features) of those `places`."""
        return self._features(self.places)

    @cached_property
    def pseudo_labelled(self) -> tuple[Array, Array, Array]:
        """Those of some finds of the automatic map, of ground that it leaves, and of any ground."""
        finds, calm = self.scores > self.cut, self.scores <= self.cut
        return self.draw(finds, 600), self.draw(calm, 800), self.draw(self.known, 800)

    @cached_property
    def _order(self) -> Array:
        # One fixed order, so that a small change of a mask changes few of the cells drawn.
        stride = round(0.618 * len(self.scores))
        while math.gcd(stride, len(self.scores)) != 1:
            stride += 1
        return np.arange(len(self.scores)) * stride % len(self.scores)

    def draw(self, where: Mask, count: int) -> Array:
        """The (cells, features) of up to `count` cells, among those that `where` picks."""
        return self._features(self._cells(where, count))

    def _cells(self, where: Mask, count: int) -> Array:
        return np.sort(self._order[where[self._order]][:count])

    def _features(self, cells: Array) -> Array:
        drawn, start = [], 0
        for part in self.parts:
            inside = cells[(cells >= start) & (cells < start + part[0].size)] - start
            drawn.append(part.reshape(len(part), -1)[:, inside].T)
            start += part[0].size
        return np.vstack(drawn)


def _opponents(bands: Array) -> Array:
    """The brightness, then how far each band is from it."""
    light = bands.mean(0, keepdims=True)
    return light if len(bands) == 1 else np.concatenate([light, 3 * (bands - light)])


def _contrasts(bands: Array) -> Array:
    down = np.diff(bands, axis=1, append=bands[:, -1:])
    across = np.diff(bands, axis=2, append=bands[:, :, -1:])
    return np.stack([length(down), length(across)])


def _blurred(planes: Array, sigma: float) -> Iterator[Feature]:
    return ((sigma, plane) for plane in _signed(smooth(planes, sigma)))


def _signed(values: Array) -> Array:
    return _byte(128 + 32 * values)


def _logarithm(values: Array) -> Array:
    return _byte(190 + 42 * np.log(np.maximum(values, 0) + 0.02))


def _byte(values: Array) -> Array:
    return np.clip(values, 0, 255).astype(np.uint8)

"""Pseudo-labels: samples that nobody marked, labelled from the automatic map, then from votes."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from napari_proximal._core import Array, Mask
from napari_proximal.change.learning._features import automatic_score
from napari_proximal.change.learning._lesson import Lesson


@dataclass(frozen=True)
class Sample:
    """A part of the scene, in cells: its features, and its automatic score (NaN if it has none)."""

    features: Array
    score: Array


class PseudoLabeller:
    """Draws from `samples`, in the light of a `lesson`. `cut` is the automatic threshold.

    `trust` is the weight left to the automatic map: it falls with each mark against that map, and
    recovers with each change that is confirmed.
    """

    def __init__(self, lesson: Lesson, samples: list[Sample], cut: float) -> None:
        self._samples, self._cut = samples, cut
        self._scores = np.concatenate([sample.score.ravel() for sample in samples])
        self.known = ~np.isnan(self._scores)
        found = automatic_score(lesson.features) > cut
        self._accepted = lesson.features[lesson.changed]
        self._rejected = lesson.features[found & ~lesson.changed]
        confirmed = 1 + lesson.weights[found & lesson.changed].sum()
        against = lesson.weights[found != lesson.changed].sum()
        self.trust = float(confirmed / (confirmed + against)) ** 2
        self._calm = self._scores <= min(np.quantile(self._scores[self.known], 0.8), cut)
        weight = 0.05 + 0.2 * math.exp(-lesson.weights[~lesson.changed].sum())
        self._ground = self._draw(self._calm, False, 400, weight)

    def from_the_map(self) -> list[Lesson]:
        """What the automatic map says, wherever no mark of a like place says otherwise."""
        drawn = [self._unlike(self._ground, self._accepted, 0.6)]
        if (credit := self.trust if len(self._accepted) else 1) > 0.05:
            found = self._draw(self._scores > self._cut, True, 300, 0.5 * credit)
            # Without the ground just short of the threshold, regions would grow into it.
            rims = self._draw((self._scores <= self._cut) & ~self._calm, False, 200, self.trust / 7)
            # A find is false if it is near a rejected one, or much nearer than to any accepted one.
            rival = np.nan_to_num(0.7 * self._distance(found, self._accepted), posinf=0)
            distance = self._distance(found, self._rejected)
            found = replace(found, changed=distance > np.maximum(rival, 0.4))
            drawn += [found, self._unlike(rims, self._accepted, 0.3)]
        return drawn

    def from_votes(self, votes: Array) -> list[Lesson]:
        """The clear ones among `votes` on the samples, laid end to end."""
        changed = self._draw(self.known & (votes > 0.58), True, 330, 0.33)
        if len(self._accepted):  # What looks like an accepted change ranks above the rest.
            doubt = np.interp(self._distance(changed, self._accepted), (0.3, 1), (0, 0.4))
            changed = replace(changed, changed=1 - self.trust * doubt)
        return [self._draw(self.known & (votes < 0.42), False, 660, 0.67), changed]

    def _distance(self, drawn: Lesson, marked: Array) -> Array:
        """From each sample to the nearest of the `marked` features. Plain ground is at about 1."""
        if not len(marked) or not len(drawn.changed) or not len(self._ground.changed):
            return np.full(len(drawn.changed), np.inf)
        marked = marked[:: 1 + len(marked) // 300]
        distance, usual = (cdist(one.features, marked).min(1) for one in (drawn, self._ground))
        return distance / max(np.median(usual), 1)

    def _unlike(self, drawn: Lesson, marked: Array, nearness: float) -> Lesson:
        kept = self._distance(drawn, marked) > nearness
        return Lesson(drawn.features[kept], drawn.changed[kept], drawn.weights[kept])

    def _draw(self, where: Mask, changed: bool, count: int, weight: float) -> Lesson:
        """Up to `count` cells of the samples, among those that `where` picks."""
        # One fixed order, so that a small change of `where` changes few of the cells drawn.
        stride = round(0.618 * len(where))
        while math.gcd(stride, len(where)) != 1:
            stride += 1
        order = np.arange(len(where)) * stride % len(where)
        cells, parts, start = np.sort(order[where[order]][:count]), [], 0
        for sample in self._samples:
            inside = cells[(cells >= start) & (cells < start + sample.score.size)] - start
            parts.append(sample.features.reshape(len(sample.features), -1)[:, inside].T)
            start += sample.score.size
        weights = np.full(len(cells), weight / count)
        return Lesson(np.vstack(parts), np.full(len(cells), changed), weights)

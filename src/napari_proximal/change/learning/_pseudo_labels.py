"""Pseudo-labels: samples that nobody marked, labelled from the automatic map, then from votes."""

import math
from dataclasses import replace

import numpy as np

from napari_proximal._core import Array, Mask
from napari_proximal.change.learning._features import Samples, automatic_score, columns
from napari_proximal.change.learning._lesson import Lesson
from napari_proximal.change.learning._training_set import TrainingSet


class PseudoLabeller:
    """Draws from `samples`, in the light of a `lesson`.

    `trust` is the weight left to the automatic map: it falls with each mark against that map, and
    recovers with each change that is confirmed.
    """

    def __init__(self, lesson: Lesson, samples: Samples) -> None:
        cut = samples.cut
        self._samples, self._cut, self._scores = samples, cut, samples.scores
        self._planes = columns(samples.groups, lesson.groups)
        found = automatic_score(lesson.features, lesson.groups) > cut
        self._accepted = lesson.features[lesson.changed]
        self._rejected = lesson.features[found & ~lesson.changed]
        confirmed = 1 + lesson.weights[found & lesson.changed].sum()
        against = lesson.weights[found != lesson.changed].sum()
        self.trust = float(confirmed / (confirmed + against)) ** 2 * (1 - 0.9 * samples.doubt)
        self._calm = self._scores <= min(np.quantile(self._scores[samples.known], 0.8), cut)
        weight = 0.05 + 0.2 * math.exp(-lesson.weights[~lesson.changed].sum())
        self._ground = self._draw(self._calm, False, 400, weight)

    def from_the_map(self) -> list[TrainingSet]:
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

    def from_votes(self, votes: Array) -> list[TrainingSet]:
        """The clear ones among `votes` on the samples, laid end to end."""
        known = self._samples.known
        changed = self._draw(known & (votes > 0.58), True, 330, 0.33)
        if len(self._accepted):  # What looks like an accepted change ranks above the rest.
            doubt = np.interp(self._distance(changed, self._accepted), (0.3, 1), (0, 0.4))
            changed = replace(changed, changed=1 - self.trust * doubt)
        return [self._draw(known & (votes < 0.42), False, 660, 0.67), changed]

    def _distance(self, drawn: TrainingSet, marked: Array) -> Array:
        """From each sample to the nearest of the `marked` features. Plain ground is at about 1."""
        if not len(marked) or not len(drawn.changed) or not len(self._ground.changed):
            return np.full(len(drawn.changed), np.inf)
        marked = marked[:: 1 + len(marked) // 300]
        distance, usual = (nearest(one.features, marked) for one in (drawn, self._ground))
        return distance / max(np.median(usual), 1)

    def _unlike(self, drawn: TrainingSet, marked: Array, nearness: float) -> TrainingSet:
        return drawn.only(self._distance(drawn, marked) > nearness)

    def _draw(self, where: Mask, changed: bool, count: int, weight: float) -> TrainingSet:
        features = self._samples.draw(where, count)[:, self._planes]
        ones = np.ones(len(features))
        return TrainingSet(features, ones == changed, ones * weight / count)


def nearest(features: Array, others: Array) -> Array:
    """The distance from each row of `features` to the nearest row of `others`."""
    a, b = features.astype(np.float64), others.astype(np.float64)  # Exact, for 8-bit values.
    return np.sqrt(((b * b).sum(1) - 2 * a @ b.T).min(1) + (a * a).sum(1))

"""Pseudo-labels: samples that nobody marked, labelled from the automatic map, then from votes."""

import math
from dataclasses import replace

import numpy as np

from napari_proximal._core import Array, Mask
from napari_proximal.change.learning._features import Samples, automatic_score, columns
from napari_proximal.change.learning._lesson import Lesson
from napari_proximal.change.learning._training_set import TrainingSet

# scripts/fit_learning.py tries these. Distances are those of `_distance`.
_LIKE_ACCEPTED, _LIKE_REJECTED = 0.75, 0.39
# A detection is false if it is this much nearer to a rejected than to an accepted one.
_DISTANCE_RATIO = 0.5
# Beside a weight of a half for each label of the marks.
_UNCHANGED_WEIGHT, _CHANGED_WEIGHT, _RIM_WEIGHT = 0.04, 0.55, 0.25
_CHANGED_FROM, _UNCHANGED_UP_TO = 0.62, 0.5  # Votes.
_HARD_NEGATIVES = 0.35  # The share of the negatives' weight that hard ones come to take.


class PseudoLabeller:
    """Draws from `samples`, in the light of a `lesson`.

    `trust` is the weight left to the automatic map: it falls with each mark against that map, and
    recovers with each change that is confirmed. `miss_rate` goes from 0 to 1 as the marked changes
    prove to score no higher than any ground, so that a low score does not show what is unchanged.
    """

    def __init__(self, lesson: Lesson, samples: Samples) -> None:
        self._samples, self._cut, self._scores = samples, samples.cut, samples.scores
        self._planes = columns(samples.groups, lesson.groups)
        scores, known = automatic_score(lesson.features, lesson.groups), self._scores[samples.known]
        found, changed, weights = scores > self._cut, lesson.changed, lesson.weights
        self._accepted, self._rejected = lesson.features[changed], lesson.features[found & ~changed]
        # The first marks fall on the map's errors, so a few must not cancel its weight.
        confirmed = 1 + 4 * (1 - samples.doubt) + weights[found & changed].sum()
        against = weights[found != changed].sum()
        self.trust = float(confirmed / (confirmed + against)) ** 2 * (1 - 0.9 * samples.doubt)

        ranked = np.sort(known[:: 1 + len(known) // 10_000])
        ranks = np.searchsorted(ranked, scores[changed] + 0.002) / len(ranked)
        # As if two dabs had already fallen where the map expects changes.
        rank = np.average([*ranks, 0.9 - samples.doubt / 2], weights=[*weights[changed], 2])
        limits = np.add((0.5, 0.65), 0.2 * samples.doubt)
        self.miss_rate = float(np.interp(rank, limits, (1, 0))) if changed.any() else 0.0

        # With few marks, the ground that gets some votes may still be the rest of the changes.
        self._hard = (_HARD_NEGATIVES + self.miss_rate / 4) * float(
            np.interp(weights.sum(), (5, 12), (0, 1))
        )
        # With many marks, the rims of objects are among them and need less help.
        self.rim_help = float(np.interp(weights.sum(), (10, 20), (1, 0.5)))

        self._is_low = self._scores <= min(np.quantile(ranked, 0.8), self._cut)
        weight = _UNCHANGED_WEIGHT * (1 + self.miss_rate) + 0.15 * math.exp(
            -weights[~changed].sum()
        )
        self._ground = self._draw(self._is_low, False, 400, weight)

    def from_the_map(self) -> list[TrainingSet]:
        """What the automatic map says, wherever no mark of a like place says otherwise."""
        miss_rate, is_high = self.miss_rate, self._samples.known & ~self._is_low
        # If the map misses the marks, high scores are as likely unchanged as low ones.
        others = self._draw(is_high, False, round(250 * miss_rate), miss_rate / 10)
        nearness = _LIKE_ACCEPTED + 0.1 * miss_rate * self.rim_help
        drawn = [self._unlike(one, self._accepted, nearness) for one in (self._ground, others)]
        if (credit := self.trust**0.75 * (1 - miss_rate) if len(self._accepted) else 1) > 0.05:
            count = round(300 * (1 - miss_rate))
            found = self._draw(self._scores > self._cut, True, count, _CHANGED_WEIGHT * credit)
            # Without the ground just short of the threshold, regions would grow into it.
            is_short = (self._scores <= self._cut) & is_high
            rims = self._draw(is_short, False, 200, _RIM_WEIGHT * self.trust)
            # A detection is false if near a rejected one, or much nearer than to any accepted one.
            relative = np.nan_to_num(
                _DISTANCE_RATIO * self._distance(found, self._accepted), posinf=0
            )
            distance = self._distance(found, self._rejected)
            margin = distance - np.maximum(relative, _LIKE_REJECTED)
            found = replace(found, changed=np.clip(0.5 + margin / 0.25, 0, 1))
            drawn += [found, self._unlike(rims, self._accepted, 0.3)]
        return drawn

    def from_votes(self, votes: Array) -> list[TrainingSet]:
        """The clear ones among `votes` on the samples, laid end to end."""
        known = self._samples.known
        changed = self._draw(known & (votes > _CHANGED_FROM), True, 330, 0.3)
        if len(self._accepted):  # What looks like an accepted change ranks above the rest.
            doubt = np.interp(self._distance(changed, self._accepted), (0.3, 1), (0, 0.4))
            changed = replace(changed, changed=1 - self.trust * doubt)
        is_unchanged = known & (votes < _UNCHANGED_UP_TO)
        drawn = [self._draw(is_unchanged, False, 500, 0.6 * (1 - self._hard)), changed]
        if self._hard:  # An even draw holds few of the places that could be taken for changes.
            drawn.append(self._draw(is_unchanged & (votes > 0.15), False, 300, 0.6 * self._hard))
        return drawn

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
        return TrainingSet(features, ones == changed, ones * weight / max(count, 1))


def nearest(features: Array, others: Array) -> Array:
    """The distance from each row of `features` to the nearest row of `others`."""
    a, b = features.astype(np.float64), others.astype(np.float64)  # Exact, for 8-bit values.
    return np.sqrt(((b * b).sum(1) - 2 * a @ b.T).min(1) + (a * a).sum(1))

"""Learning from marks.

A first forest learns from the marks, and from the automatic map where marks are still few. Its
votes on samples of the scene are smoothed along edges. A second forest then learns from the marks
and from the clear votes, which carries a dab at the middle of an object out to its rim.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from napari_proximal._core.types import Array, Mask
from napari_proximal.change._features import automatic_score, guide
from napari_proximal.change._filters import double, smooth, spread
from napari_proximal.change._forest import Forest
from napari_proximal.change._lesson import Lesson
from napari_proximal.change._regions import CHANGED, UNCHANGED
from napari_proximal.change._ticks import Tick

REACH = 96  # Pixels beyond which the smoothing of votes has no say.
_DAB = 35  # The cells under one dab of a brush. Weights are counted in dabs.
_MOST_SAMPLES = 1800
_TREES = 32


@dataclass(frozen=True)
class Sample:
    """A part of the scene, in cells: its features, and its automatic score (NaN if it has none)."""

    features: Array
    score: Array


@dataclass(frozen=True)
class Classifier:
    """`date` is the one whose edges the changes follow.

    `trust` is the say left to the automatic score, and `cut` is that score's threshold.
    """

    forest: Forest
    date: int
    trust: float
    cut: float

    def score(self, features: Array, automatic: Array, marks: Array | None, tick: Tick) -> Array:
        """The score of a window, on the automatic score's scale: `cut` divides the classes."""
        votes = smooth(spread(self.forest(features, tick), guide(features, self.date)), 0.5)
        logits = _logit(double(votes, automatic.shape))
        share = self.trust / 2
        prior = 1.5 * np.tanh(2 * (_logit(automatic) - _logit(self.cut)))
        logits = (1 - share) * logits + share * prior
        score = (1 / (1 + np.exp(-logits - _logit(self.cut)))).astype(automatic.dtype)
        if marks is not None:
            marked = (marks > 0) & ~np.isnan(score)
            score[marked] = marks[marked] == CHANGED
        return score


def study(
    marks: Array, features_at: Callable[[Array, Array], Array], applied: Lesson | None
) -> Lesson | None:
    """The samples under `marks`, after those `applied`. `features_at` reads (rows, columns)."""
    lessons = [] if applied is None else [applied]
    for label in (UNCHANGED, CHANGED):
        rows, columns, weights = _marked_cells(marks, label)
        if len(rows):
            changed = np.full(len(rows), label == CHANGED)
            lessons.append(Lesson(features_at(rows, columns).T, changed, weights))
    return Lesson.joined(lessons) if lessons else None


def teach(lesson: Lesson, samples: list[Sample], cut: float, tick: Tick) -> Classifier:
    """Fit a classifier for the scene that `samples` stand for."""
    dabs = [lesson.weights[lesson.changed == kind].sum() for kind in (False, True)]
    # The automatic map loses its say as marks contradict it, and as both classes get marks.
    against = lesson.weights[(automatic_score(lesson.features) > cut) != lesson.changed].sum()
    trust = math.exp(-against / 4 - min(dabs))
    weights = lesson.weights / (2 * np.where(lesson.changed, dabs[1], dabs[0]))
    marked = Lesson(lesson.features, lesson.changed, weights)

    scores = np.concatenate([sample.score.ravel() for sample in samples])
    known = ~np.isnan(scores)
    calm = scores <= min(np.quantile(scores[known], 0.8), cut)
    ground = _draw(samples, calm, 0, 400, 0.05 + 0.2 * math.exp(-dabs[0]))
    rejected, accepted = (lesson.features[lesson.changed == kind] for kind in (False, True))
    guesses = [_without(ground, _resemble(ground, accepted, ground, 0.6))]
    if (credit := trust if dabs[1] else 1) > 0.1:
        found = _draw(samples, scores > cut, 1.0, 150, 0.3 * credit)
        if dabs[1]:  # What looks like an accepted change ranks above the map's other finds.
            shares = np.where(_resemble(found, accepted, ground, 0.4), 1, 0.6)
            found = replace(found, changed=shares)
        guesses.append(_without(found, _resemble(found, rejected, ground, 0.4)))
    first = Forest.grow(Lesson.joined([marked, *guesses]), _TREES, tick)

    raw = [first(sample.features, tick) for sample in samples]
    options = [
        np.concatenate(
            [spread(v, guide(s.features, date)).ravel() for v, s in zip(raw, samples, strict=True)]
        )
        for date in (0, 1)
    ]
    flat = np.concatenate([votes.ravel() for votes in raw])
    date = int(np.argmin([np.mean((option - flat)[known] ** 2) for option in options]))
    votes = options[date]
    guesses = [
        _draw(samples, known & (votes < 0.42), 0, 660, 0.67),
        _draw(samples, known & (votes > 0.58), 1 - trust * (1 - votes), 330, 0.33),
    ]
    second = Forest.grow(Lesson.joined([marked, *guesses]), _TREES, tick)
    return Classifier(second, date, trust, cut)


def _resemble(guess: Lesson, marked: Array, ground: Lesson, nearness: float) -> Mask:
    """The guessed samples that look like any of the `marked` features.

    Alike means nearer to one than `nearness` times the usual distance of plain `ground`.
    """
    if not len(marked) or not len(guess.changed) or not len(ground.changed):
        return np.zeros(len(guess.changed), bool)
    marked = marked[:: 1 + len(marked) // 300]
    distance, usual = (cdist(one.features, marked).min(1) for one in (guess, ground))
    return distance <= nearness * np.median(usual)


def _without(guess: Lesson, dropped: Mask) -> Lesson:
    return Lesson(guess.features[~dropped], guess.changed[~dropped], guess.weights[~dropped])


def _logit(share: Array | float) -> Array:
    clipped = np.clip(np.float32(share), 0.002, 0.998)
    return np.log(clipped / (1 - clipped))


def _marked_cells(marks: Array, label: int) -> tuple[Array, Array, Array]:
    """Cells under marks of one class, and weights by which no large stroke drowns the others."""
    rows, columns = (index // 2 for index in np.nonzero(marks == label))
    if not len(rows):
        return rows, columns, np.zeros(0)
    top, left = rows.min(), columns.min()
    cells = np.zeros((rows.max() - top + 1, columns.max() - left + 1), bool)
    cells[rows - top, columns - left] = True
    rows, columns = np.nonzero(cells)
    strokes = ndimage.label(cells, np.ones((3, 3)))[0][rows, columns]
    sizes = np.bincount(strokes)[strokes]
    weights = np.minimum(sizes, 2 * _DAB) / (_DAB * sizes)
    # Each cell is kept with a chance that follows its weight.
    chance = np.minimum(weights * min(_MOST_SAMPLES / 2 / weights.sum(), 4 * _DAB), 1)
    kept = np.random.default_rng(0).random(len(rows)) < chance
    return rows[kept] + top, columns[kept] + left, (weights / chance)[kept]


def _draw(
    samples: list[Sample], where: Array, changed: Array | float, count: int, weight: float
) -> Lesson:
    """Up to `count` cells of the samples, laid end to end, among those that `where` picks.

    `changed` is the share of the votes that they are to get.
    """
    # One fixed order, so that a small change of `where` changes few of the cells drawn.
    stride = round(0.618 * len(where))
    while math.gcd(stride, len(where)) != 1:
        stride += 1
    order = np.arange(len(where)) * stride % len(where)
    cells, parts, start = np.sort(order[where[order]][:count]), [], 0
    for sample in samples:
        inside = cells[(cells >= start) & (cells < start + sample.score.size)] - start
        parts.append(sample.features.reshape(len(sample.features), -1)[:, inside].T)
        start += sample.score.size
    shares = np.broadcast_to(changed, where.shape)[cells]
    return Lesson(np.vstack(parts), shares, np.full(len(cells), weight / count))

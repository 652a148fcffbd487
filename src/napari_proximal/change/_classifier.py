"""Learning from marks.

A first forest learns from the marks, and from the automatic map where marks are still few. Its
votes on samples of the scene are smoothed along edges. A second forest then learns from the marks
and from the clear votes, which carries a dab at the middle of an object out to its rim.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from napari_proximal._core.types import Array
from napari_proximal.change._features import automatic_score, guide
from napari_proximal.change._filters import double, smooth, spread
from napari_proximal.change._forest import Forest
from napari_proximal.change._lesson import Lesson
from napari_proximal.change._regions import CHANGED, UNCHANGED
from napari_proximal.change._ticks import Tick

REACH = 96  # Pixels beyond which the smoothing of votes has no say.
_DAB = 35  # The cells under one dab of a brush. Weights are counted in dabs.
_MOST_SAMPLES = 1800
_MAJORITY = 0.47  # Smoothing wears small changes down, so a little under half the votes will do.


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
        logits = _logit(double(votes, automatic.shape)) - _logit(_MAJORITY)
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
    ground = _draw(samples, calm, False, 400, 0.05 + 0.2 * math.exp(-dabs[0]))
    guesses = [_unless_contradicted(ground, lesson, ground, 0.6)]
    if (credit := trust if dabs[1] else 1) > 0.1:
        found = _draw(samples, scores > cut, True, 150, 0.3 * credit)
        guesses.append(_unless_contradicted(found, lesson, ground, 0.4))
    first = Forest.grow(Lesson.joined([marked, *guesses]), 16, tick)

    raw = [first(sample.features, tick) for sample in samples]
    options = [
        np.concatenate(
            [spread(v, guide(s.features, date)).ravel() for v, s in zip(raw, samples, strict=True)]
        )
        for date in (0, 1)
    ]
    flat = np.concatenate([votes.ravel() for votes in raw])
    date = int(np.argmin([np.mean((option - flat)[known] ** 2) for option in options]))
    guesses = [
        _draw(samples, known & (options[date] < 0.42), False, 660, 0.67),
        _draw(samples, known & (options[date] > 0.58), True, 330, 0.33),
    ]
    return Classifier(Forest.grow(Lesson.joined([marked, *guesses]), 32, tick), date, trust, cut)


def _unless_contradicted(guess: Lesson, lesson: Lesson, ground: Lesson, nearness: float) -> Lesson:
    """Drop guessed samples that look like marks of the other class.

    Alike means nearer to such a mark than `nearness` times the usual distance of plain `ground`.
    """
    opposed = lesson.features[lesson.changed != guess.changed.any()]
    if not len(opposed) or not len(guess.changed) or not len(ground.changed):
        return guess
    opposed = opposed[:: 1 + len(opposed) // 300]
    distance, usual = (cdist(one.features, opposed).min(1) for one in (guess, ground))
    kept = distance > nearness * np.median(usual)
    return Lesson(guess.features[kept], guess.changed[kept], guess.weights[kept])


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


def _draw(samples: list[Sample], where: Array, changed: bool, count: int, weight: float) -> Lesson:
    """Up to `count` cells of the samples, laid end to end, among those that `where` picks."""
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
    return Lesson(
        np.vstack(parts), np.full(len(cells), changed), np.full(len(cells), weight / count)
    )

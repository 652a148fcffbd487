"""Learning from marks.

A first forest learns from the marks, and from the automatic map as far as they bear it out. Its
votes on samples of the scene are smoothed along edges. A second forest then learns from the marks
and from the clear votes, which carries a dab at the middle of an object out to its rim.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array
from napari_proximal.change._filters import double, smooth, spread
from napari_proximal.change._ticks import Tick
from napari_proximal.change.learning._features import guide
from napari_proximal.change.learning._forest import Forest
from napari_proximal.change.learning._lesson import Lesson
from napari_proximal.change.learning._pseudo_labels import PseudoLabeller, Sample
from napari_proximal.change.review import CHANGED, UNCHANGED

REACH = 96  # Pixels beyond which the smoothing of votes has no effect.
_DAB = 35  # The cells under one dab of a brush. Weights are counted in dabs.
_MOST_SAMPLES = 1800
_TREES = 48


@dataclass(frozen=True)
class Classifier:
    """`date` is the one whose edges the changes follow.

    `trust` is the weight left to the automatic score, and `cut` is that score's threshold.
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
    labeller = PseudoLabeller(lesson, samples, cut)
    totals = np.bincount(lesson.changed, lesson.weights, minlength=2)
    marked = replace(lesson, weights=lesson.weights / (2 * totals[lesson.changed.astype(int)]))
    first = Forest.grow(Lesson.joined([marked, *labeller.from_the_map()]), _TREES, tick)

    raw = [first(sample.features, tick) for sample in samples]
    options = [
        np.concatenate(
            [spread(v, guide(s.features, date)).ravel() for v, s in zip(raw, samples, strict=True)]
        )
        for date in (0, 1)
    ]
    flat = np.concatenate([votes.ravel() for votes in raw])
    date = int(np.argmin([np.mean((option - flat)[labeller.known] ** 2) for option in options]))
    second = Forest.grow(Lesson.joined([marked, *labeller.from_votes(options[date])]), _TREES, tick)
    return Classifier(second, date, labeller.trust, cut)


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

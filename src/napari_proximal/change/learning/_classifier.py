"""Learning from marks.

A first forest learns from the marks, and from the automatic map as far as they bear it out. Its
votes on samples of the scene are smoothed along edges. A second forest then learns from the marks
and from the clear votes, which carries a dab at the middle of an object out to its rim.

The constants of this package were chosen on AirChange and LEVIR-CD, with simulated operators.
scripts/fit_learning.py measures what a change of the named ones would gain.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.special import expit

from napari_proximal._core import Array, Mask
from napari_proximal.change._filters import double, halve, smooth
from napari_proximal.change._ticks import Tick
from napari_proximal.change.evidence import otsu
from napari_proximal.change.learning import _nearness
from napari_proximal.change.learning._features import (
    LOOKS,
    Groups,
    Guide,
    Samples,
    columns,
    contrasts,
)
from napari_proximal.change.learning._forest import Forest
from napari_proximal.change.learning._lesson import Lesson
from napari_proximal.change.learning._pseudo_labels import PseudoLabeller, nearest
from napari_proximal.change.learning._training_set import TrainingSet, joined
from napari_proximal.change.learning._transfer import ground_of
from napari_proximal.change.review import CHANGED, UNCLASSIFIED

# Pixels beyond which neither the smoothing of votes nor a mark has any effect.
REACH = 96 + 2 * _nearness.REACH
_DAB = 35  # The cells under one dab of a brush. Weights are counted in dabs.
_MOST_SAMPLES = 1800
_FIRST_TREES, _TREES, _FEW_TREES = 32, 48, 16
_PRIOR = 0.7  # The weight of a wholly trusted automatic score, beside the votes.
_NEAR_MARK_LOGIT = 0.9  # The logit that a marked change adds to its surroundings, at the least.
_PRIOR_SHIFT = 0.8  # The correction of the prior where changes cover 4.5% of the ground.
_ONE_DATE_WEIGHT = 0.55  # Of one date's own votes, if dabs are few and the map misses them.


@dataclass(frozen=True)
class Classifier:
    """It reads features in `groups`. `guide` smooths its votes.

    `trust` is the weight left to the automatic score, and `cut` is that score's threshold.
    `prior_shift` is the logit taken from every vote, as changes are rarer than among the samples.
    `classes` tells each class of change from the others; a lone class has no forest.
    """

    forest: Forest
    groups: Groups
    guide: Guide
    trust: float
    cut: float
    prior_shift: float
    classes: dict[int, Forest | None]

    @property
    def only_class(self) -> int | None:
        return next(iter(self.classes)) if len(self.classes) == 1 else None

    def score(self, features: Array, automatic: Array, marks: Array | None, tick: Tick) -> Array:
        """The score of a window, on the automatic score's scale: `cut` divides the classes."""
        cells = halve(np.nan_to_num(automatic, nan=self.cut).astype(np.float32, copy=False))
        prior = 3 * np.clip(_logit(cells) - _logit(self.cut), -0.7, 0.6)
        votes = _logit(self._votes(self.forest, features, tick))
        logits = votes + _PRIOR * self.trust * (prior - votes)
        if marks is not None:
            self._raise_near_marks(features, logits, marks >= CHANGED)
        logits = double(logits + (_logit(self.cut) - self.prior_shift), automatic.shape)
        score = expit(logits, out=logits).astype(automatic.dtype, copy=False)
        score[np.isnan(automatic)] = np.nan
        if marks is not None:
            marked = (marks > 0) & ~np.isnan(score)
            score[marked] = marks[marked] >= CHANGED
        return score

    def _raise_near_marks(self, features: Array, logits: Array, marked: Mask) -> None:
        """Raise `logits` around marked changes: a mark applies to its object, up to the edges."""
        if not marked.any():
            return
        spans, reach = [np.flatnonzero(marked.any(axis)) // 2 for axis in (1, 0)], _nearness.REACH
        box = tuple(slice(max(span[0] - reach, 0), span[-1] + reach) for span in spans)
        cells = halve(marked[tuple(slice(2 * s.start, 2 * s.stop) for s in box)].astype(np.float32))
        near = _nearness.nearness(cells > 0, contrasts(features[:, *box], self.groups), logits[box])
        # Changes are not rare beside a change. A kind of object has its outline from the votes.
        strength = min(_NEAR_MARK_LOGIT + 1.5 * self.prior_shift, 1.75) * (
            1 - 0.8 * self.guide.alone
        )
        logits[box] += strength * near**0.65

    def likeliest(self, features: Array, shape: tuple[int, ...], tick: Tick) -> Array:
        """The class that each pixel of a window would have, were it changed."""
        classes, most = np.empty(shape, np.uint8), np.full(shape, -1, np.float32)
        for mark, forest in self.classes.items():
            assert forest is not None
            votes = double(self._votes(forest, features, tick), shape)
            classes[votes > most] = mark
            np.maximum(most, votes, out=most)
        return classes

    def _votes(self, forest: Forest, features: Array, tick: Tick) -> Array:
        return smooth(self.guide(forest(features, tick), features, self.groups), 0.5)


def study(
    marks: Array, features_at: Callable[[Array, Array], Array], samples: Samples
) -> Lesson | None:
    """The samples under `marks`, if any. `features_at` reads cells by their rows and columns."""
    places = np.nonzero(marks)
    values = marks[places]
    labels, parts = np.unique(values), []
    for label in labels:
        rows, across, weights = _marked_cells(*(index[values == label] // 2 for index in places))
        changed = np.full(len(rows), label >= CHANGED)
        parts.append(TrainingSet(features_at(rows, across).T, changed, weights))
    if not parts:
        return None
    each = np.repeat(labels, [len(part.weights) for part in parts])
    return Lesson(
        **vars(joined(parts)), marks=each, groups=samples.groups, ground=ground_of(samples)
    )


def teach(
    lesson: Lesson, samples: Samples, density: float, unclassified: bool, tick: Tick
) -> Classifier:
    """Fit a classifier for the scene that `samples` stand for.

    `density` counts the strokes on changes in this scene, for each screenful of it.
    """
    lesson = lesson.within(samples.groups)
    labeller = PseudoLabeller(lesson, samples)
    planes, marked = columns(samples.groups, lesson.groups), _balanced(lesson, lesson.changed)
    taught = joined([marked, *labeller.from_the_map()])
    guide, votes = _first_votes(taught, lesson, samples, labeller, tick)
    second = Forest.grow(joined([marked, *labeller.from_votes(votes)]), planes, _TREES, tick)
    prior_shift = _prior_shift(float(np.mean(votes[samples.known] > 0.69)), density, labeller.trust)
    classes = _class_forests(
        lesson, samples, samples.known & (votes > 0.5) if unclassified else None, tick
    )
    return Classifier(
        second, samples.groups, guide, labeller.trust, samples.cut, prior_shift, classes
    )


def _first_votes(
    taught: TrainingSet, lesson: Lesson, samples: Samples, labeller: PseudoLabeller, tick: Tick
) -> tuple[Guide, Array]:
    """The edges that the changes follow, and smooth votes on the samples, end to end."""
    planes, known = columns(samples.groups, lesson.groups), samples.known

    def vote(names: Iterable[str], trees: int) -> list[Array]:
        # Wide features would only learn that a dab lies at the middle of its object.
        read = columns(lesson.groups, names)
        read = read[samples.local[planes[read]]]
        narrowed = replace(taught, features=taught.features[:, read])
        forest = Forest.grow(narrowed, planes[read], trees, tick)
        return [forest(part, tick) for part in samples.parts]

    def along(guide: Guide, raw: list[Array]) -> Array:
        parts = zip(raw, samples.parts, strict=True)
        return _end_to_end(guide(votes, part, samples.groups) for votes, part in parts)

    raw = vote(lesson.groups, _FIRST_TREES)
    if not labeller.miss_rate:
        return Guide(), along(Guide(), raw)

    # If the map misses the marks, a change is a kind of object that one date shows. That date alone
    # picks out less ground like the marks. While dabs are few, the later date is the likelier.
    guides = [Guide(date, labeller.miss_rate) for date in (0, 1)]
    options = [along(guide, raw) for guide in guides]
    misfits = [np.mean((option - _end_to_end(raw))[known] ** 2) for option in options]
    one_date = [vote([name], _FEW_TREES) for name in LOOKS]
    shares = [_end_to_end(votes)[known].mean() for votes in one_date]
    dabs = max(lesson.weights[lesson.changed].sum(), 1)
    date = int(misfits[0] * shares[0] > misfits[1] * shares[1] * math.exp(-0.4 / dabs))
    # Few marks on both dates would also tie the object to what it happened to replace.
    guide, weight = guides[date], _ONE_DATE_WEIGHT * labeller.miss_rate * max(1 - dabs / 15, 0)
    votes = (
        (1 - weight) * options[date] ** 0.2 + weight * along(guide, one_date[date]) ** 0.2
    ) ** 5
    # The rest of each marked object was among the unchanged samples, and gets few votes. They
    # still stand apart from those of other ground. The root evens out their spreads.
    root = otsu(np.sqrt(votes[known][:: 1 + len(votes) // 20_000]), least=0.1)[0]
    shift = labeller.miss_rate * labeller.rim_help * _logit(min((root or 1) ** 2, 0.5))
    return guide, 1 / (1 + np.exp(shift - _logit(votes)))


def _end_to_end(planes: Iterable[Array]) -> Array:
    return np.concatenate([plane.ravel() for plane in planes])


def _prior_shift(share: float, density: float, trust: float) -> float:
    """A correction of the prior (Saerens and others 2002), for changes that cover a `share`.

    It comes in as marks fill the scene: until then, a find that nobody marked may not have been
    seen. Marks against the map earn it little `trust`: those mend errors and list no changes.
    """
    correction = np.clip(_PRIOR_SHIFT - 0.75 * math.log((share + 1e-4) / 0.045), 0, 1.9)
    return float(correction * (0.5 + 1.1 * trust) * np.interp(density, (2, 7.5), (0, 1)))


def _class_forests(
    lesson: Lesson, samples: Samples, found: Mask | None, tick: Tick
) -> dict[int, Forest | None]:
    """Those of the cells `found` that are like no marked change stand for the unclassified."""
    planes, is_named = columns(samples.groups, lesson.groups), lesson.marks != UNCLASSIFIED
    changes, marks = lesson.only(lesson.changed & is_named), lesson.marks[lesson.changed & is_named]
    if not len(marks):
        return {CHANGED if found is None else UNCLASSIFIED: None}
    if found is not None:
        finds, ground = (samples.draw(where, 400)[:, planes] for where in (found, samples.known))
        usual = np.median(nearest(ground, changes.features))
        unlike = finds[nearest(finds, changes.features) > 0.75 * usual]
        ones = np.ones(len(unlike))
        changes = joined([changes, TrainingSet(unlike, ones > 0, ones)])
        marks = np.r_[marks, np.full(len(unlike), UNCLASSIFIED, np.uint8)]
    if len(classes := np.unique(marks).tolist()) == 1:
        return {classes[0]: None}
    changes = _balanced(changes, marks)
    return {
        mark: Forest.grow(replace(changes, changed=marks == mark), planes, _FEW_TREES, tick)
        for mark in classes
    }


def _balanced(samples: TrainingSet, labels: Array) -> TrainingSet:
    """With a weight of a half for each label."""
    totals = np.bincount(labels, samples.weights)[labels.astype(int)]
    return TrainingSet(samples.features, samples.changed, samples.weights / (2 * totals))


def _logit(share: Array | float) -> Array:
    clipped = np.clip(np.float32(share), 0.002, 0.998)
    return np.log(clipped / (1 - clipped))


def _marked_cells(rows: Array, columns: Array) -> tuple[Array, Array, Array]:
    """Cells under marks of one class, and weights by which no large stroke drowns the others."""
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

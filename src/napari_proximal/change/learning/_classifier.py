"""Learning from marks.

The candidates are blended, and raised or lowered near marks. Dabs often lie only where the map was
wrong, so a last forest also learns from the blend's plain cases, and the two share the score.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array
from napari_proximal.change._filters import double, halve, spread
from napari_proximal.change._ticks import Tick
from napari_proximal.change.learning import _nearness
from napari_proximal.change.learning._candidates import CANDIDATES, Voter, logit, try_candidates
from napari_proximal.change.learning._features import (
    Groups,
    Samples,
    cell_scores,
    columns,
    contrasts,
    edge_links,
)
from napari_proximal.change.learning._forest import Forest
from napari_proximal.change.learning._lesson import Lesson
from napari_proximal.change.learning._training_set import joined, labelled
from napari_proximal.change.learning._traits import Traits, traits_of
from napari_proximal.change.learning._weighing import PLANES, Blend, weigh
from napari_proximal.change.review import CHANGED, UNCHANGED, UNCLASSIFIED

# Pixels beyond which neither the smoothing of votes nor a mark has any effect.
REACH = 128 + 2 * _nearness.REACH
_AUTOMATIC = [PLANES.index(name) for name in ("automatic", "outlines")]
_TREES, _CLASS_TREES = 48, 32
_LAST_FOREST = 1 / 3  # Its share of the score.
_DETAIL = 0.5  # The share of the automatic map's fine detail that smoothed votes get back.
_CLEAR = 0.2  # The logit beyond which the blend is taken for a label.
_UNLIKE = 0.5  # The cosine between the ways in which two places differ from ordinary ground.


@dataclass(frozen=True)
class Candidates:
    """They read features in `groups`. `cut` is where the marks put the automatic threshold."""

    voters: dict[str, Voter]
    groups: Groups
    cut: float

    @property
    def lead(self) -> int | None:
        """The date that shows the change, once one is marked."""
        return self.voters["object"].lead if "object" in self.voters else None

    def planes(self, features: Array, scores: Array, tick: Tick) -> Array:
        """What a blend weighs, given the automatic `scores` of the cells. Nearness is left at 0."""
        planes = np.zeros((len(PLANES), *scores.shape), np.float32)
        planes[_AUTOMATIC] = self.automatic(scores)
        leads = {voter.lead for voter in self.voters.values()}
        links = {lead: edge_links(features, self.groups, lead) for lead in leads}
        for name, (forest, lead) in self.voters.items():
            votes = spread(forest(features, tick), links[lead])
            planes[PLANES.index(name)] = logit(votes, 0.005)
        planes[PLANES.index("kept")] = planes[PLANES.index("corrected")].clip(0, 2)
        return planes

    def automatic(self, scores: Array) -> Array:
        """The scores as logits on a forest's scale, and the outlines: near 1 inside, -1 outside."""
        logits = logit(np.where(np.isnan(scores), self.cut, scores), 0.002)
        margins = 2 * np.clip(logits - logit(self.cut, 0.002), -1.5, 1.5)
        return np.stack([margins, np.tanh(8 * margins)])

    def add_nearness(self, planes: Array, features: Array, marks: Array, blend: Blend) -> None:
        """To changed `marks` and, negated, to unchanged ones. Both stop at the blend's edges."""
        costs = _nearness.costs(contrasts(features, self.groups), blend.logits(planes))
        changed, unchanged = (
            halve(one.astype(np.float32)) for one in (marks >= CHANGED, marks == UNCHANGED)
        )
        planes[-2] = _nearness.nearness(changed, unchanged > changed, costs)
        planes[-1] = -_nearness.nearness(unchanged, changed > unchanged, costs)


@dataclass(frozen=True)
class Classifier:
    """`forest` has learnt from the `blend` of the `candidates`, which were weighed by `traits`.

    `classes` tells each class of change from the others; a lone class has no forest. `first` has
    the features and the candidates' planes of the first sample, which is all of a small pair.
    `threshold` is that of the automatic map, before any mark.
    """

    candidates: Candidates
    blend: Blend
    forest: Forest
    traits: Traits
    classes: dict[int, Forest | None]
    first: tuple[Array, Array]
    threshold: float

    @property
    def only_class(self) -> int | None:
        return next(iter(self.classes)) if len(self.classes) == 1 else None

    def planes(self, features: Array, automatic: Array, marks: Array | None, tick: Tick) -> Array:
        """What the blend weighs, on a window."""
        sample, planes = self.first
        if features is not sample:
            planes = self.candidates.planes(features, cell_scores(automatic), tick)
            if marks is not None and marks.any():
                self.candidates.add_nearness(planes, features, marks, self.blend)
        return planes

    def score(self, features: Array, automatic: Array, marks: Array | None, tick: Tick) -> Array:
        """The score of a window, on the automatic score's scale: they share their threshold."""
        candidates, planes = self.candidates, self.planes(features, automatic, marks, tick)
        links = edge_links(features, candidates.groups, candidates.lead)
        last = logit(spread(self.forest(features, tick), links))
        cells = (1 - _LAST_FOREST) * self.blend.logits(planes) + _LAST_FOREST * last
        # The automatic map's part is taken from its pixels, whose edges are finer than a cell.
        weights = (1 - _LAST_FOREST) * self.blend.weights[_AUTOMATIC].astype(np.float32)
        detail = np.float32(_DETAIL * self.blend.weights[:2].sum())  # As far as it is believed.
        cells -= np.einsum("k,kij->ij", weights, planes[_AUTOMATIC])
        cells -= detail * spread(planes[0], links)
        weights[0] += detail
        logits = double(cells, automatic.shape)
        logits += np.einsum("k,kij->ij", weights, candidates.automatic(automatic))
        odds = (1 - self.threshold) / self.threshold
        score = (1 / (1 + odds * np.exp(-logits))).astype(automatic.dtype, copy=False)
        if marks is not None:
            marked = marks > 0
            score[marked] = marks[marked] >= CHANGED
        score[np.isnan(automatic)] = np.nan
        return score

    def likeliest(self, features: Array, shape: tuple[int, ...], tick: Tick) -> Array:
        """The class that each pixel of a window would have, were it changed."""
        classes, most = np.empty(shape, np.uint8), np.full(shape, -1, np.float32)
        links = edge_links(features, self.candidates.groups, None)
        for mark, forest in self.classes.items():
            assert forest is not None
            votes = double(spread(forest(features, tick), links), shape)
            classes[votes > most] = mark
            np.maximum(most, votes, out=most)
        return classes


def teach(
    lesson: Lesson,
    samples: Samples,
    marks: Array | None,
    unclassified: bool,
    tick: Tick,
    carried: int = 0,
    is_alike: bool = False,
) -> Classifier:
    """Fit a classifier for the scene that `samples` stand for, and that has these `marks`.

    Of the lesson's strokes on changes, `carried` come from another pair, which `is_alike` or not.
    """
    lesson = lesson.within(samples.groups)
    trial = try_candidates(lesson, samples, tick)
    here = [None if marks is None else marks[box] for box in samples.boxes]
    strokes = sum(ndimage.label(one >= CHANGED)[1] for one in here if one is not None)
    candidates = Candidates(trial.voters, samples.groups, trial.threshold)
    parts = zip(samples.parts, samples.part_scores, strict=True)
    planes = [candidates.planes(*part, tick) for part in parts]
    votes = np.hstack([one[: len(CANDIDATES)].reshape(len(CANDIDATES), -1) for one in planes])
    traits = traits_of(
        trial, votes[:, samples.places], samples.cut, strokes + is_alike * carried, carried
    )
    blend = weigh(traits)
    for own, features, marked in zip(planes, samples.parts, here, strict=True):
        if marked is not None and marked.any():
            candidates.add_nearness(own, features, marked, blend)
    # The ground that runs on from a rejection teaches what the rest of its kind looks like.
    logits = np.concatenate([(blend.logits(one) + one[-1]).ravel() for one in planes])
    forest = _last_forest(lesson, samples, logits, tick)
    classes = _class_forests(lesson, samples, unclassified, tick)
    first = samples.parts[0], planes[0]
    return Classifier(candidates, blend, forest, traits, classes, first, samples.cut)


def _last_forest(lesson: Lesson, samples: Samples, blend: Array, tick: Tick) -> Forest:
    """From the marks, and from pseudo-labels: the cells that the `blend` puts clearly on a side."""
    planes, calm = columns(samples.groups, lesson.groups), samples.known & (blend < -_CLEAR)
    # An even draw holds few of the places that could be taken for changes.
    near_misses = calm & (blend > np.quantile(np.r_[blend[calm][::7], -_CLEAR], 0.8))
    drawn = [
        labelled(samples.draw(where, 800)[:, planes], changed, weight)
        for where, changed, weight in (
            (samples.known & (blend > _CLEAR), True, 0.3),
            (calm, False, 0.4),
            (near_misses, False, 0.3),
        )
    ]
    taught, local = joined([lesson.balanced(), *drawn]), samples.local[planes]
    taught = replace(taught, features=taught.features[:, local])
    return Forest.grow(taught, planes[local], _TREES, tick)


def _class_forests(
    lesson: Lesson, samples: Samples, unclassified: bool, tick: Tick
) -> dict[int, Forest | None]:
    """If some may stay `unclassified`, the finds that are like no marked change stand for those."""
    is_named = lesson.changed & (lesson.marks != UNCLASSIFIED)
    changes, marks = lesson.only(is_named), lesson.marks[is_named]
    if not len(marks):
        return {UNCLASSIFIED if unclassified else CHANGED: None}
    planes = columns(samples.groups, lesson.groups)
    if unclassified:
        finds, _, anywhere = (one[:, planes] for one in samples.pseudo_labelled)
        usual = np.median(anywhere, axis=0)
        ways = [one - usual for one in (finds, changes.features)]
        found, marked = (one / np.linalg.norm(one, axis=1, keepdims=True).clip(1) for one in ways)
        unlike = finds[(found @ marked.T).max(axis=1) < _UNLIKE]
        changes = joined([changes, labelled(unlike, True, 1)])
        marks = np.r_[marks, np.full(len(unlike), UNCLASSIFIED, np.uint8)]
    if len(classes := np.unique(marks).tolist()) == 1:
        return {classes[0]: None}
    changes = replace(changes, weights=changes.weights / np.bincount(marks, changes.weights)[marks])
    return {
        mark: Forest.grow(replace(changes, changed=marks == mark), planes, _CLASS_TREES, tick)
        for mark in classes
    }

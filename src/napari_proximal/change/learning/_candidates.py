"""A few plain ways to map change from marks, each tried on the strokes that it was not shown."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import expit

from napari_proximal._core import Array, Mask
from napari_proximal.change._ticks import Tick
from napari_proximal.change.learning._features import LOOKS, Samples, automatic_score, columns
from napari_proximal.change.learning._forest import Forest
from napari_proximal.change.learning._lesson import Lesson
from napari_proximal.change.learning._training_set import TrainingSet, joined, labelled, nearest

# The automatic map with its threshold moved, and forests that learn from the marks and from:
# corrected: the automatic map, wherever no mark on like ground says otherwise;
# marks: any ground that is unlike the marked changes, as if it were unchanged;
# object: the same, on the one date that shows the change.
CANDIDATES = ("automatic", "corrected", "marks", "object")
_FOLDS, _TREES_A_FOLD = 4, 12
_COMPARED = 150  # Marked samples.
# Ratios of distances between features.
_UNLIKE, _ALIKE, _NEARER, _TWINS = 0.85, 0.7, 0.55, 0.35
_FADE = 0.6  # The range of such a ratio over which a find turns into a twin of a rejected one.
# In logits: how far a threshold is apt to be wrong, and how sharply a stroke takes its side.
_LEEWAY, _SHARPNESS = 0.3, 0.15
_FEW_DABS = 2
# What a forest learns from beside the marks that it is shown, given the features that it reads.
Others: TypeAlias = Callable[[TrainingSet, Array], TrainingSet]


class Voter(NamedTuple):
    """A forest whose votes stop at the edges of the date `lead`, or with None of both."""

    forest: Forest
    lead: int | None


@dataclass(frozen=True)
class Trial:
    """What the candidates say of each stroke, and of the scene.

    `changed`, `weights` and `found` have a value for each stroke; the last is the share of it that
    the automatic map holds. `held_out` has each candidate's vote on each stroke, from the trees
    that never saw it, or NaN. `ground` has its sorted votes on places all over the scene.
    `threshold` is the cut of the automatic score that suits the strokes best.
    """

    voters: dict[str, Voter]
    threshold: float
    changed: Mask
    weights: Array
    found: Array
    held_out: dict[str, Array]
    ground: dict[str, Array]


def try_candidates(lesson: Lesson, samples: Samples, tick: Tick) -> Trial:
    """`lesson` has only groups of features that the `samples` have."""
    strokes, planes = lesson.stroke_numbers, columns(samples.groups, lesson.groups)
    weights = np.bincount(strokes, lesson.weights)
    changed = np.bincount(strokes, lesson.changed) > 0
    marked = lesson.balanced()
    folds, voters, held_out, ground = _folds(changed)[strokes], {}, {}, {}

    def by_stroke(values: Array) -> Array:
        return np.bincount(strokes, values * lesson.weights) / weights

    def grow(name: str, others: Others, read: Array, lead: int | None) -> None:
        forests, votes = [], np.full(len(strokes), np.nan)
        seen = np.zeros((len(samples.local), len(strokes)), np.uint8)
        seen[planes] = lesson.features.T
        for fold in range(_FOLDS):
            shown = marked.only(folds != fold)
            taught = joined([shown, others(shown, read)])
            taught = replace(taught, features=taught.features[:, read])
            forests.append(Forest.grow(taught, planes[read], _TREES_A_FOLD, tick, seed=fold))
            votes[folds == fold] = forests[-1](seen[:, folds == fold], tick)
        voters[name], held_out[name] = Voter(Forest.of(forests), lead), by_stroke(votes)
        ground[name] = np.sort(voters[name].forest(samples.spread.T, tick))

    scores, every = automatic_score(lesson.features, lesson.groups), np.arange(len(planes))
    held_out["automatic"] = by_stroke(scores)
    ground["automatic"] = np.sort(automatic_score(samples.spread, samples.groups))
    finds, calm, anywhere = (one[:, planes] for one in samples.pseudo_labelled)
    corrected = _corrected(lesson, finds, calm, anywhere, samples.cut)
    grow("corrected", lambda *_: corrected, every, None)
    if changed.any():
        # Wide features would only learn that a dab lies at the middle of its object.
        local = samples.local[planes]
        # The ground of the marks' own pair, or a forest would learn to tell the pairs apart.
        others = partial(_unlike_changes, lesson.ground if len(lesson.ground) else anywhere)
        for date, name in enumerate(LOOKS):
            own = columns(lesson.groups, [name])
            grow(name, others, own[local[own]], date)
        # That date shows the change on which less of the ground looks like it. A few dabs can
        # hardly tell, and most changes are seen in what has come.
        doubt = _FEW_DABS / weights[changed].sum()
        lead = int(np.log(ground["after"].mean() / ground["before"].mean()) < doubt)
        voters["object"] = [voters.pop(name) for name in LOOKS][lead]
        for votes in (held_out, ground):
            votes["object"] = [votes.pop(name) for name in LOOKS][lead]
        grow("marks", others, every[local], lead)
    # Specks on the rims of finds say much of the threshold, so a stroke counts by its root.
    counts = lesson.weights / weights[strokes] ** 0.5
    threshold = _moved(samples.cut, scores, lesson.changed, counts)
    found = by_stroke(scores > samples.cut)
    return Trial(voters, threshold, changed, weights, found, held_out, ground)


def logit(share: Array | float, least: float = 0.02) -> Array:
    clipped = np.clip(np.float32(share), least, 1 - least)
    return np.log(clipped / (1 - clipped))


def _moved(cut: float, scores: Array, changed: Mask, weights: Array) -> float:
    """The threshold near `cut` that puts the most marked `scores` on their own side."""
    shifts = np.linspace(-2, 2, 41) * _LEEWAY
    cuts = logit(cut, 0.002) + shifts
    sides = (logit(scores, 0.002) - cuts[:, None]) * np.where(changed, 1, -1)
    gains = expit(sides / _SHARPNESS) @ weights - (shifts / _LEEWAY) ** 2 / 2
    return float(expit(cuts[gains.argmax()]))


def _folds(changed: Mask) -> Array:
    """The fold in which each stroke is left out; -1 for the only one of its class."""
    folds = np.full(len(changed), -1)
    for first, own in ((0, changed), (_FOLDS // 2, ~changed)):
        if own.sum() > 1:
            folds[own] = (first + np.arange(own.sum())) % _FOLDS
    return folds


def _unlike_changes(ground: Array, marked: TrainingSet, read: Array) -> TrainingSet:
    """The `ground` as unchanged, but for what may be unmarked changes (Liu and others 2003)."""
    places, marks = ground[:, read], marked.features[:, read]
    to_changed = nearest(places, marks[marked.changed], _COMPARED)
    kept = to_changed >= _UNLIKE * np.median(to_changed)
    if not marked.changed.all():
        kept |= nearest(places, marks[~marked.changed], _COMPARED) < to_changed
    return labelled(ground[kept], False, kept.mean() / 2)


def _corrected(
    lesson: Lesson, finds: Array, calm: Array, anywhere: Array, cut: float
) -> TrainingSet:
    """The automatic map as labels, but for the places that are like marks against it."""
    if len(changes := lesson.features[lesson.changed]):
        calm = calm[nearest(calm, changes) > _ALIKE * np.median(nearest(anywhere, changes))]
    found, margins = (
        labelled(finds, True, 0.4),
        automatic_score(lesson.features, lesson.groups) - cut,
    )
    is_accepted, is_rejected = (margins > 0) & lesson.changed, (margins > 0) & ~lesson.changed
    if is_rejected.any():
        rejected = lesson.features[is_rejected]
        to_rejected = nearest(finds, rejected)
        limit = _TWINS * np.median(nearest(anywhere, rejected))
        if is_accepted.any():
            to_accepted = nearest(finds, lesson.features[is_accepted])
            limit = np.minimum(limit, _ALIKE * to_accepted)
            # If the marks show two kinds of find, each goes with the one that it is much nearer to.
            if np.mean(to_accepted < _NEARER * to_rejected) > 0.25:
                limit = np.maximum(limit, _NEARER * to_accepted)
        # A dab on the weak rim of a find says nothing against its core.
        is_stronger = automatic_score(finds, lesson.groups) - cut > 2.5 * margins[is_rejected].max()
        unlike = np.clip(0.5 + (to_rejected / np.maximum(limit, 1) - 1) / _FADE, 0, 1)
        found = replace(found, changed=np.maximum(is_stronger, unlike))
    return joined([found, labelled(calm, False, 0.5)])

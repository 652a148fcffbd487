"""Learning from marks on a long series: a step is judged as the marked steps most like it were.

A step has few features, its size and the level that it left, so its nearest neighbours among the
marks will do. A mark that agrees with the automatic map moves nothing.
"""

import numpy as np
from scipy.spatial import KDTree

from napari_proximal._core import Array
from napari_proximal.change._ticks import Tick
from napari_proximal.change.learning import Lesson
from napari_proximal.change.review import CHANGED, UNCLASSIFIED
from napari_proximal.change.series._comparison import CUT
from napari_proximal.change.series._dating import DatedMap

_GROUP = "steps"
_MOST_BANDS = 3
# Features are bytes with this many levels to a unit: a factor e in size, or a deviation in level.
_LEVELS = 24
_WIDTH, _CLASS_WIDTH = 0.4, 1.0  # Units, over which a mark bears on the score and on the class.
_NEIGHBOURS, _PRIOR = 12, 2.0
_MOST_MARKED, _GROUND = 500, 1000
_LEAST_SCORE = 0.25  # Weaker steps are noise, whatever they resemble.
_AT_ONCE = 2**17


def describe(sizes: Array, levels: Array) -> Array:
    """From (bands, rows, columns): sizes in units of noise, and levels in those of the ground."""
    groups = np.array_split(np.arange(len(sizes)), min(len(sizes), _MOST_BANDS))
    planes = [np.arcsinh(sizes[group].mean(axis=0) / 2) for group in groups]
    planes += [np.arcsinh(levels[group].mean(axis=0) / 2) for group in groups]
    return (128 + _LEVELS * np.stack(planes)).clip(0, 255).astype(np.uint8)


def learn_by_likeness(
    automatic: DatedMap,
    features: Array,
    marks: Array | None,
    applied: Lesson | None,
    unclassified: bool,
    tick: Tick,
) -> DatedMap:
    """The map that `marks` and an `applied` lesson make of the `automatic` one."""
    score, groups = automatic.score, {_GROUP: len(features) + 1}
    if applied is not None and applied.groups != groups:
        raise ValueError(
            "That review was not made on a long series with these bands, so it has nothing to "
            "teach this one."
        )
    lesson = None if marks is None else _study(np.where(np.isnan(score), 0, marks), score, features)
    if lesson is not None and applied is not None:
        lesson = lesson.after(applied)
    other = UNCLASSIFIED if unclassified else CHANGED
    if (lesson := lesson or applied) is None:
        return automatic._replace(classes=other)

    places = np.nonzero(score > _LEAST_SCORE)
    points, was = features[:, places[0], places[1]].T, lesson.features[:, 0] / 255
    # Unmarked ground holds the score where it is, as far as it is as common as the marks.
    known = np.vstack([lesson.features[:, 1:], lesson.ground[:, 1:]])
    pulls = np.where((was > CUT) == lesson.changed, 0, lesson.changed - was)
    pulls = np.r_[pulls, np.zeros(len(lesson.ground))]
    weights, nearest = _neighbours(known, points, _WIDTH, tick)
    learnt = score.copy()
    learnt[places] += np.sum(weights * pulls[nearest], axis=1) / (weights.sum(axis=1) + _PRIOR)
    learnt = learnt.clip(0, 1)
    if marks is not None:
        marked = (marks > 0) & ~np.isnan(score)
        learnt[marked] = marks[marked] >= CHANGED

    is_named = lesson.changed & (lesson.marks != UNCLASSIFIED)
    kinds = np.unique(lesson.marks[is_named])
    classes: Array | int = int(kinds[0]) if len(kinds) else other
    if len(kinds) > (not unclassified):
        weights, nearest = _neighbours(lesson.features[is_named, 1:], points, _CLASS_WIDTH, tick)
        votes = [np.sum(weights * (lesson.marks[is_named][nearest] == k), axis=1) for k in kinds]
        is_unlike = unclassified & (weights[:, 0] < 0.5)
        classes = np.full(score.shape, other, np.uint8)
        classes[places] = np.where(is_unlike, UNCLASSIFIED, kinds[np.argmax(votes, axis=0)])
    return automatic._replace(score=learnt, classes=classes, lesson=lesson)


def _study(marks: Array, score: Array, features: Array) -> Lesson | None:
    """Some pixels of each mark, and of all the ground. Their first feature is the score."""
    random = np.random.default_rng(0)

    def drawn(where: Array, most: int) -> Array:
        found = np.flatnonzero(where)
        return found if len(found) <= most else random.choice(found, most, replace=False)

    def described(pixels: Array) -> Array:
        levels = (255 * score.ravel()[pixels]).astype(np.uint8)
        return np.c_[levels, features.reshape(len(features), -1)[:, pixels].T]

    if not (labels := np.unique(marks[marks > 0])).size:
        return None
    # Those that the map got wrong are drawn apart, as they may be few among the rest.
    parts = [(marks == label) & ((score > CUT) == side) for label in labels for side in (0, 1)]
    pixels = np.concatenate([drawn(part, _MOST_MARKED) for part in parts])
    own = marks.ravel()[pixels].astype(np.uint8)
    ground = described(drawn((marks == 0) & (score <= CUT), _GROUND))
    groups = {_GROUP: len(features) + 1}
    return Lesson(
        described(pixels), own >= CHANGED, np.ones(len(own)), own, groups, ground, cut=CUT
    )


def _neighbours(known: Array, points: Array, width: float, tick: Tick) -> tuple[Array, Array]:
    """The Gaussian weights and the indexes of each point's nearest `known` ones."""
    tree, ranks = KDTree(known), np.arange(min(_NEIGHBOURS, len(known))) + 1
    unit = _LEVELS * width * np.sqrt(known.shape[1] / 2)
    weights = np.empty((len(points), len(ranks)), np.float32)
    nearest = np.empty(weights.shape, np.int32)
    for start in range(0, len(points), _AT_ONCE):
        tick()
        part = slice(start, start + _AT_ONCE)
        distances, nearest[part] = tree.query(points[part], ranks)
        weights[part] = np.exp(-0.5 * (distances / unit) ** 2)
    return weights, nearest

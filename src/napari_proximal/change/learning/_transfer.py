"""Carrying a lesson to another pair."""

import math
from collections.abc import Callable

import numpy as np

from napari_proximal._core import Array
from napari_proximal.change.evidence import Tones
from napari_proximal.change.learning._features import LOOKS, Samples, columns, shared_groups
from napari_proximal.change.learning._lesson import Lesson
from napari_proximal.change.learning._training_set import nearest

_PLACES, _COMPARED = 1200, 600  # Those that a lesson keeps, and those that distances are read on.
# Levels of `domain_distance`: crops of one scene stayed under 1.3, and other sites began at 1.38.
_ALIKE, _UNLIKE = 1.1, 1.35
_WARNING = (
    "This pair looks unlike anything that the review was taught on, so its map is a guess. Mark a "
    "few changed and unchanged places on it."
)


def carry(
    lesson: Lesson | None, own: Tones, describe: Callable[[Tones], Samples]
) -> tuple[Tones, Samples, tuple[str, ...]]:
    """How to normalise a pair for `lesson`, its samples when so normalised, and any warning.

    Within one scene or one calibrated product, equal values are equal ground, whatever else each
    crop holds: the lesson's tones apply. Under another exposure only the pair's `own` do.
    """
    samples = describe(own)
    if lesson is None:
        return own, samples, ()
    shared_groups(lesson.groups, samples.groups)
    tones, taught = own, lesson.tones
    distances = [domain_distance(lesson, samples)] * 2
    if taught and all(a.inputs == b.inputs for a, b in zip(taught, own, strict=True)):
        as_taught = describe(taught)
        distances[1] = domain_distance(lesson, as_taught)
        if distances[1] < distances[0]:
            tones, samples = taught, as_taught
    # A pair's own tones make any ground look much the same, so both distances count.
    is_unlike = min(distances) > _ALIKE and math.prod(distances) > _UNLIKE**2
    return tones, samples, (_WARNING,) if is_unlike else ()


def ground_of(samples: Samples) -> Array:
    """The features of places spread over a pair."""
    return samples.draw(samples.known, _PLACES)


def domain_distance(lesson: Lesson, samples: Samples) -> float:
    """How far a pair's ground lies from that of the lesson; about 1 on the pair that taught it."""
    seen = samples.draw(samples.known, _COMPARED)[:, columns(samples.groups, LOOKS)]
    taught, marked = (x[:, columns(lesson.groups, LOOKS)] for x in (lesson.ground, lesson.features))
    taught = taught[:: 1 + max(len(taught) - 1, 0) // _COMPARED]
    # A lesson of format 1 has no ground, so its marked places are looked for in this pair.
    asked, known = (seen, taught) if len(taught) > 1 else (marked, seen)
    if len(known) < 2:
        return 1.0
    apart = np.median(nearest(known[::2], known[1::2]))
    return float(np.median(nearest(asked, known[1::2])) / max(apart, 1))

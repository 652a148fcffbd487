"""Carrying a lesson to another pair."""

from collections.abc import Callable

import numpy as np

from napari_proximal._core import Array
from napari_proximal.change.evidence import Tones
from napari_proximal.change.learning._features import LOOKS, Samples, columns, shared_groups
from napari_proximal.change.learning._lesson import Lesson
from napari_proximal.change.learning._pseudo_labels import nearest

_PLACES = 600
_UNLIKE = 1.8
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
    tones, distance = own, strangeness(lesson, samples)
    taught = lesson.tones
    if taught and all(a.inputs == b.inputs for a, b in zip(taught, own, strict=True)):
        as_taught = describe(taught)
        if (other := strangeness(lesson, as_taught)) < PREFER * distance:
            tones, samples, distance = taught, as_taught, other
    return tones, samples, (_WARNING,) * (distance > _UNLIKE)


PREFER = 1.1


def ground_of(samples: Samples) -> Array:
    """The features of places spread over a pair."""
    return samples.draw(samples.known, _PLACES)


def strangeness(lesson: Lesson, samples: Samples) -> float:
    """How far a pair's ground lies from that of the lesson; about 1 on the pair that taught it."""
    taught = lesson.ground if len(lesson.ground) > 1 else lesson.features
    taught = taught[:, columns(lesson.groups, LOOKS)]
    seen = ground_of(samples)[:, columns(samples.groups, LOOKS)]
    # A lesson of format 1 has no ground, and the spread of this pair's must stand for it.
    usual = taught if len(lesson.ground) > 1 else seen
    if len(usual) < 2:
        return 1.0
    apart = np.median(nearest(usual[::2], usual[1::2]))
    return float(
        np.median(nearest(seen, taught[1::2] if usual is taught else taught)) / max(apart, 1)
    )

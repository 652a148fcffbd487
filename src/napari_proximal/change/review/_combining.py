"""Two people's work on one review, as one review: a three-way merge of where their steps led.

Outlines are matched by their pixels, since each person's map gave out IDs of its own.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from napari_proximal.change.review._patch import Patch, Point, boxes_of
from napari_proximal.change.review._regions import CHANGED
from napari_proximal.change.review._review import (
    ChangeClass,
    Outline,
    Review,
    Sample,
    Step,
    checked_classes,
)


def combine(base: Review, mine: Review, theirs: Review) -> tuple[Review, list[str]]:
    """`theirs`, with one more step that holds what `mine` has changed since `base`.

    Where both changed one thing, theirs stands. The list names each such clash.
    """
    classes, marks = _classes(base, mine, theirs)
    clashes: list[str] = []
    put, drop = _outlines(base, mine, theirs, marks, clashes.append)
    step = Step(
        "merge of two reviews",
        _strokes(base, mine, theirs, marks, clashes.append),
        put,
        drop,
        _notes(base, mine, theirs),
        None if classes == theirs.classes else classes,
        *_answers(base, mine, theirs, marks, clashes.append),
    )
    if len(mine.arrivals) > len(theirs.arrivals):  # They have seen none of my new dates.
        added = mine.arrivals[len(theirs.arrivals) :]
        arrivals = (replace(one, steps=len(theirs.steps) + 1) for one in added)
        theirs = replace(theirs, arrivals=(*theirs.arrivals, *arrivals))
    is_empty = not any(value for name, value in vars(step).items() if name != "action")
    return theirs if is_empty else theirs.then(step), list(dict.fromkeys(clashes))


def _classes(base: Review, mine: Review, theirs: Review) -> tuple[tuple[ChangeClass, ...], Any]:
    """The classes of both, and a table from my marks to the marks among those."""
    classes, marks = list(theirs.classes), np.arange(256, dtype=np.uint8)
    was = dict(enumerate(base.classes[: len(classes)]))
    for index, one in enumerate(mine.classes):
        names = [other.name.casefold() for other in classes]
        place = names.index(one.name.casefold()) if one.name.casefold() in names else None
        if was.get(index) == one:
            place = index if place is None else place
        elif index in was and was[index] == classes[index] and place in (None, index):
            place, classes[index] = index, one
        elif place is None:
            place = len(classes)
            classes.append(one)
        marks[CHANGED + index] = CHANGED + place
    return checked_classes(classes), marks


def _pixels(patch: Patch) -> Hashable:
    return patch.box, patch.values.tobytes(), patch.lengths.astype(np.int64).tobytes()


def _ground(outline: Outline) -> Hashable:
    """Footprints may cover the same pixels, and are then told apart by their IDs."""
    return _pixels(outline.patch.marking(0)), None if outline.fields is None else outline.id


def _verdict(outline: Outline) -> Hashable:
    said = (outline.region.direction, outline.region.date) if outline.mark else None
    return _ground(outline), outline.mark, said


def _history(review: Review) -> tuple[Step, ...]:
    """Done and undone steps. What none held was lost with a replaced file, and not withdrawn."""
    return review.steps + review.undone


def _outlines(
    base: Review, mine: Review, theirs: Review, marks: Any, clash: Callable[[str], None]
) -> tuple[tuple[Outline, ...], tuple[int, ...]]:
    seen = {_verdict(one) for step in _history(theirs) for one in step.put}
    earlier, latest = (
        [replace(one, mark=int(marks[one.mark])) for one in review.outlines.values()]
        for review in (base, mine)
    )
    was, now = set(map(_verdict, earlier)) & seen, {_verdict(one): one for one in latest}
    gone = {
        id for id, one in theirs.outlines.items() if (v := _verdict(one)) in was and v not in now
    }
    fresh = [one for verdict, one in now.items() if verdict not in was]
    taken = {one.id for step in theirs.steps for one in step.put} - gone
    # Lower IDs may be those of pending regions.
    spare = theirs.free_ids(max((one.id for one in fresh), default=0) + 1)
    plots = {_verdict(one) for one in theirs.outlines.values() if one.fields is not None}
    put = []
    for one in fresh:
        if _verdict(one) in plots:
            continue
        near = [other for other in theirs.near(one.patch.window) if other.id not in gone]
        if one.fields is not None:
            rivals = [other for other in near if _ground(other) == _ground(one)]
            if (
                rivals and not rivals[0].mark
            ):  # Both opened these footprints, and I judged this one.
                put.append(one)
                continue
            rest = None if rivals else one.patch
        else:
            near = [other for other in near if other.mark]
            rivals = [other for other in near if one.patch.without([other.patch]) is not one.patch]
            rest = one.patch.without(other.patch for other in rivals)
        for rival in rivals:
            if one.mark and _verdict(rival) != _verdict(one):
                clash(f"region {rival.id}")
        # With most of its ground judged already, it is the same region, and the rest a sliver.
        if rest is not None and 2 * rest.area > one.patch.area:
            label = next(spare) if one.id in taken else one.id
            put.append(replace(one, region=replace(one.region, label=label)).reshaped(rest))
    return tuple(put), tuple(sorted(gone - {one.id for one in put}))


def _strokes(
    base: Review, mine: Review, theirs: Review, marks: Any, clash: Callable[[str], None]
) -> Patch | None:
    seen = {_pixels(step.patch) for step in _history(theirs) if step.patch}
    shared = [one for one in base.strokes if _pixels(one) in seen]
    boxes = boxes_of([*base.strokes, *mine.strokes])
    if not len(boxes):
        return None
    (top, left), (bottom, right) = boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)
    window = np.s_[top:bottom, left:right]
    now, other = marks[mine.painted(window)], theirs.painted(window)
    was = np.zeros_like(now)
    for stroke in shared:
        stroke.paint(was, (top, left))
    # An earlier merge may have given them these pixels as part of another stroke.
    was = np.where(marks[base.painted(window)] == other, other, marks[was])
    changed = (now != was) & (now != other)
    if (changed & (other != was)).any():
        clash("some strokes")
    return Patch.of(changed & (other == was), now, (top, left))


def _notes(base: Review, mine: Review, theirs: Review) -> tuple[tuple[Point, str], ...]:
    """Two notes on one point are joined. Without a record that they cleared mine, it stays."""
    cleared = {point for step in _history(theirs) for point, _ in step.notes}
    notes = []
    for point in sorted({*base.notes, *mine.notes}):
        was, now, other = (one.notes.get(point, "") for one in (base, mine, theirs))
        if now == was and point in cleared:
            continue
        text = now if other == was or other in now else other if now in other else f"{other}; {now}"
        if text != other:
            notes.append((point, text))
    return tuple(notes)


def _answers(
    base: Review, mine: Review, theirs: Review, marks: Any, clash: Callable[[str], None]
) -> tuple[Sample | None, tuple[tuple[int, int], ...]]:
    was, now, other = (one.sample and one.sample.points.tolist() for one in (base, mine, theirs))
    answers = {index: int(marks[mark]) for index, mark in mine.answers.items()}
    before = base.answers if now == was else {}
    changed = [index for index in answers if mine.answers[index] != before.get(index)]
    if now == other:
        free = [k for k in answers if theirs.answers.get(k) in (None, before.get(k), answers[k])]
        if set(changed) - set(free):
            clash("some points of the sample")
        return None, tuple((k, answers[k]) for k in free if theirs.answers.get(k) != answers[k])
    if other is None or (now is not None and (other, theirs.answers) == (was, base.answers)):
        return mine.sample, tuple(answers.items())
    if now is not None and (now != was or changed):
        clash("the sample")
    return None, ()

"""Version 1 of the review, brought up to version 2 step for step.

Its steps were "paint" (a patch, in which 3 left a pixel as it was), "accept" and "reject" (a patch
and the measures of the region), and "note" (point, text, and the points that it replaces).

There a verdict was only paint. It stood until a later verdict covered its point, or a stroke said
otherwise there. Here one that stands is an outline, less what was painted otherwise since, and what
is left of one that fell is a stroke. So after any number of undos the marks are those of version 1.
"""

from itertools import count
from typing import Any

import numpy as np

from napari_proximal._core import Shape
from napari_proximal.change import (
    CHANGED,
    UNCHANGED,
    UNTOUCHED,
    Outline,
    Patch,
    Point,
    Step,
    touching,
)
from napari_proximal.io.documents._review_steps import (
    read_patch,
    read_point,
    read_region,
    whole_numbers,
    write_patch,
    write_step,
)

_VERDICTS = {"accept": ("acceptance", CHANGED), "reject": ("rejection", UNCHANGED)}
_WAS_UNTOUCHED = 3
# Where two steps meet, their boxes are drawn out in memory before any date has been seen.
_MOST_PIXELS = 2**29
# Version 1 knew a date by its middle alone.
BY_THE_MIDDLE = "middle:"


def migrate(document: dict[str, Any]) -> dict[str, Any]:
    """A document of version 1 as one of version 2, but for the tuples that stand for lists."""
    shape, done = whole_numbers(document["shape"], 2), len(document["steps"])
    steps = list(map(write_step, _steps(document["steps"] + document["undone"][::-1], shape)))
    dates = {
        key: document[key]
        | {"fingerprint": BY_THE_MIDDLE + document[key]["fingerprint"]}
        | {"bands": {}, "nodata": None, "quality": None}
        for key in ("before", "after")
    }
    exclude = document["exclude"] and write_patch(
        _patch(document["exclude"], whole_numbers(document["before"]["shape"]))
    )
    return document | dates | {
        "exclude": exclude,
        "aoi": None,
        "view": None,
        "steps": steps[:done],
        "undone": steps[done:][::-1],
    }  # fmt: skip


def _patch(values: dict[str, Any], shape: Shape) -> Patch:
    marks = whole_numbers(values["values"])
    if max(marks) > _WAS_UNTOUCHED:
        raise ValueError("some marks do not fit their box")
    moved = [UNTOUCHED if mark == _WAS_UNTOUCHED else mark for mark in marks]
    return read_patch(values | {"values": moved}, shape)


def _steps(documents: list[dict[str, Any]], shape: Shape) -> list[Step]:
    steps, ids = [], count(1)
    standing: dict[int, Outline] = {}
    boxes = np.zeros((len(documents) + 1, 4), int)  # By ID.
    points: dict[int, Point] = {}
    for values in documents:
        if (action := values["do"]) == "note":
            cleared = [(read_point(point, shape), "") for point in values["replaces"]]
            note = read_point(values["point"], shape), str(values["text"])
            steps.append(Step("note", notes=(*cleared, note)))
            continue
        if action != "paint" and action not in _VERDICTS:
            raise ValueError(f"the step {action!r} is unknown")
        patch, put, drop = _patch(values, shape), [], []
        painted: list[Patch] = []
        for id in (id for id in touching(boxes, patch.window) if id in standing):
            earlier = standing[id]
            _check_size([patch, earlier.patch, *painted])
            # A new verdict takes all its pixels; a stroke, those on which it says otherwise.
            taken = patch.inside & ((patch.block != earlier.mark) | (action != "paint"))
            if (lost := Patch.of(taken, 0, patch.corner)) is None:
                continue
            if (rest := earlier.patch.without([lost])) is None or lost.holds(points[id]):
                drop.append(standing.pop(id).id)
                painted += [rest.marking(earlier.mark)] if rest else []
            elif rest is not earlier.patch:
                put.append(earlier.reshaped(rest))
        name = "stroke"
        if action in _VERDICTS:
            (name, mark), id = _VERDICTS[action], next(ids)
            put.append(Outline(read_region(values, id, patch, shape), patch.marking(0), mark))
            boxes[id], points[id] = patch.box, put[-1].region.point
        else:
            painted.append(patch)
        standing |= {outline.id: outline for outline in put}
        stroke = Patch.union(painted) if len(painted) > 1 else next(iter(painted), None)
        steps.append(Step(name, stroke, tuple(put), tuple(drop)))
    return steps


def _check_size(patches: list[Patch]) -> None:
    tops, lefts, bottoms, rights = zip(*(patch.box for patch in patches), strict=True)
    if (max(bottoms) - min(tops)) * (max(rights) - min(lefts)) > _MOST_PIXELS:
        raise ValueError(f"marks that overlap span more than the limit of {_MOST_PIXELS:,} pixels")

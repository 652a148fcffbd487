"""The steps that judge, annotate and reshape regions. Each returns the review that follows."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array
from napari_proximal.change.review._map import Entry, outline_on
from napari_proximal.change.review._patch import Patch, Point
from napari_proximal.change.review._regions import CHANGED, UNCHANGED
from napari_proximal.change.review._review import Outline, Review, Step

DIRECTIONS = ("appeared", "disappeared", "unsure")


def judge(review: Review, entry: Entry, mark: int) -> Review:
    """Freeze a region as it is shown: as UNCHANGED to reject it, or as a class to accept it."""
    return judge_all(review, [entry], mark)


def judge_all(review: Review, entries: Sequence[Entry], mark: int | None) -> Review:
    """One step for all. With no `mark`, each is accepted as the class that it has."""
    if not entries:
        raise ValueError("There is no region to judge.")
    entries = list({entry.id: entry for entry in entries}.values())
    outlines = [_frozen(review, entry, mark or _class_of(entry)) for entry in entries]
    if len({outline.id for outline in outlines}) < len(outlines):
        raise ValueError("Some of these regions are of an earlier map. Take them from it again.")
    return _replacing(review, "rejection" if mark == UNCHANGED else "acceptance", entries, outlines)


def withdraw(review: Review, entry: Entry) -> Review:
    """Take a verdict back, so that its ground is the map's again."""
    if (outline := entry.outline) is None or not outline.mark:
        raise ValueError("That region has no verdict to take back.")
    erased = outline.patch.marking(0) if review.painted(outline.patch.window).any() else None
    if outline.fields is not None:
        return review.then(Step("withdrawal", erased, (replace(outline, mark=0),)))
    return review.then(Step("withdrawal", erased, drop=(outline.id,)))


def annotate(review: Review, entry: Entry, text: str) -> Review:
    cleared = [(point, "") for point in entry._note_points]
    return review.then(Step("note", notes=(*cleared, (entry.region.point, text.strip()))))


def turn(review: Review, entry: Entry, direction: Any) -> Review:
    """Correct a region's direction. As with every edit, that accepts it."""
    if direction not in DIRECTIONS:
        raise ValueError(f"A direction is {', '.join(map(repr, DIRECTIONS))}; not {direction!r}.")
    outline = _frozen(review, entry, _class_of(entry))
    outline = replace(outline, region=replace(outline.region, direction=direction))
    return _replacing(review, "change of direction", [entry], [outline])


def redate(review: Review, entry: Entry, day: date) -> Review:
    """Correct the day on which a region of a series changed. That accepts it."""
    outline = _frozen(review, entry, _class_of(entry))
    outline = replace(outline, region=replace(outline.region, date=day))
    return _replacing(review, "change of date", [entry], [outline])


def add(
    review: Review, changes: Any, patch: Patch, mark: int, polygon: Any = None, least_id: int = 1
) -> Review:
    """Accept pixels that the map has missed."""
    outline = outline_on(changes, patch, next(review.free_ids(least_id)), mark, polygon)
    return _replacing(review, "addition", [], [outline])


def redraw(review: Review, entry: Entry, patch: Patch, polygon: Any = None) -> Review:
    """Give a region other pixels. Those that it gives up are the map's again."""
    outline = _frozen(review, entry, _class_of(entry)).reshaped(patch, polygon)
    return _replacing(review, "redrawing", [entry], [outline])


def join(review: Review, entries: Sequence[Entry]) -> Review:
    """Make one region of several. It has the ID, class and direction of the first accepted one."""
    if len({entry.id for entry in entries}) < 2:
        raise ValueError("Merging takes two different regions.")
    first = next((entry for entry in entries if entry.status == "accepted"), entries[0])
    union = Patch.union([entry.footprint() for entry in entries])
    outline = _frozen(review, first, _class_of(first)).reshaped(union)
    scores, areas = zip(*((one.region.score, one.region.area) for one in entries), strict=True)
    region = replace(outline.region, score=float(np.average(scores, weights=areas)))
    return _replacing(review, "merge", entries, [replace(outline, region=region)])


def split(review: Review, entry: Entry, line: Array, least_id: int = 1) -> Review:
    """Cut a region along points (row, column). No pixel is lost; the largest part keeps the ID."""
    if np.shape(line)[1:] != (2,) or len(line) < 2 or not np.isfinite(line).all():
        raise ValueError("A line is two or more points (row, column).")
    whole = _frozen(review, entry, _class_of(entry))
    inside, corner = whole.patch.inside, whole.patch.corner
    uncut = inside & ~_traced(np.asarray(line, float) - corner, inside.shape)
    parts, count = ndimage.label(uncut, np.ones((3, 3)))
    if count < 2:
        raise ValueError(
            "That line does not divide the region. Draw it right across, edge to edge."
        )
    nearest = ndimage.distance_transform_edt(~uncut, return_distances=False, return_indices=True)
    parts = np.where(inside, parts[tuple(nearest)], 0)
    ids = (id for id in review.free_ids(least_id) if id != whole.id)
    outlines: list[Outline] = []
    for part in np.argsort(-np.bincount(parts.ravel())[1:], kind="stable") + 1:
        patch = Patch.of(parts == part, 0, corner)
        assert patch is not None
        outline = whole.reshaped(patch)
        label = next(ids) if outlines else whole.id
        outlines.append(replace(outline, region=replace(outline.region, label=label)))
    return _replacing(review, "split", [entry], outlines)


def _traced(line: Array, shape: tuple[int, ...]) -> Array:
    """The pixels under a line, too thick for a region to hold together across it at a corner."""
    pixels, traced = np.moveaxis(np.indices(shape, np.float32), 0, -1), np.zeros(shape, bool)
    for start, stop in pairwise(line):
        along, offsets = stop - start, pixels - start
        share = np.clip(offsets @ along / max(along @ along, 1e-12), 0, 1)
        traced |= np.linalg.norm(offsets - share[..., None] * along, axis=-1) <= 0.71
    return traced


def _class_of(entry: Entry) -> int:
    return max(entry.mark, CHANGED)


def _frozen(review: Review, entry: Entry, mark: int) -> Outline:
    if entry.outline is not None:
        if review.outlines.get(entry.id) is not entry.outline:
            raise ValueError(
                f"Region {entry.id} has been edited since. Take it from the map again."
            )
        return replace(entry.outline, mark=mark, region=entry.region)
    # An entry of an earlier map may have an ID that an outline has since taken.
    id = next(review.free_ids(entry.id))
    return Outline(replace(entry.region, label=id), entry.footprint(), mark)


def _replacing(review: Review, action: str, old: Sequence[Entry], new: Sequence[Outline]) -> Review:
    """A step that puts `new` in place of `old`, on ground that no other accepted region has."""
    gone = {entry.id: entry.outline for entry in old if entry.outline is not None}
    put = []
    for outline in new:
        if outline.fields is None:  # Footprints keep their shape, even where they overlap.
            near = review.near(outline.patch.window)
            others = [one.patch for one in near if one.mark >= CHANGED and one.id not in gone]
            if (rest := outline.patch.without(others)) is None:
                raise ValueError("All of that ground belongs to an accepted region already.")
            outline = outline.reshaped(rest)
        put.append(outline)
    trimmed, covered = review.giving_way([outline.patch for outline in put])
    ids = {outline.id for outline in put}
    # A stroke under the pixels that are given up would bring them back as a region.
    same = {one.patch for one in put}
    reshaped = (one.patch for one in gone.values() if one.patch not in same)
    given_up = [patch.without(one.patch for one in put) for patch in reshaped]
    painted = [one.marking(0) for one in given_up if one and review.painted(one.window).any()]
    notes: list[tuple[Point, str]] = [(at, "") for entry in old for at in entry._note_points]
    texts = [entry.note for entry in old]
    if len(old) != len(put):  # The first part of a split or a merge has them all.
        texts = ["; ".join(filter(None, texts))]
    notes += [(one.region.point, text) for one, text in zip(put, texts, strict=False) if text]
    return review.then(
        Step(
            action,
            Patch.union(painted) if painted else None,
            (*put, *(one for one in trimmed if one.id not in ids and one.id not in gone)),
            tuple(sorted({*gone, *covered} - ids)),
            tuple(notes),
        )
    )

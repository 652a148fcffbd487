"""A change map as its review leaves it: frozen outlines, and the regions still to judge."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter

from napari_proximal._core import Array, Shape
from napari_proximal.change.review._patch import (
    UNTOUCHED,
    Patch,
    Point,
    Window,
    at_point,
    blocks,
    boxes_of,
    read,
    touching,
)
from napari_proximal.change.review._regions import APPEARED, CHANGED, DISAPPEARED, UNCHANGED, Region
from napari_proximal.change.review._review import Outline, Review, Status

# The learner works on cells of two pixels, so it cannot follow an outline more closely than this.
# What it adds within this distance of an accepted outline is no new region.
_FRINGE = 2


@dataclass(frozen=True)
class Entry:
    """A region of a review.

    Attributes
    ----------
    id : Its number. It is final once the region is judged; until then it follows the ranking.
    status : "pending", "accepted" or "rejected".
    mark : 1 for unchanged, or its class from 2 on. While it is pending, the map's prediction.
    region : Its area, score, direction and place.
    note : What was noted on it.
    measures : The `changed_share` of a footprint, and the change of an index such as `d_ndvi`.
    """

    id: int
    status: Status
    mark: int
    region: Region
    note: str = ""
    measures: dict[str, float] = field(default_factory=dict, compare=False)
    _note_points: tuple[Point, ...] = field(default=(), repr=False)
    _pixels: Any = field(default=None, repr=False, compare=False)  # An outline, patch or labels.

    @property
    def outline(self) -> Outline | None:
        """Its frozen form, if it has been judged or was given as a footprint."""
        return self._pixels if isinstance(self._pixels, Outline) else None

    def footprint(self) -> Patch:
        """Its pixels."""
        if isinstance(self._pixels, Outline | Patch):
            return self._pixels.patch if isinstance(self._pixels, Outline) else self._pixels
        top, left, bottom, right = self.region.bbox
        labels = read(self._pixels, np.s_[top:bottom, left:right])
        patch = Patch.of(labels == self.region.label, 0, (top, left))
        assert patch is not None
        return patch


def loose_entry(id: int, region: Region, mark: int, patch: Patch) -> Entry:
    """A pending entry for pixels that need not be a region of the map."""
    return Entry(id, "pending", mark, region, _pixels=patch)


@dataclass(frozen=True, eq=False)
class ReviewedMap:
    """`changes` under `review`. `labels` holds the pending regions; None if footprints do."""

    changes: Any
    review: Review
    entries: list[Entry]
    labels: Any

    @classmethod
    def of(cls, changes: Any, review: Review) -> "ReviewedMap":
        entries = [_entry_of(outline) for outline in review.outlines.values()]
        labels = None
        if review.has_footprints:
            entries = _scored(entries, changes, review)
        else:
            rest = replace(changes, marks=_cut_out(review)) if review.last_marking else changes
            labels = rest.labels
            entries += [
                Entry(id, "pending", region.mark, region, _pixels=labels)
                for id, region in zip(review.free_ids(), rest.regions, strict=False)
            ]
        return cls(changes, review, _with_notes(entries, review, labels), labels)

    def following(self, review: Review) -> "ReviewedMap":
        """The entries after some more steps, or fewer, at once: nothing is learnt or measured."""
        was, now = self.review.outlines, review.outlines
        fresh = [outline for id, outline in now.items() if was.get(id) is not outline]
        kept = [e for e in self.entries if e.outline is not None and now.get(e.id) is e.outline]
        rest = [e for e in self.entries if e.outline is None and not review.has_footprints]
        if fresh and rest:
            points = np.array([entry.region.point for entry in rest])
            boxes = np.hstack([points, points + 1])
            covered = {
                index
                for outline in fresh
                for index in touching(boxes, outline.patch.window)
                if outline.patch.holds(rest[index].region.point)
            }
            spare = count(max([*now, *(entry.id for entry in rest)]) + 1)
            rest = [
                replace(entry, id=next(spare)) if entry.id in now else entry
                for index, entry in enumerate(rest)
                if index not in covered
            ]
        entries = [*kept, *map(_entry_of, fresh), *rest]
        return replace(self, review=review, entries=_with_notes(entries, review, self.labels))

    def only_judged(self) -> "ReviewedMap":
        return replace(self, entries=[one for one in self.entries if one.status != "pending"])

    def reading(self, labels: Any) -> "ReviewedMap":
        """The same map, with its labels read from this copy of them."""
        entries = [e if e.outline else replace(e, _pixels=labels) for e in self.entries]
        return replace(self, entries=entries, labels=labels)

    def measuring(self, name: str, plane: Callable[[Window], Array]) -> "ReviewedMap":
        """With the mean of a plane over each entry among its `measures`."""
        means = zonal_means(self.entries, self.review.shape, lambda window: plane(window)[None])
        entries = [
            replace(entry, measures=entry.measures | {name: mean})
            for entry, (mean,) in zip(self.entries, means.tolist(), strict=True)
        ]
        return replace(self, entries=entries)

    def at(self, point: Point) -> Entry | None:
        """The smallest entry that holds a pixel."""
        boxes = np.array([entry.region.bbox for entry in self.entries]).reshape(-1, 4)
        around = (self.entries[index] for index in touching(boxes, at_point(point)))
        holding = (entry for entry in around if entry.footprint().holds(point))
        return min(holding, key=lambda entry: entry.region.area, default=None)

    def classes(self) -> "Picture":
        """The class of each pixel; 0 where nothing changed."""
        return self.picture(lambda entry: entry.mark * (entry.mark >= CHANGED))

    def picture(self, value: Callable[[Entry], int]) -> "Picture":
        """Each entry drawn in its `value`."""
        drawn = [(entry, shade) for entry in self.entries if (shade := value(entry))]
        return Picture(self.review.shape, drawn, self.labels)


class Picture:
    """An image of entries that is drawn a window at a time. Accepted ones lie on top."""

    ndim = 2

    def __init__(self, shape: Shape, drawn: Sequence[tuple[Entry, int]], labels: Any) -> None:
        self.shape, self._labels, self._step = tuple(shape), labels, 1
        self._veil: tuple[Patch, int] | None = None
        self._values = np.array([value for _, value in drawn], np.int64)
        self.dtype = np.min_scalar_type(self._values.max(initial=0))
        found = {entry.region.label: value for entry, value in drawn if entry.outline is None}
        self._table = np.zeros(max(found, default=0) + 2, self.dtype)
        self._table[list(found)] = list(found.values())
        frozen = [(entry.outline, value) for entry, value in drawn if entry.outline is not None]
        self._frozen = sorted(frozen, key=lambda pair: pair[0].mark)
        self._boxes = boxes_of([outline.patch for outline, _ in self._frozen])
        self._points = np.array([entry.region.point for entry, _ in drawn], int).reshape(-1, 2)

    def reduced(self, step: int, labels: Any = None) -> "Picture":
        """Every `step`th pixel. `labels` are the map's at that step, if they are to be had."""
        reduced = copy(self)
        reduced.shape, reduced._step = tuple(-(-side // step) for side in self.shape), step
        if self._labels is not None:
            reduced._labels = self._labels[::step, ::step] if labels is None else labels
        return reduced

    def veiled(self, patch: Patch, value: int) -> "Picture":
        """With `value` in place of whatever is drawn on some pixels."""
        veiled = copy(self)
        veiled._veil = patch, value
        return veiled

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        rows, columns = (range(n)[part] for n, part in zip(self.shape, index, strict=True))
        window = np.s_[rows.start : rows.stop, columns.start : columns.stop]
        if len(self._table) > 2:
            block = self._table.take(read(self._labels, window), mode="clip")
        else:
            block = np.zeros([max(span.stop - span.start, 0) for span in window], self.dtype)
        for k in touching(self._boxes, window, self._step):
            outline, value = self._frozen[k]
            there, part = outline.patch.cut(window, self._step)
            block[there][part != UNTOUCHED] = value
        if self._step > 1:  # Or a small region would fall between the pixels.
            points = self._points // self._step - (rows.start, columns.start)
            inside = ((points >= 0) & (points < block.shape)).all(axis=1)
            block[tuple(points[inside].T)] = self._values[inside]
        if self._veil is not None:
            there, part = self._veil[0].cut(window, self._step)
            block[there][(part != UNTOUCHED) & (block[there] > 0)] = self._veil[1]
        return block[:: rows.step, :: columns.step]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:, :], dtype)


def zonal_means(entries: Sequence[Entry], shape: Shape, planes: Callable[[Window], Array]) -> Array:
    """The mean over each entry of the planes (k, rows, columns) of a window, NaN left out."""
    boxes = np.array([entry.region.bbox for entry in entries]).reshape(-1, 4)
    totals: Any = None
    for window in blocks(shape):
        if not (near := touching(boxes, window)):
            continue
        values = planes(window)
        known: Any = np.isfinite(values).all(axis=0)
        values = np.concatenate([np.where(known, values, 0), known[None]])
        totals = np.zeros((len(entries), len(values))) if totals is None else totals
        if found := [k for k in near if entries[k].outline is None]:
            labels = read(entries[found[0]]._pixels, window).ravel()
            own = [entries[k].region.label for k in found]
            sums = [np.bincount(labels, plane.ravel(), max(own) + 1)[own] for plane in values]
            totals[found] += np.transpose(sums)
        for k in near:
            if (outline := entries[k].outline) is not None:
                (rows, columns), part = outline.patch.cut(window)
                totals[k] += values[:, rows, columns][:, part != UNTOUCHED].sum(axis=1)
    if totals is None:
        return np.zeros((0, 1))
    return totals[:, :-1] / np.where(totals[:, -1:] > 0, totals[:, -1:], np.nan)


def outline_on(changes: Any, patch: Patch, id: int, mark: int, polygon: Any = None) -> Outline:
    """An outline with the score and the direction that the map has for these pixels."""
    score = read(changes.score, patch.window)[patch.inside]
    known = score[~np.isnan(score)]
    directions = read(changes.direction, patch.window)[patch.inside]
    direction = _direction(*(np.mean(directions == way) for way in (APPEARED, DISAPPEARED)))
    mean = float(known.mean()) if known.size else 0.0
    return Outline.around(patch, id, mark, mean, direction, polygon=polygon)


def _direction(appeared: float, disappeared: float) -> str:
    return (
        "appeared"
        if appeared > disappeared
        else "disappeared"
        if disappeared > appeared
        else "unsure"
    )


def entry_of(review: Review, outline: Outline) -> Entry:
    """The entry of one outline, with no need of a map."""
    return _with_notes([_entry_of(outline)], review, None)[0]


def _entry_of(outline: Outline) -> Entry:
    mark = outline.mark or UNCHANGED
    return Entry(outline.id, outline.status, mark, outline.region, _pixels=outline)


def _cut_out(review: Review) -> Array:
    """Marks that keep the map's regions off every outline, and off the fringe of the accepted."""
    marks = review.painted()
    for outline in review.outlines.values():
        if outline.mark >= CHANGED:
            top, left = (max(start - _FRINGE, 0) for start in outline.patch.corner)
            bottom, right = (stop + _FRINGE for stop in outline.patch.box[2:])
            around = marks[top:bottom, left:right]
            grown = np.zeros(around.shape, np.uint8)
            outline.patch.marking(1).paint(grown, (top, left))
            around[(maximum_filter(grown, 2 * _FRINGE + 1) > 0) & (around == 0)] = UNCHANGED
        marks[outline.patch.window][outline.patch.inside] = UNCHANGED
    return marks


def _scored(entries: list[Entry], changes: Any, review: Review) -> list[Entry]:
    """Footprints with the map's word on them: changed if their mean score is over the threshold."""
    marks = range(CHANGED, CHANGED + len(review.classes))

    def planes(window: Window) -> Array:
        classes, directions = (read(one, window) for one in (changes.classes, changes.direction))
        flags = [classes > 0, directions == APPEARED, directions == DISAPPEARED]
        flags += [classes == mark for mark in marks]
        return np.stack([read(changes.score, window), *flags], dtype=np.float32)

    scored = []
    means = np.nan_to_num(zonal_means(entries, review.shape, planes)).tolist()
    for entry, (score, share, appeared, disappeared, *classes) in zip(entries, means, strict=True):
        if entry.status == "pending":
            direction: Any = _direction(appeared, disappeared)
            mark = marks[classes.index(max(classes))] if score > changes.threshold else UNCHANGED
            region = replace(entry.region, score=score, direction=direction)
            entry = replace(entry, mark=mark, region=region, measures={"changed_share": share})
        scored.append(entry)
    return scored


def _with_notes(entries: list[Entry], review: Review, labels: Any) -> list[Entry]:
    """The entries in the order of their IDs, each with the notes that lie on it."""
    noted: dict[tuple[bool, int], list[Point]] = defaultdict(list)
    if review.notes:
        frozen = {one.region.point: one.id for one in review.outlines.values()}
        found = {one.region.point: one.region.label for one in entries if one.outline is None}
        for point in review.notes:
            if point in frozen:
                noted[True, frozen[point]].append(point)
            elif holders := [o for o in review.near(at_point(point)) if o.patch.holds(point)]:
                noted[True, holders[-1].id].append(point)
            elif labels is not None:
                label = found.get(point) or read(labels, at_point(point)).item()
                noted[False, label].append(point)
    for index, entry in enumerate(entries):
        if noted or entry.note:
            points = tuple(noted.get((entry.outline is not None, entry.region.label), ()))
            note = "; ".join(review.notes[point] for point in points) if points else ""
            if note != entry.note or points != entry._note_points:
                entries[index] = replace(entry, note=note, _note_points=points)
    return sorted(entries, key=lambda entry: entry.id)

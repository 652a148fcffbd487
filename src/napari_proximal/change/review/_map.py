"""A change map as its review leaves it: frozen outlines, and the regions still to judge."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from operator import attrgetter
from typing import Any

import numpy as np

from napari_proximal._core import Array, Shape
from napari_proximal.change.review._numbering import Numbering, match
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
from napari_proximal.change.review._regions import (
    APPEARED,
    CHANGED,
    DISAPPEARED,
    UNCHANGED,
    UNCLASSIFIED,
    Region,
)
from napari_proximal.change.review._review import Arrival, Outline, Review, Status

_HATCH = 7  # Pixels, along a row.


@dataclass(frozen=True)
class Entry:
    """A region of a review.

    Attributes
    ----------
    id : Its number. It stays while the map learns. Another threshold numbers the pending anew.
    status : "pending", "accepted" or "rejected".
    mark : 1 for unchanged, or its class from 2 on. While it is pending, the map's prediction.
        254 is unclassified: there are several classes, and no mark speaks for one.
    region : Its area, score, direction and place.
    note : What was noted on it.
    measures : The `changed_share` of a footprint, and the change of an index such as `d_ndvi`.
    is_new : Whether it is pending, and came or was confirmed with the dates last added to a series.
    """

    id: int
    status: Status
    mark: int
    region: Region
    note: str = ""
    measures: dict[str, float] = field(default_factory=dict, compare=False)
    is_new: bool = False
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
    """`changes` under `review`. `entries` are in the order of their IDs.

    `labels` holds the pending regions; it is None if there are footprints instead.
    """

    changes: Any
    review: Review
    entries: list[Entry]
    labels: Any
    numbering: Numbering

    @classmethod
    def of(cls, changes: Any, review: Review, earlier: Numbering | None = None) -> "ReviewedMap":
        """Pending regions keep the IDs of an `earlier` map. New ones follow, the surest first."""
        numbering = earlier or Numbering()
        entries = [_entry_of(outline) for outline in review.outlines.values()]
        entries = [one if one.region.confirmed else _confirmed(one, changes) for one in entries]
        labels = None
        if review.has_footprints:
            entries = _scored(entries, changes, review)
        else:
            rest = changes
            if review.has_marks:
                rest = replace(changes, marks=_cut_out(review, changes))
            labels, fresh = rest.labels, review.free_ids(numbering.next_id)
            boxes = np.array([region.bbox for region in rest.regions], np.int64).reshape(-1, 4)
            ids, numbering = numbering.number(boxes, review.used_ids, fresh)
            entries += [
                Entry(id, "pending", region.mark, region, _pixels=labels)
                for id, region in zip(ids, rest.regions, strict=True)
            ]
        if review.arrivals:
            entries = [_with_news(entry, review.arrivals[-1]) for entry in entries]
        entries.sort(key=attrgetter("id"))
        reviewed = cls(changes, review, entries, labels, numbering)
        _annotate(entries, reviewed._boxes, review, review.notes)
        return reviewed

    @cached_property
    def _boxes(self) -> Array:
        return _boxes_of(self.entries)

    def following(self, review: Review) -> "ReviewedMap":
        """The entries after some more steps, or fewer, at once: nothing is learnt or measured.

        Only what differs is touched, so that a verdict is quick among any number of regions.
        """
        was, now, old = self.review.outlines, review.outlines, self.entries
        fresh = [_entry_of(outline) for id, outline in now.items() if was.get(id) is not outline]
        ids = was.keys() - now.keys() | {entry.id for entry in fresh}
        places = (bisect_left(old, id, key=attrgetter("id")) for id in ids)
        gone = {k for k in places if k < len(old) and old[k].id in ids}
        if review.has_footprints != self.review.has_footprints:
            gone |= {k for k, entry in enumerate(old) if entry.outline is None}
        if not review.has_footprints:
            covered = {
                k
                for patch in map(Entry.footprint, fresh)
                for k in touching(self._boxes, patch.window)
                if patch.holds(old[k].region.point)
            }
            # A pending region whose number has been given to another takes a spare one.
            spare = count(max([*now, old[-1].id if old else 0]) + 1)
            displaced = [old[k] for k in sorted(gone - covered) if old[k].outline is None]
            fresh += [replace(entry, id=next(spare)) for entry in displaced]
            gone |= {k for k in covered if old[k].outline is None}

        entries = list(old)
        for k in sorted(gone, reverse=True):
            del entries[k]
        fresh.sort(key=attrgetter("id"))
        slots = [bisect_left(entries, entry.id, key=attrgetter("id")) for entry in fresh]
        for slot, entry in zip(slots[::-1], fresh[::-1], strict=True):
            entries.insert(slot, entry)
        boxes = np.insert(np.delete(self._boxes, list(gone), 0), slots, _boxes_of(fresh), 0)
        edited = {point for point, _ in review.notes.items() ^ self.review.notes.items()}
        on_fresh = {point for entry in fresh for point in _notes_in(entry.region.bbox, review)}
        _annotate(entries, boxes, review, edited | on_fresh)
        followed = replace(self, review=review, entries=entries)
        vars(followed)["_boxes"] = boxes
        return followed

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
        around = (self.entries[index] for index in touching(self._boxes, at_point(point)))
        holding = (entry for entry in around if entry.footprint().holds(point))
        return min(holding, key=lambda entry: entry.region.area, default=None)

    def successor(self, entry: Entry) -> Entry | None:
        """The pending region that a region of an earlier map has become, if one is much like it."""
        near = touching(self._boxes, entry.footprint().window)
        pending = [k for k in near if self.entries[k].outline is None]
        pairs = match(_boxes_of([entry]), self._boxes[pending])
        return self.entries[pending[pairs[0]]] if pairs else None

    def classes(self) -> "Picture":
        """The class of each pixel; 0 where nothing changed."""
        return self.picture(lambda entry: entry.mark if entry.mark >= CHANGED else 0)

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
        self._held: Array | None = None
        self._hatch: Array | None = None
        self._values = np.array([value for _, value in drawn], np.int64)
        self.dtype = np.min_scalar_type(self._values.max(initial=0))
        found = {entry.region.label: value for entry, value in drawn if entry.outline is None}
        self._table = np.zeros(max(found, default=0) + 2, self.dtype)
        self._table[list(found)] = list(found.values())
        frozen = [(entry.outline, value) for entry, value in drawn if entry.outline is not None]
        self._frozen = sorted(frozen, key=lambda pair: pair[0].mark)
        self._boxes = boxes_of([outline.patch for outline, _ in self._frozen])
        self._points = np.array([entry.region.point for entry, _ in drawn], int).reshape(-1, 2)

    def reduced(self, step: int, pyramid: Sequence[Any] = ()) -> "Picture":
        """Every `step`th pixel, for a power of two. `pyramid` has the labels, ever halved."""
        reduced = copy(self)
        reduced.shape, reduced._step = tuple(-(-side // step) for side in self.shape), step
        if self._labels is not None:
            levels = pyramid[: step.bit_length()] or [self._labels]
            rest = step >> (len(levels) - 1)
            reduced._labels = levels[-1][::rest, ::rest]
        return reduced

    def hatched(self, others: Array) -> "Picture":
        """With `others[value]` in place of each value, on every second diagonal band."""
        hatched = copy(self)
        hatched._hatch = others
        return hatched

    def held(self) -> "Picture":
        """Drawn once and for all."""
        held = copy(self)
        held._held = np.asarray(self)
        return held

    def veiled(self, patch: Patch, value: int) -> "Picture":
        """With `value` in place of whatever is drawn on some pixels."""
        veiled = copy(self)
        veiled._veil = patch, value
        return veiled

    def __getitem__(self, index: tuple[Any, Any]) -> Array:
        if not all(isinstance(part, slice) for part in index):  # As when a viewer reads a pixel.
            spans = [p if isinstance(p, slice) else slice(p, p + 1 or None) for p in index]
            return self[spans[0], spans[1]][
                tuple(np.s_[:] if isinstance(p, slice) else 0 for p in index)
            ]
        rows, columns = (range(n)[part] for n, part in zip(self.shape, index, strict=True))
        window = np.s_[rows.start : rows.stop, columns.start : columns.stop]
        block = self._drawn(window) if self._held is None else self._held[window].copy()
        if self._veil is not None:
            there, part = self._veil[0].cut(window, self._step)
            block[there][(part != UNTOUCHED) & (block[there] > 0)] = self._veil[1]
        return block[:: rows.step, :: columns.step]

    def _drawn(self, window: Window) -> Array:
        if len(self._table) > 2:
            block = self._table.take(read(self._labels, window), mode="clip")
        else:
            block = np.zeros([max(span.stop - span.start, 0) for span in window], self.dtype)
        for k in touching(self._boxes, window, self._step):
            outline, value = self._frozen[k]
            there, part = outline.patch.cut(window, self._step)
            block[there][part != UNTOUCHED] = value
        if self._hatch is not None and self._frozen:
            rows, columns = np.nonzero(block)
            is_odd = (rows + columns + window[0].start + window[1].start) // _HATCH % 2 > 0
            band = rows[is_odd], columns[is_odd]
            block[band] = self._hatch[block[band]]
        if self._step > 1:  # Or a small region would fall between the pixels.
            points = self._points // self._step - [span.start for span in window]
            inside = ((points >= 0) & (points < block.shape)).all(axis=1)
            block[tuple(points[inside].T)] = self._values[inside]
        return block

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:, :], dtype)


def zonal_means(entries: Sequence[Entry], shape: Shape, planes: Callable[[Window], Array]) -> Array:
    """The mean over each entry of the planes (k, rows, columns) of a window, NaN left out."""
    boxes = _boxes_of(entries)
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
    """An outline with the score, direction and date that the map has for these pixels."""
    score = read(changes.score, patch.window)[patch.inside]
    known = score[~np.isnan(score)]
    directions = read(changes.direction, patch.window)[patch.inside]
    direction = _direction(*(np.mean(directions == way) for way in (APPEARED, DISAPPEARED)))
    mean = float(known.mean()) if known.size else 0.0
    outline = Outline.around(patch, id, mark, mean, direction, polygon=polygon)
    return replace(outline, region=changes.dated(outline.region, patch))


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
    return _with_notes(_entry_of(outline), review)


def _entry_of(outline: Outline) -> Entry:
    mark = outline.mark or UNCHANGED
    return Entry(outline.id, outline.status, mark, outline.region, _pixels=outline)


def _confirmed(entry: Entry, changes: Any) -> Entry:
    """Dates that were added since an outline was frozen may bear it out."""
    confirmed = changes.confirms(entry.footprint())
    return replace(entry, region=replace(entry.region, confirmed=confirmed))


def _with_news(entry: Entry, arrival: Arrival) -> Entry:
    is_found = entry.status == "pending" and entry.mark >= CHANGED
    return replace(entry, is_new=is_found and arrival.is_new(entry.region, entry.footprint()))


def _cut_out(review: Review, changes: Any) -> Array:
    """Marks that keep the map's regions off every outline, and off the edge of the accepted."""
    marks = review.marks_in_force(changes)
    for outline in review.outlines.values():
        if outline.mark != UNCHANGED:
            marks[outline.patch.window][outline.patch.inside] = UNCHANGED
    return marks


def _scored(entries: list[Entry], changes: Any, review: Review) -> list[Entry]:
    """Footprints with the map's prediction: changed if their mean score is over the threshold."""
    marks = list(range(CHANGED, CHANGED + len(review.classes)))
    if len(marks) > 1:
        marks.insert(0, UNCLASSIFIED)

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
            region = changes.dated(region, entry.footprint()) if mark >= CHANGED else region
            entry = replace(entry, mark=mark, region=region, measures={"changed_share": share})
        scored.append(entry)
    return scored


def _boxes_of(entries: Sequence[Entry]) -> Array:
    return np.array([entry.region.bbox for entry in entries], np.int64).reshape(-1, 4)


def _annotate(entries: list[Entry], boxes: Array, review: Review, points: Iterable[Point]) -> None:
    """Bring up to date the notes of the entries around some points."""
    for index in {index for point in points for index in touching(boxes, at_point(point))}:
        entries[index] = _with_notes(entries[index], review)


def _notes_in(box: tuple[int, int, int, int], review: Review) -> list[Point]:
    top, left, bottom, right = box
    return [at for at in review.notes if top <= at[0] < bottom and left <= at[1] < right]


def _with_notes(entry: Entry, review: Review) -> Entry:
    def is_own(point: Point) -> bool:
        """Where footprints overlap, a note belongs to the one that it was written on."""
        if point == entry.region.point:
            return True
        is_taken = any(one.region.point == point for one in review.near(at_point(point)))
        return not is_taken and entry.footprint().holds(point)

    points = tuple(filter(is_own, _notes_in(entry.region.bbox, review)))
    note = "; ".join(review.notes[point] for point in points)
    is_current = (note, points) == (entry.note, entry._note_points)
    return entry if is_current else replace(entry, note=note, _note_points=points)

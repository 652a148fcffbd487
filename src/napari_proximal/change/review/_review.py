"""What an analyst did to a change map, as a list of steps that can be undone and replayed.

Regions are numbered anew whenever the map learns, so a step holds on to pixels, never to a label.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from napari_proximal._core import Array, Mask
from napari_proximal.change.review._regions import CHANGED, UNCHANGED, Region

Point: TypeAlias = tuple[int, int]
Window: TypeAlias = tuple[slice, slice]
Status: TypeAlias = Literal["pending", "partly accepted", "accepted", "rejected"]

UNTOUCHED = 3  # In a patch: the mark stays what it was.


@dataclass(frozen=True, eq=False)
class Patch:
    """New marks for a box (top, left, bottom, right), as runs of equal values, row after row."""

    box: tuple[int, int, int, int]
    values: Array
    lengths: Array

    @classmethod
    def of(cls, where: Mask, values: Any, corner: Point = (0, 0)) -> "Patch | None":
        """Set `values` at the pixels `where`, an array that starts at `corner`; if any."""
        rows, columns = np.flatnonzero(where.any(axis=1)), np.flatnonzero(where.any(axis=0))
        if not rows.size:
            return None
        top, left, bottom, right = map(int, (rows[0], columns[0], rows[-1] + 1, columns[-1] + 1))
        inner = np.s_[top:bottom, left:right]
        new = np.broadcast_to(np.asarray(values, np.uint8), where.shape)
        flat = np.where(where[inner], new[inner], np.uint8(UNTOUCHED)).ravel()
        starts = np.r_[0, np.flatnonzero(flat[1:] != flat[:-1]) + 1]
        row, column = map(int, corner)
        box = top + row, left + column, bottom + row, right + column
        return cls(box, flat[starts], np.diff(starts, append=flat.size))

    @property
    def block(self) -> Array:
        return np.repeat(self.values, self.lengths).reshape(self.box[2] - self.box[0], -1)

    def marking(self, mark: int) -> "Patch":
        """The same pixels, all set to `mark`."""
        values = np.where(self.values == UNTOUCHED, UNTOUCHED, mark).astype(np.uint8)
        return replace(self, values=values)

    def paint(self, marks: Array, corner: Point = (0, 0)) -> None:
        """Write into `marks`, a window of the image whose first pixel lies at `corner`."""
        low = np.maximum(self.box[:2], corner)
        high = np.minimum(self.box[2:], np.add(corner, marks.shape))
        if (low < high).all():
            block = self.block[tuple(map(slice, low - self.box[:2], high - self.box[:2]))]
            target = marks[tuple(map(slice, low - corner, high - corner))]
            np.copyto(target, block, where=block != UNTOUCHED)

    def value_at(self, point: Point) -> int:
        top, left, bottom, right = self.box
        if not (top <= point[0] < bottom and left <= point[1] < right):
            return UNTOUCHED
        offset = (point[0] - top) * (right - left) + point[1] - left
        return int(self.values[np.searchsorted(self.lengths.cumsum(), offset, side="right")])


@dataclass(frozen=True)
class Stroke:
    """Marks that were painted or erased."""

    patch: Patch


@dataclass(frozen=True)
class Decision:
    """A region, as it was when all its pixels were marked changed or unchanged."""

    patch: Patch
    region: Region
    accepted: bool


@dataclass(frozen=True)
class Remark:
    """A note on the region at `point`, in place of the notes at the points `replaces`."""

    point: Point
    text: str
    replaces: tuple[Point, ...] = ()


Step: TypeAlias = Stroke | Decision | Remark


@dataclass(frozen=True)
class Entry:
    """A line of the table. A region that was rejected and has left the map has the label 0."""

    region: Region
    status: Status = "pending"
    note: str = ""
    note_points: tuple[Point, ...] = ()
    labels: Any = field(default=None, repr=False, compare=False)
    patch: Patch | None = field(default=None, repr=False, compare=False)

    def footprint(self) -> Patch:
        """The pixels of the region."""
        top, left, bottom, right = self.region.bbox
        patch = self.patch or Patch.of(
            np.asarray(self.labels[top:bottom, left:right]) == self.region.label, 0, (top, left)
        )
        assert patch is not None
        return patch


@dataclass(frozen=True)
class Review:
    """The steps taken on a map of `shape`. Immutable, so any thread may read or save it."""

    shape: tuple[int, int]
    steps: tuple[Step, ...] = ()
    undone: tuple[Step, ...] = ()

    def then(self, step: Step) -> "Review":
        return Review(self.shape, (*self.steps, step))

    def decide(self, entry: Entry, accepted: bool) -> "Review":
        """Mark a region. Rejecting one that is partly accepted rejects only the rest of it."""
        patch, region = entry.footprint(), replace(entry.region, label=0)
        if entry.status == "partly accepted" and not accepted:
            top, left, bottom, right = patch.box
            rest = patch.block != UNTOUCHED
            rest &= self.marks(np.s_[top:bottom, left:right]) != CHANGED
            if (smaller := Patch.of(rest, 0, (top, left))) is not None:
                patch, pixels = smaller, np.argwhere(rest) + np.array([top, left])
                region = replace(
                    region,
                    area=len(pixels),
                    centroid=tuple(pixels.mean(axis=0).tolist()),
                    bbox=patch.box,
                    point=tuple(pixels[len(pixels) // 2].tolist()),
                )
        return self.then(
            Decision(patch.marking(CHANGED if accepted else UNCHANGED), region, accepted)
        )

    def annotate(self, entry: Entry, text: str) -> "Review":
        return self.then(Remark(entry.region.point, text.strip(), entry.note_points))

    def undo(self) -> "Review":
        return Review(self.shape, self.steps[:-1], self.undone + self.steps[-1:])

    def redo(self) -> "Review":
        return Review(self.shape, self.steps + self.undone[-1:], self.undone[:-1])

    @property
    def patches(self) -> list[Patch]:
        return [step.patch for step in self.steps if not isinstance(step, Remark)]

    def marks(self, window: Window | None = None) -> Array:
        """All marks so far, as `Changes.refine` takes them; or those of a window."""
        rows, columns = window or (slice(0, self.shape[0]), slice(0, self.shape[1]))
        marks = np.zeros((rows.stop - rows.start, columns.stop - columns.start), np.uint8)
        for patch in self.patches:
            patch.paint(marks, (rows.start, columns.start))
        return marks

    @property
    def decisions(self) -> list[Decision]:
        """Those that stand: no later decision covers them, and no stroke says otherwise."""
        standing: list[Decision] = []
        for step in self.steps:
            if not isinstance(step, Remark):
                standing = [earlier for earlier in standing if not _overrules(step, earlier)]
                standing += [step] if isinstance(step, Decision) else []
        return standing

    @property
    def notes(self) -> dict[Point, str]:
        notes: dict[Point, str] = {}
        for step in self.steps:
            if isinstance(step, Remark):
                for point in (*step.replaces, step.point):
                    notes.pop(point, None)
                if step.text:
                    notes[step.point] = step.text
        return notes

    def entries(self, regions: Sequence[Region], labels: Any) -> list[Entry]:
        """The regions of a map with their status and notes, then those that were rejected.

        A verdict covers a region only while it covers half its area: one that has since swallowed
        its neighbours is only partly accepted.
        """
        decisions, notes = self.decisions, self.notes
        points = [decision.region.point for decision in decisions] + list(notes)
        label_at = dict(zip(points, _look_up(labels, points), strict=True))
        judged: dict[tuple[int, bool], int] = defaultdict(int)
        for decision in decisions:
            judged[label_at[decision.region.point], decision.accepted] += decision.region.area
        noted: dict[int, list[Point]] = defaultdict(list)
        for point in notes:
            noted[label_at[point]].append(point)

        def entry(region: Region, status: Status, points: Sequence[Point], **pixels: Any) -> Entry:
            text = "; ".join(notes[point] for point in points)
            return Entry(region, status, text, tuple(points), **pixels)

        entries = []
        for region in regions:
            status: Status = "pending"
            if 2 * judged.get((region.label, True), 0) >= region.area:
                status = "accepted"
            elif 2 * judged.get((region.label, False), 0) >= region.area:
                status = "rejected"
            elif (region.label, True) in judged:
                status = "partly accepted"
            entries.append(entry(region, status, noted.get(region.label, ()), labels=labels))
        for decision in decisions:
            if not decision.accepted and not label_at[decision.region.point]:
                inside = [at for at in noted[0] if decision.patch.value_at(at) != UNTOUCHED]
                entries.append(entry(decision.region, "rejected", inside, patch=decision.patch))
        return entries


def _overrules(step: Stroke | Decision, earlier: Decision) -> bool:
    mark = step.patch.value_at(earlier.region.point)
    agrees = mark == (CHANGED if earlier.accepted else UNCHANGED)
    return mark != UNTOUCHED and (isinstance(step, Decision) or not agrees)


def _look_up(labels: Any, points: list[Point]) -> list[int]:
    if not points:
        return []
    rows, columns = np.transpose(points)
    return np.asarray(getattr(labels, "vindex", labels)[rows, columns]).tolist()

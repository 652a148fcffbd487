"""What an analyst did to a change map, as a list of steps that can be undone and replayed.

The map's regions are found anew whenever it learns, so a step holds on to pixels. A verdict freezes
its region as an `Outline`, which only another step can alter.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from itertools import count
from typing import Any, ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from napari_proximal._core import Array, Mask
from napari_proximal.change._filters import dilate
from napari_proximal.change.review._patch import Patch, Point, Window, boxes_of, touching
from napari_proximal.change.review._regions import CHANGED, UNCHANGED, UNCLASSIFIED, UNSEEN, Region

Status: TypeAlias = Literal["pending", "accepted", "rejected"]

NO_CHANGE, _NO_CLASS = "unchanged", "unclassified"
# The width in pixels of the unchanged ground around an accepted outline. The learner works on cells
# of two pixels, so this leaves it a whole cell on every side.
_EDGE = 3
UNCONFIRMED, CONFIRMED = 1, 2
# One for each number key. They stay apart from one another, and from the colours of the ground.
CLASS_COLOURS = (
    *("#2ee66b", "#ff4d4d", "#29b6f6", "#ffd43b", "#ff8c1a"),
    *("#b388ff", "#18ffff", "#ff80ab", "#c6ff00"),
)


class ChangeClass(NamedTuple):
    """A kind of change. The first has the mark 2, the next 3, and so on."""

    name: str
    colour: str


ONE_CLASS = (ChangeClass("changed", CLASS_COLOURS[0]),)


def checked_classes(classes: Sequence[Any]) -> tuple[ChangeClass, ...]:
    """Classes from names, or from (name, "#rrggbb") pairs."""
    if isinstance(classes, str) or not 1 <= len(classes) <= len(CLASS_COLOURS):
        raise ValueError(f"Give a list of 1 to {len(CLASS_COLOURS)} classes, one for each key.")
    checked: dict[str, ChangeClass] = {}
    for one, usual in zip(classes, CLASS_COLOURS, strict=False):
        name, colour = (one, usual) if isinstance(one, str) else map(str, one)
        name = " ".join(name.split())
        if not name:
            raise ValueError("Every class needs a name.")
        if name.casefold() in (*checked, NO_CHANGE):
            raise ValueError(f"The name “{name}” is taken. Give each class its own.")
        if not re.fullmatch("#[0-9a-fA-F]{6}", colour):
            raise ValueError(f"The colour of “{name}” must look like #ff8c1a, not {colour!r}.")
        checked[name.casefold()] = ChangeClass(name, colour.lower())
    return tuple(checked.values())


@dataclass(frozen=True, eq=False)
class Outline:
    """Pixels under an ID of their own, which is `region.label`.

    `mark` is the verdict: UNCHANGED, a class, or 0 for a footprint that awaits one. `polygon` is
    the exact shape, if it was drawn or given: x is the column and y the row, from the image's
    corner. A footprint has the `fields` of its feature.
    """

    region: Region
    patch: Patch
    mark: int
    polygon: Any = None
    fields: dict[str, Any] | None = None

    @classmethod
    def around(
        cls, patch: Patch, id: int, mark: int, score: float, direction: Any, **more: Any
    ) -> "Outline":
        rows, columns = np.nonzero(patch.inside)
        (top, left), (row, column) = patch.corner, (rows.mean(), columns.mean())
        middle = np.argmin((rows - row) ** 2 + (columns - column) ** 2)
        centroid = float(row + top), float(column + left)
        point = int(rows[middle] + top), int(columns[middle] + left)
        region = Region(id, len(rows), score, direction, centroid, patch.box, point)
        return cls(region, patch, mark, **more)

    @property
    def id(self) -> int:
        return self.region.label

    @property
    def status(self) -> Status:
        return "accepted" if self.mark >= CHANGED else "rejected" if self.mark else "pending"

    def reshaped(self, patch: Patch, polygon: Any = None) -> "Outline":
        if patch is self.patch:
            return self
        facts = self.id, self.mark, self.region.score, self.region.direction
        outline = Outline.around(patch, *facts, polygon=polygon, fields=self.fields)
        when = {name: getattr(self.region, name) for name in ("date", "size", "confirmed")}
        return replace(outline, region=replace(outline.region, **when))

    def widened(self, shape: tuple[int, int]) -> tuple[Window, Mask]:
        """Its pixels and those of its edge, in a window of a map of this `shape`."""
        top, left = (max(start - _EDGE, 0) for start in self.patch.corner)
        bottom, right = np.minimum(np.add(self.patch.box[2:], _EDGE), shape)
        inside = np.zeros((bottom - top, right - left), np.uint8)
        self.patch.marking(1).paint(inside, (top, left))
        return np.s_[top:bottom, left:right], dilate(inside > 0, _EDGE)


@dataclass(frozen=True, eq=False)
class Sample:
    """Random pixels (n, 2), the stratum of each, and the number of pixels in each stratum.

    A stratum is a class of the map, or 0 for unchanged, plus DRAW for each earlier draw.
    """

    DRAW: ClassVar[int] = 256

    points: Array
    strata: Array
    sizes: dict[int, int]

    def extends(self, other: "Sample") -> bool:
        """Whether it begins with the points of `other`."""
        return np.array_equal(self.points[: len(other.points)], other.points)


@dataclass(frozen=True, eq=False)
class Step:
    """One thing done, which `action` names.

    It paints `patch` into the marks, takes away the outlines with the IDs `drop`, and adds or
    replaces those of `put`. It sets `notes` (an empty one is removed), the `classes`, a new
    `sample`, or `answers` for the sample's points: a mark each, or 0 for "cannot tell".
    """

    action: str
    patch: Patch | None = None
    put: tuple[Outline, ...] = ()
    drop: tuple[int, ...] = ()
    notes: tuple[tuple[Point, str], ...] = ()
    classes: tuple[ChangeClass, ...] | None = None
    sample: Sample | None = None
    answers: tuple[tuple[int, int], ...] = ()


@dataclass(frozen=True, eq=False)
class Arrival:
    """Dates were added to a series that ended on the day `since`, after so many `steps`.

    `known` has the changes that its map showed by then: UNCONFIRMED or CONFIRMED.
    """

    steps: int
    since: date
    known: Patch | None = None

    def is_new(self, region: Region, patch: Patch) -> bool:
        """Whether the earlier map lacked most of a region, or could not yet confirm it."""
        known = np.zeros(patch.inside.shape, np.uint8)
        if self.known is not None:
            self.known.paint(known, patch.corner)
        needed = CONFIRMED if region.confirmed else UNCONFIRMED
        return bool(np.mean(known[patch.inside] >= needed) < 0.5)


@dataclass
class _State:
    """Where some steps lead."""

    strokes: list[Patch] = field(default_factory=list)
    outlines: dict[int, Outline] = field(default_factory=dict)
    used: set[int] = field(default_factory=set)
    notes: dict[Point, str] = field(default_factory=dict)
    classes: tuple[ChangeClass, ...] = ONE_CLASS
    sample: Sample | None = None
    answers: dict[int, int] = field(default_factory=dict)
    last_marking: Step | None = None

    def after(self, step: Step) -> "_State":
        mutable = ("strokes", "outlines", "used", "notes", "answers")
        state = replace(self, **{name: copy(getattr(self, name)) for name in mutable})
        state.take(step)
        return state

    def take(self, step: Step) -> None:
        if step.patch is not None:
            self.strokes.append(step.patch)
        is_recounted = step.classes and (len(step.classes) > 1) != (len(self.classes) > 1)
        if step.patch is not None or step.put or step.drop or is_recounted:
            self.last_marking = step
        for id in step.drop:
            self.outlines.pop(id, None)
        for outline in step.put:
            self.outlines[outline.region.label] = outline
            self.used.add(outline.region.label)
        for point, text in step.notes:
            self.notes.pop(point, None)
            if text:
                self.notes[point] = text
        self.classes = step.classes or self.classes
        if step.sample is not None:
            self.sample, self.answers = step.sample, {}
        if step.answers:
            self.answers.update(step.answers)


@dataclass(frozen=True)
class Review:
    """The steps taken on a map of `shape`. Immutable, so any thread may read or save it."""

    shape: tuple[int, int]
    steps: tuple[Step, ...] = ()
    undone: tuple[Step, ...] = ()
    arrivals: tuple[Arrival, ...] = ()

    def then(self, step: Step) -> "Review":
        # Dates that arrived after steps since undone are older than this one.
        arrivals = (replace(one, steps=min(one.steps, len(self.steps))) for one in self.arrivals)
        review = Review(self.shape, (*self.steps, step), (), tuple(arrivals))
        vars(review)["_state"] = self._state.after(step)  # Rather than replay every step.
        return review

    def undo(self) -> "Review":
        return replace(self, steps=self.steps[:-1], undone=self.undone + self.steps[-1:])

    def redo(self) -> "Review":
        return replace(self, steps=self.steps + self.undone[-1:], undone=self.undone[:-1])

    def with_arrival(self, since: date, known: Patch | None) -> "Review":
        """Dates are added to the series. No undo takes that back."""
        earlier = (replace(one, known=None) for one in self.arrivals)
        return replace(self, arrivals=(*earlier, Arrival(len(self.steps), since, known)))

    @cached_property
    def _state(self) -> _State:
        state = _State()
        for step in self.steps:
            state.take(step)
        return state

    @property
    def strokes(self) -> list[Patch]:
        return self._state.strokes

    @property
    def outlines(self) -> dict[int, Outline]:
        return self._state.outlines

    @property
    def notes(self) -> dict[Point, str]:
        return self._state.notes

    @property
    def classes(self) -> tuple[ChangeClass, ...]:
        return self._state.classes

    @property
    def sample(self) -> Sample | None:
        return self._state.sample

    @property
    def answers(self) -> dict[int, int]:
        return self._state.answers

    @property
    def last_marking(self) -> Step | None:
        """The last step that may have changed what the marks teach."""
        return self._state.last_marking

    @cached_property
    def has_footprints(self) -> bool:
        return any(outline.fields is not None for outline in self.outlines.values())

    @property
    def has_marks(self) -> bool:
        return bool(self.strokes) or any(outline.mark for outline in self.outlines.values())

    @property
    def brushes(self) -> list[int]:
        """The marks that may be painted, of which 0 erases."""
        return [*range(CHANGED + len(self.classes)), UNSEEN]

    def name_of(self, mark: int) -> str:
        if mark < CHANGED:
            return NO_CHANGE
        if mark == UNCLASSIFIED:
            return _NO_CLASS
        is_named = mark - CHANGED < len(self.classes)
        return self.classes[mark - CHANGED].name if is_named else f"class {mark}"

    def mark_of(self, name: str | int) -> int:
        """The mark of a class that is given by name, or by that very mark."""
        for mark, one in enumerate(self.classes, CHANGED):
            if name == mark or str(name).casefold() == one.name.casefold():
                return mark
        known = ", ".join(f"“{one.name}” ({k})" for k, one in enumerate(self.classes, CHANGED))
        raise ValueError(f"There is no class {name!r}. The classes are {known}.")

    @property
    def used_ids(self) -> set[int]:
        """The IDs that an outline has, or has had."""
        return self._state.used

    def free_ids(self, least: int = 1) -> Iterator[int]:
        """The other IDs, from the `least`."""
        return (id for id in count(least) if id not in self._state.used)

    @cached_property
    def _placed(self) -> tuple[list[Outline], Array]:
        outlines = list(self.outlines.values())
        return outlines, boxes_of([outline.patch for outline in outlines])

    def near(self, window: Window) -> list[Outline]:
        """The outlines whose boxes reach into `window`: the pending, rejected, then accepted."""
        outlines, boxes = self._placed
        return sorted((outlines[k] for k in touching(boxes, window)), key=lambda one: one.mark)

    def painted(self, window: Window | None = None) -> Array:
        """The marks of the brush alone."""
        rows, columns = window = window or np.s_[0 : self.shape[0], 0 : self.shape[1]]
        marks = np.zeros((rows.stop - rows.start, columns.stop - columns.start), np.uint8)
        for index in touching(boxes_of(self.strokes), window):
            self.strokes[index].paint(marks, (rows.start, columns.start))
        return marks

    def marks(self) -> Array:
        """All marks, as `Changes.refine` takes them. Verdicts cover strokes."""
        marks = self.painted()
        for outline in sorted(self.outlines.values(), key=lambda one: one.mark):
            if outline.mark:
                marks[outline.patch.window][outline.patch.inside] = outline.mark
        return marks

    def marks_with_edges(self) -> Array:
        """With unmarked ground just outside each accepted outline marked unchanged.

        An outline is its object's edge. A footprint is not: its neighbour may have changed too.
        """
        marks = self.marks()
        for outline in self.outlines.values():
            if outline.mark >= CHANGED and outline.fields is None:
                window, near = outline.widened(self.shape)
                marks[window][near & (marks[window] == 0)] = UNCHANGED
        return marks

    def marks_in_force(self, changes: Any) -> Array:
        """`marks_with_edges`, less those for "unchanged" on ground that has changed since.

        A verdict speaks of the dates that the series had when it was given.
        """
        marks = self.marks_with_edges()
        if not self.arrivals:
            return marks
        arrived = np.zeros(self.shape, np.uint16)  # The arrivals before each pixel's last mark.
        for index, step in enumerate(self.steps):
            if count := sum(one.steps <= index for one in self.arrivals):
                if step.patch is not None:
                    arrived[step.patch.window][step.patch.inside] = count
                for outline in step.put:
                    if outline.mark >= CHANGED or step.action == "rejection":
                        window, near = outline.widened(self.shape)
                        arrived[window][near] = count
        for count in np.unique(arrived[marks == UNCHANGED]).tolist():
            if count < len(self.arrivals):
                has_changed = changes.changed_after(self.arrivals[count].since)
                marks[has_changed & (arrived == count) & (marks == UNCHANGED)] = 0
        return marks

    def paint(self, patch: Patch) -> "Review":
        """A stroke. It overrules a rejection where it says otherwise, but never an acceptance."""
        against = Patch.of(patch.inside & (patch.block != UNCHANGED), 0, patch.corner)
        put, drop = self.giving_way([against] if against else [])
        return self.then(Step("stroke", patch, put, drop))

    def giving_way(self, patches: Sequence[Patch]) -> tuple[tuple[Outline, ...], tuple[int, ...]]:
        """The rejected regions that lose some pixels to `patches`, and the IDs that lose all."""
        put, drop, reaching = [], [], defaultdict(list)
        for patch in patches:
            for outline in self.near(patch.window):
                reaching[outline].append(patch)
        for outline, near in reaching.items():
            if outline.mark == UNCHANGED and outline.fields is None:
                if (rest := outline.patch.without(near)) is None:
                    drop.append(outline.id)
                elif rest is not outline.patch:
                    put.append(outline.reshaped(rest))
        return tuple(sorted(put, key=lambda one: one.id)), tuple(sorted(drop))

    def with_classes(self, classes: Sequence[Any]) -> "Review":
        """Name and colour the classes. One that is in use cannot be taken away."""
        named = checked_classes(classes)
        if len(named) < len(self.classes):
            marks = {outline.mark for outline in self.outlines.values()} - {UNCLASSIFIED}
            painted = self.painted()
            highest = max(
                [
                    int(painted.max(where=painted != UNSEEN, initial=0)),
                    *marks,
                    *self.answers.values(),
                ]
            )
            if highest >= CHANGED + len(named):
                raise ValueError(
                    f"“{self.name_of(highest)}” is in use. Give its regions and marks another "
                    "class before you remove it."
                )
        return self if named == self.classes else self.then(Step("classes", classes=named))

    def with_footprints(self, footprints: Sequence[tuple[Patch, Any, dict[str, Any]]]) -> "Review":
        """Review these (pixels, polygon, fields) instead of regions. Those not yet judged go."""
        put = tuple(
            Outline.around(patch, id, 0, 0.0, "unsure", polygon=polygon, fields=fields)
            for id, (patch, polygon, fields) in zip(self.free_ids(), footprints, strict=False)
        )
        drop = tuple(id for id, outline in self.outlines.items() if not outline.mark)
        return self.then(Step("footprints", put=put, drop=drop))

    def with_sample(self, sample: Sample) -> "Review":
        """The answers stay if it only adds points."""
        goes_on = self.sample is not None and sample.extends(self.sample)
        answers = tuple(self.answers.items()) if goes_on else ()
        return self.then(Step("sample", sample=sample, answers=answers))

    def answer(self, index: int, mark: int) -> "Review":
        """Say what happened at a point of the sample. The map never learns from this."""
        return self.then(Step("answer", answers=((index, mark),)))

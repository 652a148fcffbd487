"""Going from region to region, and accepting or rejecting the one in view."""

from dataclasses import replace

import numpy as np
from qtpy.QtCore import Signal

from napari_proximal import change
from napari_proximal._running import ChangeReview
from napari_proximal.change import CHANGED, UNCHANGED, Entry, Outline, Patch, Point, ReviewedMap
from napari_proximal.gui._parts import Owned, Panel, Worker
from napari_proximal.gui._review._overlay import border, fly_to, is_in_view
from napari_proximal.gui._review._session import Session
from napari_proximal.gui._review._stage import Stage
from napari_proximal.gui._review._table import RegionTable

_MOST_TRACED = 300  # Of several that are selected. Each is read and drawn on the GUI thread.


class Tour(Owned):
    """Holds the region in view. Its outline and its line of the table follow the map together.

    A verdict takes exactly those pixels. A question of the map's is visited as a region too.
    """

    moved = Signal()
    said = Signal(str)

    def __init__(self, panel: Panel, session: Session, stage: Stage, table: RegionTable) -> None:
        super().__init__(panel)
        self.current: Entry | None = None
        self.is_asking = False
        self._viewer, self._session, self._stage, self._table = panel.viewer, session, stage, table
        self._line: Entry | None = None  # Its line of the table.
        self._cut = (0.0, 0)
        self._searching = Worker(self)
        self._searching.failed.connect(session.failed)
        table.chosen.connect(self.visit)
        table.gathered.connect(self._show_several)
        session.began.connect(self.leave)
        session.reviewed.connect(self._follow_map)
        session.mapped.connect(self._follow_map)

    def leave(self) -> None:
        self._put_away()
        self._table.highlight(None)
        self.moved.emit()

    def _put_away(self) -> None:
        self._searching.drop()
        self.current, self._line, self.is_asking = None, None, False
        self._stage.overlay.erase("current")
        self._stage.veil(None)

    def _show_several(self) -> None:
        self._stage.overlay.erase("several")
        if several := self._table.several:
            self._put_away()
            if len(several) <= _MOST_TRACED:
                lines = np.concatenate([border(entry.footprint()) for entry in several])
                self._stage.overlay.draw("several", self._session.ground, lines, "white")
            self.said.emit(
                f"{len(several):,} regions are selected. A, R or a number judges them all."
            )
        else:
            self.said.emit("")
        self.moved.emit()

    def visit(self, entry: Entry, *, is_asking: bool = False, fly: bool = True) -> None:
        self._searching.drop()
        self.is_asking = is_asking
        self._show(entry)
        if fly:
            fly_to(self._viewer, self._session.ground, entry.region.bbox)
        self.said.emit("Did this change? A for yes, R for no." if is_asking else "")
        self.moved.emit()

    def pick(self, point: Point) -> None:
        """Go to the region under a click, and leave the view where it is; or else to none."""
        current = self.current
        if current is not None and current.footprint().holds(point):
            return
        if (entry := self._session.current.at(point)) is None:
            self.leave()
        else:
            self.visit(entry, fly=False)

    def advance(self, step: int = 1) -> None:
        """Go to the next (or previous) region that is pending, in the table's order."""
        self._go_to_first(self._ahead(step))

    def shown(self) -> Entry:
        """The region that a verdict or an edit is about, which must be in sight."""
        entry, ground = self.current, self._session.ground
        if self._table.several:
            raise ValueError("Several regions are selected, and this is for one. Click it.")
        if entry is None:
            raise ValueError("No region is chosen. Click one, or press N for the next.")
        is_flat = self._viewer.dims.ndisplay == 2
        if not (is_flat and is_in_view(self._viewer, ground, entry.region.bbox)):
            fly_to(self._viewer, ground, entry.region.bbox)
            raise ValueError("The chosen region was out of sight. Here it is: press again.")
        return entry

    def judge(self, mark: int | None) -> None:
        """Give the region in view this mark, or else its predicted class, and go on."""
        if several := self._table.several:
            return self._judge_all(several, mark)
        entry, ahead = self.shown(), self._ahead(1)
        state = self._session.state
        state = state.reject(entry) if mark == UNCHANGED else state.accept(entry, mark)
        was_asking, self.current = self.is_asking, None
        self._session.take(state)
        if was_asking:
            self.ask()
        elif entry.status == "pending":
            self._go_to_first(ahead)
        else:
            self._visit_outline(state.review.steps[-1].put[0], fly=False)
        return None

    def _judge_all(self, entries: list[Entry], mark: int | None) -> None:
        state, is_rejection = self._session.state, mark == UNCHANGED
        state = state.reject(entries) if is_rejection else state.accept(entries, mark)
        self.leave()
        self._session.take(state)
        verdict = "Rejected" if is_rejection else "Accepted"
        self.said.emit(f"{verdict} {len(entries):,} regions. U takes that back for all.")

    def edit(self, state: ChangeReview) -> None:
        """Take a step that edits, and go to the first outline that it makes."""
        self.current = None
        self._session.take(state)
        if made := state.review.steps[-1].put:
            self._visit_outline(made[0], fly=False)
        else:
            self.leave()

    def ask(self) -> None:
        """Go to the place where a verdict would teach the most, once the last one is learnt."""
        self.leave()
        self.said.emit("Looking for the place that would teach the most…")
        self.is_asking = True
        self._search()

    def annotate(self, text: str) -> None:
        if self.current is not None and text.strip() != self.current.note:
            state = self._session.state.annotate(self.current, text)
            points = (self.current.region.point,)
            self.current = replace(self.current, note=text.strip(), _note_points=points)
            self._session.take(state)

    def undo(self) -> None:
        review = self._session.review
        if not review.steps:
            raise ValueError("There is nothing to undo.")
        step, before = review.steps[-1], self._session.state.undo()
        if step.put or step.drop:
            self.leave()
        self._session.take(before)
        ids = [one.id for one in step.put] + list(step.drop)
        verdicts = {
            "acceptance": sum(one.mark >= CHANGED for one in step.put),
            "rejection": len(step.put),
        }
        if (count := verdicts.get(step.action, 0)) > 1:
            return self.said.emit(f"Undid the {step.action} of {count:,} regions.")
        if step.action not in ("stroke", "footprints") and ids:
            if ids[0] in before.review.outlines:
                self._visit_outline(before.review.outlines[ids[0]], fly=True)
            elif step.put and step.action != "addition":
                self._visit_pixels(step.put[0], fly=True)
        return self.said.emit(f"Undid the last {step.action}.")

    def redo(self) -> None:
        if undone := self._session.review.undone:
            self.leave()
            self._session.take(self._session.state.redo())
            self.said.emit(f"Redid the {undone[-1].action}.")

    def _ahead(self, step: int) -> list[Entry]:
        entries = self._table.entries[::step]
        here = next((i for i, entry in enumerate(entries) if entry is self._line), -1)
        return entries[here + 1 :] + entries[: here + 1]

    def _go_to_first(self, entries: list[Entry]) -> None:
        """`entries` may be from before the last step."""
        pending = (one for one in entries if one.status == "pending")
        remaining = (one for one in pending if any(one is line for line in self._table.entries))
        if first := next(remaining, None):
            self.visit(first)
        else:
            self.leave()
            self.said.emit("No region is pending. Q asks about near misses.")

    def _visit_outline(self, outline: Outline, *, fly: bool) -> None:
        entries = self._session.current.entries
        self.visit(next(one for one in entries if one.outline is outline), fly=fly)

    def _visit_pixels(self, outline: Outline, **how: bool) -> None:
        """Visit them as a pending region, whether or not the map has one there."""
        mark = max(outline.mark, CHANGED)
        self.visit(change.loose_entry(outline.id, outline.region, mark, outline.patch), **how)

    def _show(self, entry: Entry) -> None:
        patch = entry.footprint()
        self.current, self._line = entry if entry.outline else replace(entry, _pixels=patch), entry
        self._cut = self._session.current.changes.threshold, self._session.current.changes.min_area
        self._table.highlight(entry)
        self._stage.overlay.draw(
            "current", self._session.ground, border(patch), "white", framed=True
        )
        self._stage.veil(patch)

    def _follow_map(self) -> None:
        if self._table.shown is not self._session.current:
            self._table.fill()
        current, entries = self.current, self._session.current.entries
        if current is None:
            if self.is_asking:
                self._search()
        elif current.outline is not None:
            same = next((one for one in entries if one.outline and one.id == current.id), None)
            if same is None:
                self.leave()
            elif same.footprint() is current.footprint():
                self.current = self._line = same
                self._table.highlight(same)
            else:
                self._show(same)
        elif not self.is_asking:
            self._follow_pending(current)
        self.moved.emit()

    def _follow_pending(self, current: Entry) -> None:
        reviewed = self._session.current
        if (reviewed.changes.threshold, reviewed.changes.min_area) != self._cut:
            same = reviewed.successor(current)
            return self.leave() if same is None else self._show(same)
        pending = (one for one in reviewed.entries if one.outline is None)
        if same := next((one for one in pending if one.id == current.id), None):
            return self._show(same) if same is not self._line else self._table.highlight(same)
        self._line = None
        self._table.highlight(None)
        if not self._session.busy:
            self.said.emit("The map no longer has this region. A and R still judge its outline.")
        return None

    def _search(self) -> None:
        if not self._session.busy:
            reviewed = self._session.current
            self._searching.start(lambda _: _question(reviewed), self._visit_question)

    def _visit_question(self, outline: Outline | None) -> None:
        if outline is None:
            self.leave()
            return self.said.emit("There is no place left to ask about.")
        return self._visit_pixels(outline, is_asking=True)


def _question(reviewed: ReviewedMap) -> Outline | None:
    """Under the ID of its pending region, or else under a new one."""
    for region, pixels in reviewed.changes.questions():
        patch = Patch.of(pixels, 0, region.bbox[:2])
        assert patch is not None
        id = next(reviewed.review.free_ids(reviewed.numbering.next_id))
        if (entry := reviewed.at(region.point)) and entry.outline is None:
            id = entry.id
        return Outline(replace(region, label=id), patch, region.mark)
    return None

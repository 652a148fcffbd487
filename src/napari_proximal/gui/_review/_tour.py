"""Going from region to region, and passing judgement on the one in view."""

from typing import Any

import numpy as np
from qtpy.QtCore import Signal

from napari_proximal.change import (
    CHANGED,
    UNCHANGED,
    UNTOUCHED,
    Decision,
    Entry,
    Patch,
    Point,
    Region,
    Remark,
    Stroke,
)
from napari_proximal.gui._layers import TemporaryLayer
from napari_proximal.gui._parts import Owned, Panel, Worker
from napari_proximal.gui._review._session import Session
from napari_proximal.gui._review._table import RegionTable
from napari_proximal.gui._versions import camera_of, view_box

_OPEN = ("pending", "partly accepted")
_DAB_RADIUS = 4
_LEAST_CONTEXT = 180  # Pixels of the image across the view, however small the region.


class Tour(Owned):
    """Holds the region in view. It stays the same one however the map changes under it.

    A place of doubt is visited as a region too, but a verdict on it paints a dab.
    """

    moved = Signal()
    said = Signal(str)

    def __init__(self, panel: Panel, session: Session, table: RegionTable) -> None:
        super().__init__(panel)
        self.current: Entry | None = None
        self.is_doubt = False
        self._viewer, self._session, self._table = panel.viewer, session, table
        self.frame = TemporaryLayer(panel)
        self._searching = Worker(self)
        self._searching.failed.connect(session.failed)
        table.chosen.connect(self.visit)
        session.began.connect(self.leave)
        session.mapped.connect(self._follow_map)

    def leave(self) -> None:
        self._searching.drop()
        self.current, self.is_doubt = None, False
        self.frame.remove()
        self._table.highlight(None)
        self.moved.emit()

    def visit(self, entry: Entry, *, is_doubt: bool = False, fly: bool = True) -> None:
        self._searching.drop()
        self.current, self.is_doubt = entry, is_doubt
        self._table.highlight(entry)
        if fly:
            self._fly(entry.region.bbox)
        self._draw_frame(entry.region.bbox)
        hint = "Did this spot change? A for yes, R for no." if is_doubt else ""
        if entry.status == "partly accepted":
            hint = "This has grown since you accepted it. A accepts all of it; R rejects the rest."
        self.said.emit(hint)
        self.moved.emit()

    def pick(self, point: Point) -> None:
        """Go to the region under a click, and leave the view where it is."""
        entry = self._table.at(point)
        if entry is not None and entry.footprint().value_at(point) != UNTOUCHED:
            self.visit(entry, fly=False)

    def advance(self, step: int = 1) -> None:
        """Go to the next (or previous) region that is pending, in the table's order."""
        entries = self._table.entries[::step]
        here = next((i for i, entry in enumerate(entries) if self._is_current(entry)), -1)
        ahead = entries[here + 1 :] + entries[: here + 1]
        if pending := next((entry for entry in ahead if entry.status in _OPEN), None):
            self.visit(pending)
        else:
            self.leave()
            self.said.emit("No region is pending. Q shows where the map is least sure.")

    def judge(self, accepted: bool) -> None:
        entry, session = self.current, self._session
        if entry is None:
            self.advance()
        elif self.is_doubt:
            dab = entry.footprint().marking(CHANGED if accepted else UNCHANGED)
            session.revise(session.review.then(Stroke(dab)))
            self.doubt()
        else:
            session.revise(session.review.decide(entry, accepted))
            self._table.set_status(entry, "accepted" if accepted else "rejected")
            self.advance()

    def doubt(self) -> None:
        """Go to the place where a mark would teach the most, once the last one is learnt."""
        self.leave()
        self.said.emit("Looking for the least sure place…")
        self.is_doubt = True
        self._search()

    def annotate(self, text: str) -> None:
        if self.current is not None and text.strip() != self.current.note:
            self._session.revise(self._session.review.annotate(self.current, text))

    def undo(self) -> None:
        review = self._session.review
        if not review.steps:
            return self.said.emit("There is nothing to undo.")
        step = review.steps[-1]
        self._session.revise(review.undo())
        if isinstance(step, Decision):
            self.visit(Entry(step.region, patch=step.patch))
        kind = "verdict" if isinstance(step, Decision) else "stroke"
        return self.said.emit(f"Undid the last {'note' if isinstance(step, Remark) else kind}.")

    def redo(self) -> None:
        if self._session.review.undone:
            self._session.revise(self._session.review.redo())

    def _is_current(self, entry: Entry) -> bool:
        return self.current is not None and entry.region == self.current.region

    def _follow_map(self) -> None:
        self._table.fill(self._session.map)
        if self.is_doubt:
            return self._search() if self.current is None else None
        if self.current is not None:
            # A region that has grown or shrunk a little is still the one that the user is judging.
            boxes = [entry.region.bbox for entry in self._table.entries]
            shares = _overlaps(self.current.region.bbox, boxes)
            if shares.size and shares.max() > 0.4:
                self.current = self._table.entries[int(shares.argmax())]
                self._table.highlight(self.current)
                self._draw_frame(self.current.region.bbox)
            elif not self._session.busy:
                self.said.emit("The map has moved on. A and R still judge what is framed.")
        return self.moved.emit()

    def _search(self) -> None:
        if not self._session.busy:
            changes = self._session.map.changes
            self._searching.start(lambda _: changes.least_sure(), self._visit_doubt)

    def _visit_doubt(self, point: Point | None) -> None:
        if point is None:
            self.leave()
            return self.said.emit("There is no place left to ask about.")
        low = np.maximum(np.subtract(point, _DAB_RADIUS), 0)
        high = np.minimum(np.add(point, _DAB_RADIUS + 1), self._session.review.shape)
        rows, columns = np.ogrid[low[0] : high[0], low[1] : high[1]]
        disc = np.hypot(rows - point[0], columns - point[1]) <= _DAB_RADIUS
        patch = Patch.of(disc, 0, tuple(low))
        assert patch is not None
        spot = Region(0, int(disc.sum()), 0.0, "appeared", point, patch.box, point)
        return self.visit(Entry(spot, patch=patch), is_doubt=True)

    def _fly(self, box: tuple[int, ...]) -> None:
        viewer, ground = self._viewer, self._session.detection.pair.ground
        if viewer.dims.ndisplay != 2:
            return
        middle = (np.add(box[:2], box[2:]) - 1) / 2
        size = np.maximum(2.5 * np.subtract(box[2:], box[:2]), _LEAST_CONTEXT)
        size = np.minimum(size, 1.05 * max(ground.shape))
        corners = ground.to_world(middle + size / 2 * [(-1, -1), (-1, 1), (1, 1), (1, -1)])
        corners = corners[:, np.array(viewer.dims.displayed) - viewer.dims.ndim]
        camera = camera_of(viewer)
        camera.zoom *= (np.ptp(view_box(viewer), axis=0) / np.ptp(corners, axis=0)).min()
        camera.center = (0, *corners.mean(axis=0))

    def _draw_frame(self, box: tuple[int, ...]) -> None:
        """Four corner brackets, which hide nothing of the region."""
        ground = self._session.detection.pair.ground
        dot = 1 / (camera_of(self._viewer).zoom * min(ground.spacing))
        low, high = np.subtract(box[:2], 0.5 + 6 * dot), np.add(box[2:], 6 * dot - 0.5)
        arm = min(18 * dot, (high - low).min() / 3)
        strokes: Any = [
            [np.where(is_high, high, low), np.where(is_high, -arm, arm) * along]
            for is_high in ((0, 0), (0, 1), (1, 0), (1, 1))
            for along in np.eye(2)
        ]
        if self.frame.layer is None:
            look = {"name": "Current region", "edge_color": "white", "vector_style": "line"}
            self.frame.show(
                (np.array(strokes), ground.placement() | look | {"opacity": 1}, "vectors")
            )
        self.frame.layer.edge_width = 3 * dot
        self.frame.layer.data = np.array(strokes)


def _overlaps(box: tuple[int, ...], others: list[tuple[int, int, int, int]]) -> Any:
    """The intersection over the union of one box with each of some others."""
    boxes = np.reshape(others, (-1, 4))
    common = (np.minimum(boxes[:, 2:], box[2:]) - np.maximum(boxes[:, :2], box[:2])).clip(0).prod(1)
    areas = (boxes[:, 2:] - boxes[:, :2]).prod(1) + np.subtract(box[2:], box[:2]).prod()
    return common / (areas - common)

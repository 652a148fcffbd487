"""The tools that add and reshape outlines, by clicks on the canvas."""

from typing import Any, Literal, TypeAlias

import numpy as np
from qtpy.QtCore import Signal

from napari_proximal._core import Array
from napari_proximal._running import ChangeReview
from napari_proximal.change import CHANGED, Entry, Point
from napari_proximal.gui._parts import Owned, Panel
from napari_proximal.gui._review._session import Session
from napari_proximal.gui._review._stage import Stage
from napari_proximal.gui._review._tour import Tour
from napari_proximal.gui._versions import camera_of

Tool: TypeAlias = Literal["grow", "add", "redraw", "split", "merge"]

_ENDING = "Enter, a right click or a double click ends; Esc cancels."
_HINTS = {
    "grow": "Click inside the object that was missed. Esc cancels.",
    "add": f"Click the corners of the change that was missed. {_ENDING}",
    "redraw": f"Click the corners of the new outline. {_ENDING}",
    "split": f"Click a line right across the region. {_ENDING}",
    "merge": "Click the region to join to this one. Esc cancels.",
}
_SAME_PLACE = 5  # Dots of the screen.


class Editor(Owned):
    """One tool at a time. A drag still pans, so an outline may be larger than the view.

    What is added gets the class `mark`.
    """

    said = Signal(str)
    ended = Signal()

    def __init__(self, panel: Panel, session: Session, stage: Stage, tour: Tour) -> None:
        super().__init__(panel)
        self.tool: Tool | None = None
        self.mark = CHANGED
        self._viewer, self._session, self._stage, self._tour = panel.viewer, session, stage, tour
        self._points: list[Array] = []
        self._subject: Any = None
        self._zooming: list[Any] = []
        for signal in (session.began, panel.closed):
            signal.connect(self.cancel)

    def toggle(self, tool: Tool) -> None:
        was = self.tool
        self.cancel()
        if tool == was:
            return
        self._subject = None if tool in ("grow", "add") else self._tour.shown()
        self._stage.marks.set_brush(None)
        self.tool, double_click = tool, self._viewer.mouse_double_click_callbacks
        self._zooming, double_click[:] = list(double_click), [self._on_double_click]
        self._viewer.mouse_move_callbacks.append(self._on_move)
        self.said.emit(_HINTS[tool])

    def cancel(self) -> None:
        if self.tool is not None:
            self.tool, self._points = None, []
            self._viewer.mouse_double_click_callbacks[:] = self._zooming
            self._viewer.mouse_move_callbacks.remove(self._on_move)
            self._stage.overlay.erase("sketch")
            self.said.emit("")

    def click(self, place: Array, is_last: bool) -> None:
        session, points = self._session, self._points
        point: Point = round(place[0]), round(place[1])
        if self.tool == "grow":
            self._take(session.state.add(point, self._class))
        elif self.tool == "merge":
            other: Entry | None = session.current.at(point)
            if other is None or self._subject.footprint().holds(point):
                raise ValueError(_HINTS["merge"])
            self._take(session.state.merge([self._subject, other]))
        elif is_last or (len(points) > 2 and self._is_near(place, points[0])):
            self.finish()
        elif not (points and self._is_near(place, points[-1])):
            points.append(place)
            self._draw([])

    def finish(self) -> None:
        """End a polygon or a line. One that will not do is dropped, and may be drawn again."""
        state, points, self._points = self._session.state, np.array(self._points), []
        self._stage.overlay.erase("sketch")
        if self.tool == "split":
            self._take(state.split(self._subject, points))
        elif self.tool == "redraw":
            self._take(state.redraw(self._subject, points))
        elif self.tool == "add":
            self._take(state.add(points, self._class))

    @property
    def _class(self) -> int:
        return min(self.mark, CHANGED + len(self._session.review.classes) - 1)

    def _take(self, state: ChangeReview) -> None:
        self.cancel()
        self._tour.edit(state)
        review = state.review
        outline = review.steps[-1].put[0]
        ids = " and ".join(str(one.id) for one in review.steps[-1].put if one.mark >= CHANGED)
        self.said.emit(f"Accepted {ids} as “{review.name_of(outline.mark)}”. U undoes it.")

    def _is_near(self, place: Array, other: Array) -> bool:
        dots = camera_of(self._viewer).zoom * min(self._session.ground.spacing)
        return bool(np.abs(place - other).max() * dots <= _SAME_PLACE)

    def _draw(self, ahead: list[Array]) -> None:
        closing = [] if self.tool == "split" else self._points[:1]
        points = [*self._points, *ahead, *closing]
        if len(points) > 1:
            lines = np.stack([points[:-1], points[1:]], axis=1)
            self._stage.overlay.draw("sketch", self._session.ground, lines, "#ffd43b")

    def _on_move(self, _viewer: Any, event: Any) -> None:
        if self._points:
            self._draw([self._session.ground.to_pixels(event.position)])

    def _on_double_click(self, _viewer: Any, _event: Any) -> None:
        if self._points:
            self.ended.emit()

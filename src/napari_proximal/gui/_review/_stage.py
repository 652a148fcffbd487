"""What is on the canvas during a review, whichever tab is at work."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import Signal

from napari_proximal.change import Patch
from napari_proximal.gui._compare import LayerComparison, Mode
from napari_proximal.gui._layers import Overrides
from napari_proximal.gui._parts import Owned, Panel, Worker, delayed
from napari_proximal.gui._review._backdrop import Backdrop
from napari_proximal.gui._review._map_layers import MapLayers, view_layers
from napari_proximal.gui._review._marks import Marks
from napari_proximal.gui._review._overlay import Overlay
from napari_proximal.gui._review._session import Session
from napari_proximal.gui._versions import camera_of

_SETTLING_MS = 60  # For the canvas to draw a new view first.


class Stage(Owned):
    """The layers, the overlay, and the curtain or flicker between the dates.

    `clicked` gives the (row, column) of a click that did not pan, and whether it was the right
    button. `changed` says that what is latched may be something else.
    """

    clicked = Signal(object, bool)
    changed = Signal()
    said = Signal(str)

    def __init__(self, panel: Panel, session: Session) -> None:
        super().__init__(panel)
        self._viewer, self._session = panel.viewer, session
        self.layers: MapLayers | None = None
        self.comparison = LayerComparison(panel.viewer, panel)
        self.overlay, self.marks = Overlay(panel), Marks(panel, session)
        self._backdrop = Backdrop(panel)
        self._after: Any = None
        self._dates: tuple[Any, ...] = ()
        self._veil: Patch | None = None
        self._hidden, self._drawing = Overrides(), Worker(self)
        self._soon = delayed(self, self._refresh, _SETTLING_MS)
        self._drawing.failed.connect(session.failed)
        self.comparison.said.connect(self.said)
        self.marks.refused.connect(self.said)
        for signal in (self.comparison.stopped, self.marks.brush_changed):
            signal.connect(self.changed)
        session.mapped.connect(self._show_map)
        panel.listen(camera_of(self._viewer).events.zoom, self._on_zoom)
        session.viewed.connect(self._draw_views)
        self._viewer.mouse_drag_callbacks.append(self._notice_click)

    @property
    def is_hidden(self) -> bool:
        return self.overlay.is_hidden

    @property
    def shows_score(self) -> bool:
        return self.layers is not None and self.layers.score in self._viewer.layers

    def begin(self, layers: MapLayers, before: Any, after: Any) -> None:
        """Take up the session's new map."""
        self.layers, self._dates, self._veil = layers, (before, layers.aligned or after), None
        self._after = after
        self._show_dates(layers)
        self.marks.start()
        # The controls of a Labels layer are tall, and would leave no room for the list of layers.
        if (top := (layers.views or self._dates)[1]) in self._viewer.layers:
            self._viewer.layers.selection.active = top
        self._soon.start()
        self.changed.emit()

    def clear(self, *, with_layers: bool) -> None:
        """Give the viewer back, before another map is shown or the widget closes."""
        self.comparison.stop()
        self._drawing.drop()
        self.hide_map(False)
        self._backdrop.clear()
        if self.layers is not None and with_layers:
            self.layers.remove()
        elif self.layers is not None:
            self.layers.show(self._session.map, None)
            self.layers.refresh()
        self.layers, self._dates, self._after = None, (), None

    def release(self) -> None:
        self.clear(with_layers=False)
        self._viewer.mouse_drag_callbacks.remove(self._notice_click)

    def veil(self, patch: Patch | None) -> None:
        """Keep the mask off these pixels."""
        self._veil = patch
        self._show_map()

    def flicker(self) -> None:
        if self.comparison.mode == "flicker":
            self.comparison.flip()
        else:
            self.comparison.shows_second = False
            self.compare("flicker")

    def toggle_curtain(self) -> None:
        if self.comparison.mode == "curtain":
            self.comparison.stop()
        else:
            self.compare("curtain")

    def toggle_score(self) -> None:
        if self.layers is not None:
            self.hide_map(False)
            self.layers.toggle_score()

    def hide_map(self, is_hidden: bool) -> None:
        self.overlay.hide(is_hidden)
        if not is_hidden:
            self._hidden.restore()
        elif self.layers is not None:
            for layer in filter(None, (*self.layers.overlays, self.marks.layer)):
                self._hidden.set(layer, visible=False)

    def compare(self, mode: Mode) -> None:
        dates = (self.layers and self.layers.views) or self._dates
        if any(date not in self._viewer.layers for date in dates):
            return self.said.emit("One of the dates is no longer in the viewer.")
        try:
            self.comparison.show(dates[0], dates[1], mode)
        except ValueError as error:
            self.said.emit(str(error))
        return None

    def _show_dates(self, layers: MapLayers) -> None:
        before = [self._dates[0], *layers.views[:1]]
        self._backdrop.show(before, [self._after, self._dates[1], *layers.views[1:]])

    def _show_map(self) -> None:
        if self.layers is not None:
            self.layers.show(self._session.map, self._veil)
            self._soon.start()

    def _refresh(self) -> None:
        if self.layers is not None:
            self.layers.refresh()
            self.layers.fit_lines(camera_of(self._viewer).zoom * min(self._session.ground.spacing))

    def _on_zoom(self, _event: Any) -> None:
        self._soon.start()

    def _draw_views(self) -> None:
        session = self._session
        work = partial(view_layers, session.state, session.ground)
        self._drawing.start(work, self._show_views)

    def _show_views(self, views: list[Any]) -> None:
        if self.layers is not None:
            mode = self.comparison.mode
            old = self.layers.views
            if len(views) != len(old):
                self.comparison.stop()
            self.layers.show_views(views)
            if self.layers.views is not old:
                self._show_dates(self.layers)
            if mode is not None:
                self.compare(mode)
            self.changed.emit()

    def _notice_click(self, viewer: Any, event: Any) -> Iterator[None]:
        mode = getattr(viewer.layers.selection.active, "mode", "pan_zoom")
        if self.layers is None or mode != "pan_zoom":
            return
        start, position, is_right = np.array(event.pos), event.position, event.button == 2
        yield
        while event.type == "mouse_move":
            yield
        if self.layers is not None and np.abs(event.pos - start).max() <= 3:
            self.clicked.emit(self._session.ground.to_pixels(position), is_right)

"""What is on the canvas during a review, whichever tab is at work."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtCore import Signal

from napari_proximal.change import Patch
from napari_proximal.gui._compare import Caption, LayerComparison, Mode
from napari_proximal.gui._layers import Overrides, channels_of, image_name, record_of, role_of
from napari_proximal.gui._parts import Owned, Panel, Worker, canvas_of, delayed
from napari_proximal.gui._review._legend import DateLegend
from napari_proximal.gui._review._map_layers import MapLayers, view_layers
from napari_proximal.gui._review._marks import Marks
from napari_proximal.gui._review._overlay import Overlay
from napari_proximal.gui._review._session import Session
from napari_proximal.gui._versions import camera_of

_EVENTS = ("visible", "opacity", "name", "inserted", "removed", "reordered")
_SETTLING_MS = 60  # For the canvas to draw a new view first.


class Backdrop(Owned):
    """Hides all other images until `clear`. If the user brings one back, the caption says so."""

    def __init__(self, panel: Panel) -> None:
        super().__init__(panel)
        self._viewer, self._caption, self._overrides = panel.viewer, Caption(panel), Overrides()
        self._sides: dict[Any, str] = {}
        panel.listen(self._viewer.layers.events, self._on_layers)
        panel.closed.connect(self._caption.clear)

    def show(self, before: list[Any], after: list[Any]) -> None:
        """Each date has its layers: its own first, then those made from it. The last is shown."""
        layers = self._viewer.layers
        self._sides = {
            channel: side
            for side, ones in (("Before", before), ("After", after))
            for layer in ones
            if layer in layers
            for channel in channels_of(layer, self._viewer)
        }
        for layer in self._images():
            if layer.visible and not (layer in self._sides or record_of(layer).is_temporary):
                self._overrides.set(layer, visible=False)
        if self._sides and not any(layer.visible for layer in self._sides):
            for channel in channels_of(list(self._sides)[-1], self._viewer):
                self._overrides.set(channel, visible=True)
        self._name()

    def clear(self) -> None:
        self._sides = {}
        self._overrides.restore()
        self._name()

    def _images(self) -> list[Any]:
        layers = self._viewer.layers
        return [one for one in layers if isinstance(one, Image) and role_of(one) != "overlay"]

    def _on_layers(self, event: Any) -> None:
        if self._sides and event.type in _EVENTS:
            self._name()

    def _name(self) -> None:
        shown = [layer for layer in self._images() if layer.visible and layer.opacity]
        # A comparison has captions of its own.
        if not (self._sides and shown) or any(record_of(one).is_temporary for one in shown):
            self._caption.show([], "")
        else:
            side = self._sides.get(shown[-1], "Not a date of this review")
            self._caption.show([image_name(channels_of(shown[-1], self._viewer))], side + ": {0}")


class Stage(Owned):
    """The layers, the overlay, and the curtain or flicker between the dates.

    `clicked` gives the (row, column) of a click that did not pan, and whether it was the right
    button. `changed` says that what is latched may be something else. Of a series, two dates
    are on show at a time: `dates_changed` says that they are others.
    """

    clicked = Signal(object, bool)
    changed = Signal()
    dates_changed = Signal()
    said = Signal(str)

    def __init__(self, panel: Panel, session: Session) -> None:
        super().__init__(panel)
        self._panel, self._viewer, self._session = panel, panel.viewer, session
        self.dates_shown: tuple[int, int] | None = None
        self.legend: DateLegend | None = None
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
        panel.listen(self._viewer.layers.events, self._follow_legend)
        self._viewer.mouse_drag_callbacks.append(self._notice_click)

    @property
    def is_hidden(self) -> bool:
        return self.overlay.is_hidden

    @property
    def shows_score(self) -> bool:
        return self.layers is not None and self.layers.score in self._viewer.layers

    def begin(self, layers: MapLayers, dates: Sequence[Any]) -> None:
        """Take up the session's new map. `dates` are the layers of a pair."""
        before, after = dates or layers.views
        if self._session.is_series:
            self.dates_shown, days = (
                self._session.state.seen.shown,
                self._session.current.changes.dates,
            )
            if canvas := canvas_of(self._panel):
                self.legend = DateLegend(canvas, min(days), max(days))
                self.legend.show()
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
        if self.legend is not None:
            self.legend.remove()
        self.layers, self._dates, self._after = None, (), None
        self.dates_shown = self.legend = None

    def release(self) -> None:
        self.clear(with_layers=False)
        self._viewer.mouse_drag_callbacks.remove(self._notice_click)

    def show_dates(self, before: int, after: int, *, is_before: bool = False) -> None:
        """Put two dates of a series on the canvas. A flicker turns to the one that was chosen."""
        self.dates_shown = before, after
        self.comparison.shows_second = not is_before
        if is_before and self.comparison.mode is None:
            self.compare("flicker")
        self._draw_views()
        self.dates_changed.emit()

    def later_date(self) -> Any:
        """Its layer, as it is on show."""
        layer = ((self.layers and self.layers.views) or self._dates)[1]
        if layer not in self._viewer.layers:
            raise ValueError("The later date is no longer in the viewer.")
        return layer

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

    def _follow_legend(self, event: Any) -> None:
        if self.legend is not None and self.layers is not None and event.type in _EVENTS:
            layer = self.layers.dates
            self.legend.setVisible(layer in self._viewer.layers and layer.visible)

    def _on_zoom(self, _event: Any) -> None:
        self._soon.start()

    def _draw_views(self) -> None:
        session = self._session
        work = partial(view_layers, session.state, session.ground, dates=self.dates_shown)
        self._drawing.start(work, self._show_views)

    def _show_views(self, views: list[Any]) -> None:
        if self.layers is not None:
            mode = self.comparison.mode
            old = self.layers.views
            if len(views) != len(old):
                self.comparison.stop()
            self.layers.show_views(views)
            if self.layers.views is not old:
                if self._session.is_series:
                    self._dates, self._after = tuple(self.layers.views), self.layers.views[1]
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

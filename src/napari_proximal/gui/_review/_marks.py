"""The layer in which the user paints what changed and what did not."""

from typing import Any

import numpy as np
from qtpy.QtCore import Signal

from napari_proximal.change import CHANGED, UNCHANGED, UNSEEN, Patch, Review, Window
from napari_proximal.gui._layers import TemporaryLayer
from napari_proximal.gui._parts import Owned, Panel, delayed
from napari_proximal.gui._review._map_layers import label_colours
from napari_proximal.gui._review._session import Session
from napari_proximal.gui._versions import camera_of

UNCHANGED_COLOUR, UNSEEN_COLOUR = "#e040fb", "#78909c"
# On a larger scene the layer covers this much around the view, and moves with it.
_LONGEST_SIDE = 4096
_BRUSH = 12


class Marks(Owned):
    """Keeps a Labels layer and the review in step, each way.

    There is a layer once there is a stroke or a brush. `brush_changed` says that napari's tool or
    label is another.
    """

    brush_changed = Signal()
    refused = Signal(str)

    def __init__(self, panel: Panel, session: Session) -> None:
        super().__init__(panel)
        self._viewer, self._session = panel.viewer, session
        self._holder = TemporaryLayer(panel)
        self._window: Window = (slice(0, 0), slice(0, 0))
        self._shown = np.zeros((0, 0), np.uint8)
        self._drawn: tuple[Any, ...] = ()
        self._painted = delayed(self, self.collect)
        self._moved = delayed(self, self._follow_view, 150)
        panel.listen(camera_of(self._viewer).events.center, self._on_move)
        self._holder.dismissed.connect(self.brush_changed)
        session.reviewed.connect(self._redraw)

    @property
    def layer(self) -> Any:
        return self._holder.layer

    @property
    def brush(self) -> int | None:
        """The mark that a drag would paint; None if it would pan."""
        layer = self.layer
        if layer is None or layer is not self._viewer.layers.selection.active:
            return None
        if layer.mode in ("paint", "fill", "polygon"):
            return int(layer.selected_label)
        return 0 if layer.mode == "erase" else None

    def set_brush(self, mark: int | None) -> None:
        if mark is None and self.brush is None:
            return
        if self.layer is None:
            self._add_layer()
        layer = self.layer
        layer.visible = True
        self._viewer.layers.selection.active = layer
        layer.mode = {None: "pan_zoom", 0: "erase"}.get(mark, "paint")
        layer.selected_label = mark or layer.selected_label

    def start(self) -> None:
        """Take up the session's review."""
        self._holder.remove()
        if self._session.review.strokes:
            self._add_layer()

    def _add_layer(self) -> None:
        self._place(self._window_around_view())
        layer = self.layer
        layer.selected_label, layer.brush_size = CHANGED, _BRUSH
        layer.events.paint.connect(self._on_paint)
        layer.events.data.connect(self._on_paint)
        for emitter in (layer.events.mode, layer.events.selected_label):
            emitter.connect(self._on_brush)

    def collect(self) -> None:
        """Turn whatever was painted since the last look into a step."""
        self._painted.stop()
        if self.layer is None or self._session.state is None:
            return
        data = np.asarray(self.layer.data)
        if data.size == self._shown.size:
            painted = data.reshape(self._shown.shape)
            touched = painted != self._shown
            if np.isin(painted[touched], self._session.review.brushes).all():
                corner = self._window[0].start, self._window[1].start
                if patch := Patch.of(touched, painted, corner):
                    review = self._session.review.paint(patch)
                    self._shown, self._drawn = painted.astype(np.uint8), _drawn(review)
                    self._session.revise(review)
                return
        self._place(self._window)
        self.refused.emit(
            "Marks are label 1 (unchanged), a class from label 2 on, or 253 (not seen)."
        )

    def _redraw(self) -> None:
        if self.layer is not None and self._drawn != _drawn(self._session.review):
            self._place(self._window)

    def _place(self, window: Window) -> None:
        review, has_moved = self._session.review, window != self._window
        self._window, self._shown, self._drawn = window, review.painted(window), _drawn(review)
        colours = {mark: one.colour for mark, one in enumerate(review.classes, CHANGED)}
        colormap = label_colours(colours | {UNCHANGED: UNCHANGED_COLOUR, UNSEEN: UNSEEN_COLOUR})
        look = {"colormap": colormap} | ({} if self.layer else {"opacity": 0.4})
        part = self._session.ground.crop(window)
        layer_data = part.map(self._shown.copy(), "Marks", "labels", **look)
        if self.layer is None or has_moved:
            self._holder.show(layer_data)
        else:
            self.layer.data, self.layer.colormap = layer_data[0], colormap

    def _window_around_view(self) -> Window:
        ground, dims = self._session.ground, self._viewer.dims
        point = np.array(dims.point, float)
        point[list(dims.displayed[-2:])] = camera_of(self._viewer).center[-2:]
        size = np.minimum(ground.shape, _LONGEST_SIDE)
        # In strides of a quarter, so that a small pan moves nothing.
        stride = _LONGEST_SIDE // 4
        corner = np.round((ground.to_pixels(point) - size / 2) / stride) * stride
        top, left = corner.clip(0, ground.shape - size).astype(int).tolist()
        return slice(top, top + int(size[0])), slice(left, left + int(size[1]))

    def _follow_view(self) -> None:
        if self.layer is not None and (window := self._window_around_view()) != self._window:
            self.collect()
            self._place(window)

    def _on_move(self, _event: Any) -> None:
        if self.layer is not None and self._shown.shape != self._session.review.shape:
            self._moved.start()

    def _on_paint(self, _event: Any) -> None:
        self._painted.start()  # napari may announce a stroke before it has written it.

    def _on_brush(self, _event: Any) -> None:
        self.brush_changed.emit()


def _drawn(review: Review) -> tuple[Any, ...]:
    return review.strokes, review.classes

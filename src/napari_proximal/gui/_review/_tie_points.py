"""Matching places that the user clicks, to start an alignment that would fail on its own."""

from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtCore import Signal

from napari_proximal._core import Array
from napari_proximal.gui._layers import Overrides, Source, TemporaryLayer, points_on
from napari_proximal.gui._parts import Owned, Panel, delayed

_NAMES = ("Tie points: before", "Tie points: after")
_COLOURS = ("#ffd43b", "#22d3ee")


class TiePoints(Owned):
    """A Points layer on each date. While placing, the canvas shows the date to click on."""

    changed = Signal()

    def __init__(self, panel: Panel) -> None:
        super().__init__(panel)
        self._viewer = panel.viewer
        self._holders = TemporaryLayer(panel), TemporaryLayer(panel)
        self._dates: tuple[Any, ...] = ()
        self._expired: list[Any] = []
        self._overrides = Overrides()
        self._soon = delayed(self, self._ask_for_next)
        for holder in self._holders:
            holder.dismissed.connect(self._on_edit)
        panel.closed.connect(self.finish)

    @property
    def is_placing(self) -> bool:
        return bool(self._dates)

    @property
    def counts(self) -> list[int]:
        return [len(holder.layer.data) if holder.layer else 0 for holder in self._holders]

    def read(self, sources: tuple[Source, Source]) -> Array | None:
        """One line for each pair: row and column in the first date, then in the second."""
        first, second = self.counts
        if first != second:
            raise ValueError(
                f"There are {first} tie points on the first date and {second} on the second. "
                "Place or delete some, so that they pair up."
            )
        pairs = zip(sources, self._holders, strict=True)
        return np.hstack([points_on(s, h.layer, h.layer.data) for s, h in pairs]) if first else None

    def load(self, sources: tuple[Source, Source], points: Array) -> None:
        self.clear()
        for date, source in enumerate(sources):
            self._add_layer(date, source, points[:, 2 * date : 2 * date + 2])
        self.finish()

    def place(self, dates: tuple[Any, Any], sources: tuple[Source, Source]) -> None:
        for date, source in enumerate(sources):
            if self._holders[date].layer is None:
                self._add_layer(date, source, np.empty((0, 2)))
        self._dates = dates
        self._ask_for_next()

    def finish(self) -> None:
        self._dates = ()
        self._overrides.restore()
        for holder in self._holders:
            if holder.layer is not None:
                holder.layer.mode, holder.layer.visible = "pan_zoom", False
        self.changed.emit()

    def clear(self) -> None:
        for holder in self._holders:
            holder.remove()
        self.finish()

    def expire(self) -> None:
        """The dates are other ones. Clear, though not while napari may be removing a layer."""
        self._expired = [holder.layer for holder in self._holders]
        self._soon.start()

    def _add_layer(self, date: int, source: Source, points: Array) -> None:
        options = {
            "name": _NAMES[date],
            "ndim": 2,
            "symbol": "cross",
            "size": max(source.shape) / 50,
            "face_color": _COLOURS[date],
            "border_color": "black",
        }
        self._holders[date].show((points, source.placement() | options, "points"))
        self._holders[date].layer.events.data.connect(self._on_edit)

    def _on_edit(self, *_: Any) -> None:
        self._soon.start()  # napari is still inside its mouse handler.

    def _ask_for_next(self) -> None:
        layers = [holder.layer for holder in self._holders]
        expired, self._expired = self._expired, []
        if any(layers) and layers == expired:
            return self.clear()
        if not self._dates:
            return self.changed.emit()
        if any(layer not in self._viewer.layers for layer in (*layers, *self._dates)):
            return self.finish()
        turn = int(self.counts[0] > self.counts[1])
        for layer in self._viewer.layers:
            if isinstance(layer, Image):
                self._overrides.set(layer, visible=layer is self._dates[turn])
        for layer in layers:
            layer.visible = True
        self._viewer.layers.selection.active = layers[turn]
        layers[turn].mode = "add"
        return self.changed.emit()

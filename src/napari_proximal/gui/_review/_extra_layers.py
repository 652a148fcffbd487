"""Layers that explain a pair's map: its signed difference, unseen ground and misalignment."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.utils import Colormap
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QMenu, QPushButton

from napari_proximal._running import pyramid
from napari_proximal.change import Changes
from napari_proximal.gui._layers import (
    LayerData,
    LayerRecord,
    Source,
    add_layer,
    keeping_selection,
    role_of,
)
from napari_proximal.gui._parts import Owned, Panel, Worker, wrapped
from napari_proximal.gui._review._map_layers import label_colours
from napari_proximal.gui._review._marks import UNSEEN_COLOUR
from napari_proximal.gui._review._session import Session

_OVERLAY = LayerRecord(tool="detect_changes", role="overlay")
_MAGNIFIED = 5
_SAMPLE = 500  # Pixels along a side.


def _difference(changes: Changes, ground: Source) -> tuple[LayerData, str]:
    levels = pyramid(changes.difference)
    step = 1 + max(levels[-1].shape) // _SAMPLE
    sizes = np.abs(np.asarray(levels[-1][::step, ::step]))
    limit = float(np.percentile(sizes[sizes > 0], 99.5)) if (sizes > 0).any() else 1.0
    colours = Colormap(["#b2182b", "#f7f7f7", "#2166ac"], name="fell and rose")
    look = {"colormap": colours, "contrast_limits": (-limit, limit), "opacity": 0.8}
    name = f"Difference of {changes.quantity or 'brightness'}"
    said = (
        f"Red fell and blue rose, by {limit:.3g} at full colour. Select the layer to read its "
        "values. Least difference, on Detect, cuts at one."
    )
    return ground.map(levels, name, record=_OVERLAY, **look), said


def _unseen(changes: Changes, ground: Source) -> tuple[LayerData, str]:
    levels = [np.isnan(level).astype(np.uint8) for level in pyramid(changes.score)]
    look = {"colormap": label_colours({1: UNSEEN_COLOUR}), "opacity": 0.45}
    return ground.map(levels, "Not compared", "labels", record=_OVERLAY, **look), ""


def _residuals(changes: Changes, ground: Source) -> tuple[LayerData, str]:
    residuals = changes.alignment.residuals
    if residuals is None or not len(residuals):
        raise ValueError("No part of the dates matches well enough to measure a residual.")
    lengths = np.hypot(*residuals[:, 1].T)
    look = {
        "name": "Alignment residual",
        "features": {"pixels": lengths},
        "edge_color": np.select([lengths < 1, lengths < 3], ["lime", "yellow"], "red").tolist(),
        "edge_width": max(ground.shape) / 150,
        "length": _MAGNIFIED,
        "opacity": 1,
        "metadata": _OVERLAY.as_metadata(),
    }
    said = (
        f"Each arrow is {_MAGNIFIED} times what is left to align there: green under 1 px, yellow "
        "under 3, red beyond."
    )
    return (residuals, ground.placement() | look, "vectors"), said


_LAYERS: dict[str, Callable[[Changes, Source], tuple[LayerData, str]]] = {
    "Signed difference": _difference,
    "Ground not compared": _unseen,
    "Alignment residual": _residuals,
}


class ExtraLayers(Owned):
    """A `button` whose menu adds and removes them. Those on show follow a new run."""

    said = Signal(str)

    def __init__(self, panel: Panel, session: Session) -> None:
        super().__init__(panel)
        self._viewer, self._session = panel.viewer, session
        self.layers: dict[str, Any] = {}
        self.workers = {name: Worker(self) for name in _LAYERS}
        self.button = QPushButton("More")
        self.button.setToolTip(wrapped(f"Add a layer: {', '.join(_LAYERS).lower()}."))
        self.button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.button.setStyleSheet("padding-left: 0; padding-right: 6px")
        self.button.setMenu(menu := QMenu(self.button))
        self.entries: dict[str, Any] = {name: menu.addAction(name) for name in _LAYERS}
        for name, entry in self.entries.items():
            entry.setCheckable(True)
            entry.triggered.connect(partial(self._toggle, name))
            self.workers[name].failed.connect(self.said)
        menu.aboutToShow.connect(self._tick)
        session.began.connect(self._begin)

    def _is_shown(self, name: str) -> bool:
        return name in self.layers and self.layers[name] in self._viewer.layers

    def _tick(self) -> None:
        for name, entry in self.entries.items():
            entry.setChecked(self._is_shown(name))

    def _toggle(self, name: str, *_: Any) -> None:
        if self._is_shown(name):
            self._remove(name)
        else:
            self._add(name, explains=True)

    def _begin(self) -> None:
        wanted = set(filter(self._is_shown, _LAYERS))
        for name in _LAYERS:
            self._remove(name)
        self.button.setVisible(not self._session.is_series)
        if not self._session.is_series:
            if self._session.state.detection.unmarked.cloud_cover:
                wanted.add("Ground not compared")
            for name in wanted:
                self._add(name, explains=False)

    def _add(self, name: str, explains: bool) -> None:
        changes, ground = self._session.state.detection.unmarked, self._session.ground
        show = partial(self._show, name, explains)
        self.workers[name].start(lambda _: _LAYERS[name](changes, ground), show)

    def _show(self, name: str, explains: bool, made: tuple[LayerData, str]) -> None:
        layers = self._viewer.layers
        difference = self.layers.get("Signed difference")  # It would hide what lies under it.
        with keeping_selection(self._viewer):
            overlays = [
                k
                for k, one in enumerate(layers)
                if role_of(one) == "overlay" and one.visible and one is not difference
            ]
            self.layers[name] = add_layer(self._viewer, made[0])
            layers.move(len(layers) - 1, min(overlays, default=len(layers)))
        if explains:
            self.said.emit(made[1])

    def _remove(self, name: str) -> None:
        self.workers[name].drop()
        if self._is_shown(name):
            with keeping_selection(self._viewer):
                self._viewer.layers.remove(self.layers.pop(name))

"""What the inputs of a pair and of a series share: the options, and the ground to compare."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from qtpy.QtWidgets import QFormLayout, QWidget

from napari_proximal._core import Tool
from napari_proximal._running import preset_for
from napari_proximal._running.files import TRUTH
from napari_proximal.change import Patch
from napari_proximal.gui._frame import Form
from napari_proximal.gui._layers import Source, add_layer, record_of
from napari_proximal.gui._parts import Note, Panel, add_row, button
from napari_proximal.gui._review._areas import AreaChoice
from napari_proximal.gui._review._map_layers import label_colours
from napari_proximal.io import SavedReview


class InputsTab(QWidget):
    """`reporting` shows bad input as a message."""

    def __init__(self, panel: Panel, tool: Tool, reporting: Callable[[], Any]) -> None:
        super().__init__()
        self._viewer, self._reporting = panel.viewer, reporting
        self.aoi = AreaChoice(
            panel, "The area of interest", "All", "#ffd43b", self._first, reporting
        )
        self.exclude = AreaChoice(
            panel, "What to leave out", "Nothing", "#9e9e9e", self._first, reporting
        )
        self.paint = button("Paint", "Paint over clouds or water, then Run.", self._paint)
        self.paint.setFixedWidth(44)
        self.exclude.line.addWidget(self.paint)
        self._tool, self.form, self.alignment = tool, Form(tool), Note()
        self.alignment.setToolTip("What the last run found when it aligned the dates.")

    def show_choices(self, settings: dict[str, Any]) -> None:
        """Set the controls that have no Auto. The others would pin one site's estimates."""
        controls = self.form.controls
        fixed = [name for name in controls if not controls[name].parameter.optional]
        shown = {*fixed, "min_difference"} & settings.keys() - {"sensor"}
        self.form.set_values({name: settings[name] for name in shown})

    def _first(self) -> Source:
        """The first date, on which the areas lie."""
        raise NotImplementedError

    def _add_rows(self, rows: QFormLayout, *names: str) -> None:
        for name in names:
            option = self._tool.parameters[name].option
            add_row(rows, option.label, getattr(self, name), option.help)

    def _restore_areas(self, saved: SavedReview) -> None:
        self.exclude.menu.layer = self.aoi.menu.layer = None
        if saved.exclude is not None:
            self._add_exclusion(saved.exclude)
        if saved.aoi is not None:
            self.aoi.menu.layer = self._add_area(saved.aoi, "Area of interest", "#ffd43b")
            self.aoi.menu.layer.visible = False

    def _paint(self) -> None:
        with self._reporting():
            if not isinstance(self.exclude.menu.layer, Labels):
                self._add_exclusion(None)
            layer = self._viewer.layers.selection.active = self.exclude.menu.layer
            layer.visible, layer.mode = True, "paint"

    def _add_exclusion(self, patch: Patch | None) -> None:
        self.exclude.menu.layer = layer = self._add_area(patch, "Leave out", "#9e9e9e")
        layer.brush_size = max(10, max(layer.data.shape) // 25)

    def _add_area(self, patch: Patch | None, name: str, colour: str) -> Any:
        first = self._first()
        painted = np.zeros(first.shape, np.uint8)
        if patch is not None:
            patch.paint(painted)
        look = {"colormap": label_colours({1: colour}), "opacity": 0.6}
        return add_layer(self._viewer, first.map(painted, name, "labels", **look))


def is_date(layer: Any) -> bool:
    record = record_of(layer)
    is_map = record.tool == "detect_changes" or TRUTH.search(layer.name)
    return isinstance(layer, Image) and not (is_map or record.role or preset_for(layer.name))

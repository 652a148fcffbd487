"""Choosing the dates, what to leave out, and how to align and compare them."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Shapes
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_proximal._core import Tool
from napari_proximal.gui._frame import Form
from napari_proximal.gui._layers import (
    LayerChoice,
    Source,
    add_layer,
    default_stack,
    mask_on,
    path_of,
    read_layer,
)
from napari_proximal.gui._parts import Note, Panel, add_row, button, form_layout, row
from napari_proximal.gui._review._map_layers import label_colours
from napari_proximal.gui._review._pair import Request
from napari_proximal.gui._review._tie_points import TiePoints
from napari_proximal.io import SavedReview

_BEFORE = re.compile(r"(?<![a-z])(before|pre|old|t1|first)(?![a-z])", re.IGNORECASE)
_AFTER = re.compile(r"(?<![a-z])(after|post|new|t2|second)(?![a-z])", re.IGNORECASE)
TRUTH = re.compile(r"truth|(?<![a-z])(gt|labels?|reference)(?![a-z])", re.IGNORECASE)


class DetectTab(QWidget):
    """The inputs and options of `detect_changes`. `reporting` shows bad input as a message."""

    def __init__(self, panel: Panel, tool: Tool, reporting: Callable[[], Any]) -> None:
        super().__init__()
        self._viewer, self._reporting = panel.viewer, reporting
        self.after = LayerChoice(panel, prefer=self._rank_as_after)
        self.before = LayerChoice(panel, prefer=self._rank_as_before)
        self.exclude = LayerChoice(panel, (Labels, Shapes, Image), none="Nothing")
        self.paint = button("Paint", "Paint over clouds or water, then Run.", self._paint)
        self.form = Form(tool)
        self.tie_points = TiePoints(panel)
        self.place = button(
            "Place",
            "When alignment fails: click a place on the first date, then the same place on the "
            "second. One pair gives a shift; three or more also a turn and a scale.",
            self._toggle_placing,
        )
        self.place.setCheckable(True)
        self.clear = button("Clear", "Remove all tie points.", self.tie_points.clear)
        self.tie_note, self.alignment = Note(), Note()
        self.alignment.setToolTip("What the last run found when it aligned the dates.")

        hint = Note("Choose two dates of one scene and press Run, then review what changed.")
        hint.setObjectName("hint")
        rows = form_layout()
        for name, field in (
            ("before", self.before),
            ("after", self.after),
            ("exclude", row(self.exclude, self.paint)),
        ):
            option = tool.parameters[name].option
            add_row(rows, option.label, field, option.help)
        self.paint.setFixedWidth(64)
        ties = row(self.place, self.clear)
        add_row(self.form.rows, "Tie points", ties, "Matching places, for when alignment fails.")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 6, 0, 0)
        layout.setSpacing(4)
        layout.addWidget(hint)
        layout.addLayout(rows)
        for widget in (self.form.basic, self.tie_note, self.alignment, self.form.advanced):
            layout.addWidget(widget)
        layout.addStretch(1)

        self.after.changed.connect(self.before.refresh)
        for menu in (self.before, self.after):
            menu.changed.connect(self._on_other_dates)
        self.tie_points.changed.connect(self._show_tie_points)
        panel.listen(self._viewer.layers.events.inserted, self._follow_sample)
        self._show_tie_points()

    @property
    def dates(self) -> tuple[Any, Any]:
        before, after = self.before.require("two dates"), self.after.require("two dates")
        if before is after:
            raise ValueError("Before and After are the same layer. Open or choose a second date.")
        return before, after

    def source(self, layer: Any) -> Source:
        return read_layer(layer, self._viewer, default_stack(layer))

    def request(self, options: dict[str, Any], **more: Any) -> Request:
        """Take all that a run needs from the viewer."""
        before, after = self.dates
        self.choose(before, after)
        self.tie_points.finish()
        sources = self.source(before), self.source(after)
        left_out = self.exclude.layer
        return Request(
            sources,
            (path_of(before), path_of(after)),
            options,
            exclude=None if left_out is None else mask_on(sources[0], left_out),
            tie_points=self.tie_points.read(sources),
            **more,
        )

    def choose(self, before: Any, after: Any) -> None:
        self.after.layer, self.before.layer = after, before

    def restore(self, saved: SavedReview, before: Any, after: Any) -> None:
        """Put back the inputs of a saved review."""
        self.choose(before, after)
        self.show_choices(saved.settings)
        self.exclude.layer = None
        if saved.exclude is not None:
            saved.exclude.paint(painted := np.zeros(saved.dates[0].shape[:2], np.uint8))
            self._add_exclusion(painted)
        self.tie_points.clear()
        if saved.tie_points is not None:
            self.tie_points.load((self.source(before), self.source(after)), saved.tie_points)

    def show_choices(self, settings: dict[str, Any]) -> None:
        """Set the controls that have no Auto. The others would pin one pair's estimates."""
        controls = self.form.controls
        fixed = [name for name in controls if not controls[name].parameter.optional]
        self.form.set_values({name: settings[name] for name in fixed if name in settings})

    def _rank(self, layer: Any, own: re.Pattern[str], other: re.Pattern[str]) -> float:
        is_no_date = layer.metadata.get("tool") == "detect_changes" or TRUTH.search(layer.name)
        hints = bool(own.search(layer.name)) - bool(other.search(layer.name))
        layers = self._viewer.layers
        return hints - 3 * bool(is_no_date) + layers.index(layer) / len(layers)

    def _rank_as_after(self, layer: Any) -> float:
        return self._rank(layer, _AFTER, _BEFORE)

    def _rank_as_before(self, layer: Any) -> float:
        return -9 if layer is self.after.layer else self._rank(layer, _BEFORE, _AFTER)

    def _follow_sample(self, event: Any) -> None:
        if event.value.metadata.get("suits") == "detect_changes":
            self.after.choose_afresh()
            self.before.choose_afresh()

    def _on_other_dates(self) -> None:
        self.alignment.say("")
        self.tie_points.expire()

    def _paint(self) -> None:
        with self._reporting():
            if not isinstance(self.exclude.layer, Labels):
                shape = self.source(self.before.require("two dates")).shape
                self._add_exclusion(np.zeros(shape, np.uint8))
            layer = self._viewer.layers.selection.active = self.exclude.layer
            layer.visible, layer.mode = True, "paint"

    def _add_exclusion(self, painted: Any) -> None:
        look = {"colormap": label_colours({1: "#9e9e9e"}), "opacity": 0.6}
        layer_data = self.source(self.before.layer).map(painted, "Leave out", "labels", **look)
        self.exclude.layer = layer = add_layer(self._viewer, layer_data)
        layer.brush_size = max(10, max(painted.shape) // 25)

    def _toggle_placing(self) -> None:
        with self._reporting():
            if self.tie_points.is_placing:
                self.tie_points.finish()
            else:
                before, after = self.dates
                self.choose(before, after)
                self.form.set_values({"align": True})
                self.tie_points.place((before, after), (self.source(before), self.source(after)))
        self._show_tie_points()

    def _show_tie_points(self) -> None:
        (first, second), is_placing = self.tie_points.counts, self.tie_points.is_placing
        pairs = min(first, second)
        text = f"{pairs} pair{'s' * (pairs != 1)} of tie points. " if pairs else ""
        if is_placing and first > second:
            text += "Now click the same place on the second date."
        elif is_placing:
            text += "Click a clear landmark on the first date" + (", or Run." if pairs else ".")
        self.tie_note.say(text.strip())
        self.place.setChecked(is_placing)
        self.clear.setEnabled(bool(first or second))

"""The Compare layers widget."""

from functools import partial
from typing import Any

from napari.layers import Image
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QGridLayout, QLabel, QSpinBox

from napari_proximal.gui._compare._comparison import ContrastLink, LayerComparison, have_like_ranges
from napari_proximal.gui._compare._figure_dialog import FigureDialog
from napari_proximal.gui._compare._metrics_box import MetricsBox
from napari_proximal.gui._compare._screen import Mode
from napari_proximal.gui._compare._section import SectionChoice
from napari_proximal.gui._layers import LayerChoice, record_of
from napari_proximal.gui._parts import (
    Keys,
    Note,
    Panel,
    add_row,
    bring_up,
    button,
    check_box,
    delayed,
    form_layout,
    row,
    show_row,
    warm_up_shapes,
)

_HINTS: dict[Mode | None, str] = {
    "curtain": "Drag the yellow line. Drag elsewhere to pan. F flickers.",
    "flicker": "Press F to swap the two layers.",
    "checkerboard": "Edges that run on from square to square are aligned.",
    "difference": "Second minus first: red where the second is higher, blue where it is lower.",
    "side by side": "Both halves pan and zoom together.",
    None: "Your layers are as you left them. Choose a view to compare them.",
}
_BLINK_MS = 450


class CompareLayers(Panel):
    """Shows any two image layers together, and measures how they differ."""

    page = "compare.md"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.comparison = LayerComparison(self.viewer, self)
        self._keys = Keys({"F": self.flicker})
        self._links: list[ContrastLink] = []
        self._is_choosing = False
        self._blinking = QTimer(self)
        self._blinking.timeout.connect(self.comparison.flip)
        self._ending = delayed(self, self.comparison.stop)

        self.second = LayerChoice(self, prefer=self._rank_as_second)
        self.first = LayerChoice(self, prefer=self._rank_as_first)
        self.swap = button("⇄", "Swap the two layers.", self._swap)
        self.swap.setFixedWidth(32)
        rows = form_layout()
        add_row(rows, "First", self.first, "On the left.")
        add_row(rows, "Second", row(self.second, self.swap), "On the right.")
        self.body.addLayout(rows)
        for label in self.findChildren(QLabel):
            label.setMinimumWidth(0)  # Layers' names need the room.

        self.modes = {}
        buttons = QGridLayout()
        buttons.setSpacing(4)
        for index, (mode, hint) in enumerate(_HINTS.items()):
            choice = button((mode or "off").capitalize(), hint, partial(self.set_mode, mode))
            choice.setCheckable(True)
            buttons.addWidget(choice, *divmod(index, 3))
            self.modes[mode] = choice
        self.body.addLayout(buttons)
        self.sections = SectionChoice(self.viewer)
        self.body.addWidget(self.sections)

        self.linked = check_box(
            "Link contrast",
            "Show both with the same contrast and gamma. Moving either slider moves both.",
            is_on=True,
        )
        self.blink = check_box("Blink", "Swap the layers about twice a second.")
        self.squares = QSpinBox()
        self.squares.setRange(2, 512)
        self.squares.setValue(self.comparison.squares)
        options = form_layout()
        options.addRow(row(self.linked, self.blink))
        add_row(options, "Squares", self.squares, "How many squares span the longer side.")
        self.body.addLayout(options)
        self.note = Note()
        self.body.addWidget(self.note)
        self.metrics = MetricsBox(self, self.comparison)
        self.body.addWidget(self.metrics, 1)
        self.figure = button(
            "Export figure…",
            "These layers side by side, with an inset and a scale bar, as PNG, PDF or SVG. A drawn "
            "region becomes its crop, and a drawn line its profile.",
            self._export,
        )
        self.footer.addWidget(row(self.figure, self.manual_button()))

        self.second.changed.connect(self.first.refresh)
        for menu in (self.first, self.second):
            menu.changed.connect(self._on_choice)
        self.linked.toggled.connect(self._relink)
        self.blink.toggled.connect(self._show_mode)
        self.squares.valueChanged.connect(self.comparison.set_squares)
        self.comparison.said.connect(self._show_problem)
        self.comparison.stopped.connect(self._on_stopped)
        self.listen(self.viewer.layers.events.inserted, self._on_inserted)
        warm_up_shapes()
        self._show_mode()
        if self.first.layer is not self.second.layer:
            self.set_mode("curtain")
        else:
            self.note.say("Open two images, then choose a view.")

    def compare(self, first: Image, second: Image) -> None:
        """Compare these two, in the view that is on, or else with the curtain."""
        self._choose(first, second)
        self.set_mode(self.comparison.mode or "curtain")

    def set_mode(self, mode: Mode | None) -> None:
        """Show the chosen layers in one way or, for None, give them back."""
        self._ending.stop()
        if mode is None:
            self.comparison.stop()
            self.sections.restore()
            return self._show_mode()
        is_new = self.comparison.layers != (self.first.layer, self.second.layer)
        try:
            pair = self.first.require("two images"), self.second.require("two images")
            self.comparison.show(*pair, mode)
        except ValueError as error:
            self.comparison.stop()
            self._show_mode()
            return self.note.say(str(error), "warning")
        self._choose(*pair)
        self._keys.release()
        self._keys.bind(self.viewer)
        self._show_mode()
        if is_new:
            self.metrics.has_reference.setChecked(pair[0].name == record_of(pair[1]).reference)
            self._unlink()
            if self.linked.isChecked() and not have_like_ranges(*pair):
                self.linked.setChecked(False)
                self.note.say("Contrast is not linked: the two ranges of values are far apart.")
            self._relink()
        return None

    def flicker(self) -> None:
        """Show the other layer."""
        if self.comparison.mode == "flicker":
            self.comparison.flip()
        else:
            self.set_mode("flicker")

    def release(self) -> None:
        self.comparison.stop()
        self.sections.restore()
        super().release()

    def _export(self) -> None:
        drawings = self.metrics.drawings
        try:
            pair = [self.first.require(), self.second.require()]
            shown = [layer for pair in self.comparison.pairs for layer in pair]
            FigureDialog(self, pair, shown, drawings.region, drawings.line).open()
        except ValueError as error:
            self.note.say(str(error), "warning")

    def _rank_as_second(self, layer: Image) -> float:
        layers = self.viewer.layers
        return layers.index(layer) + len(layers) * (layer in layers.selection)

    def _rank_as_first(self, layer: Image) -> float:
        second = self.second.layer
        if layer is second or second is None:
            return -1
        is_source = layer.name == record_of(second).source
        return self._rank_as_second(layer) + (len(self.viewer.layers) - 0.5) * is_source

    def _choose(self, first: Image, second: Image) -> None:
        self._is_choosing = True
        try:
            self.first.layer, self.second.layer = first, second
        finally:
            self._is_choosing = False

    def _swap(self) -> None:
        self._choose(self.second.layer, self.first.layer)
        self._on_choice()

    def _on_choice(self) -> None:
        layers, mode = self.comparison.layers, self.comparison.mode
        # A deleted layer changes the choice too, and that ends the comparison instead.
        if mode and not self._is_choosing and all(one in self.viewer.layers for one in layers):
            if self.first.layer is self.second.layer:
                self._choose(layers[1], layers[0])
            self.set_mode(mode)

    def _on_inserted(self, event: Any) -> None:
        # A new image would cover the comparison, and is what the user wants to see.
        if isinstance(event.value, Image) and not self.comparison.owns(event.value):
            self._ending.start()

    def _on_stopped(self) -> None:
        self._keys.release()
        self._unlink()
        self.metrics.drawings.clear()
        self._show_mode()

    def _unlink(self) -> None:
        while self._links:
            self._links.pop().release()

    def _relink(self) -> None:
        self._unlink()
        if self.linked.isChecked():
            self._links = [ContrastLink(*pair) for pair in self.comparison.pairs]

    def _show_problem(self, text: str) -> None:
        self.note.say(text or _HINTS[self.comparison.mode], "warning" if text else "info")

    def _show_mode(self) -> None:
        mode = self.comparison.mode
        for name, choice in self.modes.items():
            choice.setChecked(name == mode)
        self.sections.follow(self.second.layer)
        self.blink.setVisible(mode == "flicker")
        show_row(self.squares, mode == "checkerboard")
        if mode == "flicker" and self.blink.isChecked():
            self._blinking.start(_BLINK_MS)
        else:
            self._blinking.stop()
        self.note.say(_HINTS[mode])


def compare_with(viewer: Any, first: Image, second: Image) -> CompareLayers:
    """Bring up Compare layers on these two: `first` on the left, `second` on the right."""
    widget: CompareLayers = bring_up(viewer, "Compare layers", CompareLayers)
    widget.compare(first, second)
    return widget

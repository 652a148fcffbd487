"""Turning a volume, so that the canvas shows it from above or from a side."""

from functools import partial
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QHBoxLayout, QWidget

from napari_proximal.gui._layers import axis_letter, record_of
from napari_proximal.gui._parts import button
from napari_proximal.io import depth_axis


def sections_of(layer: Any, viewer: Any) -> dict[str, tuple[int, int]]:
    """The viewer's vertical and horizontal axis in each section; none if the layer is flat."""
    if layer is None:
        return {}
    first, letters = viewer.dims.ndim - layer.ndim, map(axis_letter, layer.axis_labels, layer.units)
    deep = {
        first + axis: letter
        for axis, letter in enumerate(list(letters)[:-2])
        if layer.data.shape[axis] > 1 and letter != "T" and axis != record_of(layer).band_axis
    }
    if not deep:
        return {}
    z = list(deep)[depth_axis("".join(deep.values()))]
    y, x = viewer.dims.ndim - 2, viewer.dims.ndim - 1
    return {"XY": (y, x), "XZ": (z, x), "YZ": (z, y)}


class SectionChoice(QWidget):
    """XY, XZ and YZ. They set the order of the viewer's axes, which `restore` puts back."""

    turned = Signal()

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._viewer = viewer
        self._sections: dict[str, tuple[int, int]] = {}
        self._order: tuple[int, ...] = ()
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        self.buttons = {}
        for name in ("XY", "XZ", "YZ"):
            tooltip = f"The section along {name[0]} and {name[1]}, where napari's slider stands."
            self.buttons[name] = button(name, tooltip, partial(self.turn, name))
            self.buttons[name].setCheckable(True)
            self.buttons[name].setAutoDefault(False)
            layout.addWidget(self.buttons[name])

    def follow(self, layer: Any) -> None:
        """Offer the sections of this layer."""
        self._sections = sections_of(layer, self._viewer)
        self.setVisible(bool(self._sections))
        self._show_current()

    def turn(self, name: str) -> None:
        dims, shown = self._viewer.dims, self._sections[name]
        self._order = self._order or tuple(dims.order)
        self._set_order((*(axis for axis in range(dims.ndim) if axis not in shown), *shown))
        self.turned.emit()

    def restore(self) -> None:
        order, self._order = self._order, ()
        if order and len(order) == self._viewer.dims.ndim:
            self._set_order(order)

    def _set_order(self, order: tuple[int, ...]) -> None:
        self._viewer.dims.order = order
        self._show_current()

    def _show_current(self) -> None:
        for name, choice in self.buttons.items():
            choice.setChecked(self._sections.get(name) == tuple(self._viewer.dims.displayed))

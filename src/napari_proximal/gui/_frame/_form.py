"""The controls for a tool's options, generated from its description."""

from collections.abc import Collection, Mapping
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QWidget

from napari_proximal._core import Tool
from napari_proximal.gui._frame._controls import Control, TextControl, control_for
from napari_proximal.gui._parts import Owned, Section, add_row, form_layout, show_row


class Form(Owned):
    """One control for each option that is not data: in `basic`, or folded away in `advanced`."""

    changed = Signal()
    estimated = Signal()

    def __init__(
        self, tool: Tool, skip: Collection[str] = (), promote: Collection[str] = ()
    ) -> None:
        self.basic = QWidget()
        super().__init__(self.basic)
        self.rows = form_layout(self.basic)
        self.advanced = Section("Advanced")
        self.controls: dict[str, Control] = {}
        for parameter in tool.parameters.values():
            option = parameter.option
            if option.role or option.transient or parameter.name in (*skip, "channel_axis"):
                continue
            control = self.controls[parameter.name] = control_for(parameter, self._edited)
            is_advanced = option.advanced and parameter.name not in promote
            rows = self.advanced.rows if is_advanced else self.rows
            add_row(rows, option.label, control.native, option.help)
        self._quiet = False
        self._show_relevant()

    def values(self) -> dict[str, Any]:
        """The options as the tool takes them. One that does not apply has its default."""
        return {
            name: control.get() if self._applies(control) else control.parameter.default
            for name, control in self.controls.items()
        }

    def set_values(self, values: Mapping[str, Any]) -> None:
        """Set the controls that `values` names."""
        self._quiet = True
        try:
            for name, value in values.items():
                if name in self.controls:
                    self.controls[name].set(value)
        finally:
            self._quiet = False
        self._edited()

    def show_estimates(self, settings: Mapping[str, Any]) -> None:
        """Show, in each box left on Auto, the value that a run found for it."""
        for name, control in self.controls.items():
            if isinstance(control, TextControl):
                control.show_estimate(settings.get(name))
        self.estimated.emit()

    def _applies(self, control: Control) -> bool:
        condition = control.parameter.option.only_if
        if condition is None or condition[0] not in self.controls:
            return True
        other = self.controls[condition[0]]
        return self._applies(other) and other.widget.value in condition[1]

    def _show_relevant(self) -> None:
        for control in self.controls.values():
            if control.parameter.option.only_if is not None:
                show_row(control.native, self._applies(control))
        rows = self.advanced.rows
        self.advanced.header.setVisible(any(map(rows.isRowVisible, range(rows.rowCount()))))
        if "smoothing" in self.controls and "weight" in self.controls:
            is_estimated = self.controls["weight"].widget.value.strip().lower() in ("", "auto")
            self.controls["smoothing"].native.setEnabled(is_estimated)

    def _edited(self) -> None:
        if not self._quiet:
            self._show_relevant()
            self.changed.emit()

"""The form of a tool's options, with the magicgui control that suits each."""

import inspect
import json
import math
import re
import typing
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, LineEdit, Slider, SpinBox
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QLabel, QSlider, QWidget

from napari_proximal._core import Parameter, Tool
from napari_proximal.gui._parts import Owned, Section, add_row, form_layout, narrow, row, show_row

_SPELLED = {
    "tv": "Total variation",
    "dct": "Sliding DCT",
    "rof": "ROF",
    "tv-l1": "TV-ℓ¹",
    "div-l1": "Div-ℓ¹",
    "osher-sole-vese": "Osher–Solé–Vese",
    "irmad": "IR-MAD",
    "admm": "ADMM",
    "fista": "FISTA",
    "douglas-rachford-product": "Parallel Douglas–Rachford",
    "jpeg": "JPEG",
}
_COMPOUNDS = (
    "Douglas–Rachford", "Armijo", "Polyak", "Nesterov", "Gaussian", "Laplace",
    "forward-backward", "primal-dual", "dual-tree", "M-band",
)  # fmt: skip


def spell(value: Any) -> str:
    """The value of an option, as a menu shows it."""
    if value is None:
        return "Auto"
    if isinstance(value, bool):
        return "Yes" if value else "No"
    if moved := re.fullmatch("(.+)([+-])", str(value)):
        name = "Height" if moved[1] == "height" else moved[1].upper()
        return f"{name} {'rose' if moved[2] == '+' else 'fell'}"
    return " + ".join(_SPELLED.get(name) or _as_words(name) for name in str(value).split("+"))


def _as_words(name: str) -> str:
    words = name.replace("-bb", " BB").replace("-", " ")
    for joined in _COMPOUNDS:
        words = words.replace(re.sub("[-–]", " ", joined.lower()), joined)
    return words[:1].upper() + words[1:]


def number_text(value: Any, digits: int = 3) -> str:
    """A number, or several, for reading."""
    if isinstance(value, tuple | list):
        return ", ".join(number_text(item, digits) for item in value)
    return f"{float(f'{value:.{digits}g}'):g}" if isinstance(value, float) else str(value)


class Control:
    """A magicgui widget that holds the value of one option."""

    def __init__(self, parameter: Parameter, widget: Any) -> None:
        self.parameter, self.widget = parameter, widget
        self.native: QWidget = widget.native

    def get(self) -> Any:
        return self.widget.value

    def set(self, value: Any) -> None:
        self.widget.value = self.parameter.check(value)


class MenuControl(Control):
    """A menu. It also takes a value from outside its list if the tool may, such as a union."""

    def __init__(self, parameter: Parameter, values: Sequence[Any]) -> None:
        self.offered: list[Any] = []
        super().__init__(parameter, ComboBox(choices=lambda _: self._entries()))
        narrow(self.widget.native)
        self.offer([*([None] if parameter.optional else []), *values])

    def offer(self, values: Sequence[Any]) -> None:
        """Offer just these values. If the current one is not among them, the first is chosen."""
        if list(values) != self.offered:
            self.offered = list(values)
            self.widget.reset_choices()

    def set(self, value: Any) -> None:
        if self.parameter.check(value) not in self.offered:
            self.offer([*self.offered, value])
        self.widget.native.setCurrentIndex(self.offered.index(value))

    def _entries(self) -> list[tuple[str, Any]]:
        return [(spell(value), value) for value in self.offered]


class TextControl(Control):
    """A box to type in. Unlike a spin box it holds 1e-12 as well as 1e12, and may be left empty."""

    def __init__(self, parameter: Parameter) -> None:
        super().__init__(parameter, LineEdit())
        self.show_estimate(None)

    def show_estimate(self, value: Any) -> None:
        self.estimate = value
        is_table = isinstance(value, tuple | list) and not all(map(_is_scalar, value))
        found = ": measured" if is_table else f": {number_text(value)}"
        found = "" if value is None or isinstance(value, dict) else found
        self.widget.native.setPlaceholderText(f"Auto{found}" if self.parameter.optional else "")

    def get(self) -> Any:
        text, label = self.widget.value.strip(), self.parameter.option.label
        if not text or (text.lower() == "auto" and self.parameter.optional):
            if not self.parameter.optional:
                raise ValueError(f"{label} is empty. Give it a value.")
            return None
        try:
            value = self._parse(text)
        except ValueError:
            raise ValueError(f"{label} must be a number, not “{text}”.") from None
        try:
            return self.parameter.check(value)
        except ValueError as error:
            raise ValueError(str(error).replace(self.parameter.name, label, 1)) from None

    def set(self, value: Any) -> None:
        if value is None or isinstance(value, str):
            self.widget.value = value or ""
        elif isinstance(value, tuple | list) and all(_is_scalar(item) for item in value):
            self.widget.value = ", ".join(_exact(item) for item in value)
        else:
            self.widget.value = _exact(value) if _is_scalar(value) else json.dumps(value)

    def _parse(self, text: str) -> Any:
        kind = self.parameter.type
        if kind is str:
            return text
        if kind in (int, float):
            return _number(text.replace(",", "."))
        if text[0] in "[{":
            return json.loads(text)
        numbers = tuple(_number(word) for word in re.split(r"[\s,;×x]+", text.strip("() ")))
        members = typing.get_args(kind)
        takes_one = typing.get_origin(kind) is not tuple and (float in members or int in members)
        return numbers[0] if takes_one and len(numbers) == 1 else numbers


class FactorControl(Control):
    """A slider for a multiplier, from an eighth to eight times, with 1 in the middle."""

    _STEPS = 8  # To each doubling.

    def __init__(self, parameter: Parameter) -> None:
        reach = 3 * self._STEPS
        super().__init__(parameter, Slider(min=-reach, max=reach, value=0, readout=False))
        self._value, self._readout = 1.0, QLabel("1×")
        self._readout.setMinimumWidth(42)
        self.slider = self.widget.native.findChild(QSlider)
        self.native = row(self.widget.native, self._readout)
        self.widget.changed.connect(self._moved)

    def get(self) -> float:
        return self._value

    def set(self, value: Any) -> None:
        self._value = self.parameter.check(value)
        with self.widget.changed.blocked():
            self.widget.value = self._position()
        self.widget.changed.emit(self.widget.value)

    def _position(self) -> int:
        return round(self._STEPS * math.log2(min(max(self._value, 1 / 8), 8)))

    def _moved(self, position: int) -> None:
        if position != self._position():  # Or else `set` gave a value between two steps.
            self._value = float(f"{2 ** (position / self._STEPS):.3g}")
        self._readout.setText(f"{number_text(self._value, 2)}×")


def _is_scalar(value: Any) -> bool:
    return value is None or isinstance(value, int | float)


def _exact(value: Any) -> str:
    return "none" if value is None else repr(value).removesuffix(".0")


def _number(word: str) -> float | None:
    if word.lower() == "none":
        return None
    return int(word) if word.lstrip("+-").isdigit() else float(word.replace("−", "-"))


def control_for(parameter: Parameter, on_change: Callable[[], None]) -> Control:
    """Make the control for an option, set to its default."""
    option = parameter.option
    control: Control
    if parameter.name == "smoothing":
        control = FactorControl(parameter)
    elif parameter.choices or option.suggestions:
        control = MenuControl(
            parameter, option.suggestions() if option.suggestions else parameter.choices
        )
    elif parameter.type is bool and parameter.optional:
        control = MenuControl(parameter, (True, False))
    elif parameter.type is bool:
        control = Control(parameter, CheckBox())
    elif parameter.type is int and not parameter.optional:
        low = int(option.positive) if option.minimum is None else int(option.minimum)
        high = 2**31 - 1 if option.maximum is None else int(option.maximum)
        control = Control(parameter, SpinBox(min=low, max=high, value=low))
    else:
        control = TextControl(parameter)
    if parameter.default is not inspect.Parameter.empty:
        control.set(parameter.default)
    control.widget.changed.connect(on_change)
    return control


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

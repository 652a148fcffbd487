"""A tab whose buttons have keys, which work on the canvas too while the tab is on show."""

from collections.abc import Callable
from functools import partial
from typing import Any

from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import QPushButton, QWidget

from napari_proximal.gui._parts import Keys, Panel, button
from napari_proximal.gui._review._stage import Stage

_NAPARI_NAMES = (
    ("+", "-"),
    ("Num-", ""),
    ("Ctrl", "Control"),
    ("Esc", "Escape"),
    ("Return", "Enter"),
)


class KeyedTab(QWidget):
    """`said` is a hint for the user, and `refused` says why a key did nothing."""

    said = Signal(str)
    refused = Signal(str)
    view_asked = Signal()

    def __init__(self, panel: Panel, stage: Stage) -> None:
        super().__init__()
        self._panel, self._viewer, self._stage = panel, panel.viewer, stage
        self.buttons: dict[str, QPushButton] = {}
        self._actions: dict[str, Callable[[], Any]] = {"V": self.view_asked.emit}
        self._keys = Keys({})
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        panel.front_changed.connect(self._bind_keys)
        panel.closed.connect(self._release_keys)
        panel.listen(self._viewer.layers.selection.events.active, self._bind_keys)
        stage.changed.connect(self._bind_keys)
        self._comparing = (
            self.add(
                "Curtain", "W", "Drag a line between the two dates.", stage.toggle_curtain, True
            ),
            self.add("Flicker", "F", "Show the other date.", stage.flicker, True),
        )

    @property
    def is_active(self) -> bool:
        return self._stage.layers is not None and self.isVisible() and self._panel.is_in_front

    def press(self, key: str) -> None:
        """Do what a key or its button stands for."""
        if self.is_active:
            self.attempt(self._actions[key])

    def attempt(self, action: Callable[[], Any]) -> None:
        try:
            action()
        except ValueError as error:
            self.refused.emit(str(error))
        self.refresh()

    def refresh(self, *_: Any) -> None:
        """Show which buttons are latched."""
        for key, mode in (("W", "curtain"), ("F", "flicker")):
            self.buttons[key].setChecked(self._stage.comparison.mode == mode)

    def add(
        self, text: str, key: str, tooltip: str, action: Callable[[], Any], latches: bool = False
    ) -> QPushButton:
        self._actions[key] = action
        widget = button(f"{text} {key}", f"{tooltip} Key: {key}.", partial(self.press, key))
        widget.setCheckable(latches)
        widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        widget.setStyleSheet("padding-left: 0; padding-right: 0")
        widget.setMinimumWidth(self.fontMetrics().horizontalAdvance(widget.text()) + 2)
        self.buttons[key] = widget
        return widget

    def keyPressEvent(self, event: Any) -> None:
        name = QKeySequence(event.keyCombination()).toString()
        for qt, napari in _NAPARI_NAMES:
            name = name.replace(qt, napari)
        if name not in self._actions:
            super().keyPressEvent(event)
        elif not event.isAutoRepeat():
            self.press(name)

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        self._bind_keys()

    def hideEvent(self, event: Any) -> None:
        super().hideEvent(event)
        self._release_keys()

    def _release_keys(self) -> None:
        self._keys.release()

    def _bind_keys(self, *_: Any) -> None:
        self._keys.release()
        if self.is_active:
            self._keys = Keys({key: partial(self.press, key) for key in self._actions})
            for provider in (self._viewer, self._viewer.layers.selection.active):
                if provider is not None:
                    self._keys.bind(provider)
            self.refresh()

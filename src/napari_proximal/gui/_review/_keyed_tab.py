"""What the Review and Sample tabs share: buttons with keys, and the classes of change."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QColor, QIcon, QKeySequence, QPixmap
from qtpy.QtWidgets import (
    QColorDialog,
    QDialog,
    QDialogButtonBox,
    QGridLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QSizePolicy,
    QWidget,
)

from napari_proximal.change import CLASS_COLOURS, ChangeClass
from napari_proximal.gui._parts import Keys, Note, Panel, button, wrapped
from napari_proximal.gui._review._stage import Stage

_NAPARI_NAMES = (
    ("+", "-"),
    ("Num-", ""),
    ("Ctrl", "Control"),
    ("Esc", "Escape"),
    ("Return", "Enter"),
)
CLASS_KEYS = [str(number) for number in range(1, len(CLASS_COLOURS) + 1)]
_IN_A_ROW = 3
_WIDTH = 330


class KeyedTab(QWidget):
    """A tab whose buttons have keys, which work on the canvas too while the tab is on show.

    `said` is a hint for the user, and `refused` says why a key did nothing.
    """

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


def swatch(colour: str) -> QIcon:
    square = QPixmap(10, 10)
    square.fill(QColor(colour))
    return QIcon(square)


class ClassButtons(QWidget):
    """One for each class. A click gives `press` its number key."""

    def __init__(self, press: Callable[[str], Any], tooltip: str) -> None:
        super().__init__()
        self._classes: Sequence[ChangeClass] = ()
        self._tooltip = tooltip
        self.buttons = [button("", "", partial(press, key)) for key in CLASS_KEYS]
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(4)
        for index, one in enumerate(self.buttons):
            one.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            one.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
            one.setStyleSheet("padding-left: 1px; padding-right: 1px")
            grid.addWidget(one, *divmod(index, _IN_A_ROW))

    def show_classes(self, classes: Sequence[ChangeClass]) -> None:
        if classes == self._classes:
            return
        self._classes = classes
        room = _WIDTH // min(len(classes), _IN_A_ROW) - 40
        for index, (key, one) in enumerate(zip(CLASS_KEYS, self.buttons, strict=True)):
            one.setVisible(index < len(classes))
            if index < len(classes):
                name, colour = classes[index]
                short = self.fontMetrics().elidedText(name, Qt.TextElideMode.ElideRight, room)
                one.setText(f"{short.replace('&', '&&')} {key}")
                one.setToolTip(wrapped(f"{self._tooltip} “{name}”. Key: {key}."))
                one.setIcon(swatch(colour))


class ClassDialog(QDialog):
    """Hands (name, colour) pairs to `apply`, and stays open with the reason if that refuses."""

    def __init__(
        self, parent: QWidget, classes: Sequence[ChangeClass], apply: Callable[[Any], Any]
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Classes of change")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._apply = apply
        self.colours = [one.colour for one in classes] + list(CLASS_COLOURS[len(classes) :])
        self.names = [QLineEdit(one.name) for one in classes]
        self.names += [QLineEdit() for _ in CLASS_KEYS[len(classes) :]]
        self.note = Note("Name as many as you need, such as “new building” and “cleared”.")
        grid = QGridLayout(self)
        for index, (key, name) in enumerate(zip(CLASS_KEYS, self.names, strict=True)):
            colour = QPushButton(swatch(self.colours[index]), "")
            colour.setToolTip("Choose its colour.")
            colour.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            colour.setAutoDefault(False)
            colour.clicked.connect(partial(self._ask_colour, index, colour))
            for column, widget in enumerate((QLabel(f"Key {key}"), name, colour)):
                grid.addWidget(widget, index, column)
        kinds = QDialogButtonBox.StandardButton
        box = QDialogButtonBox(kinds.Ok | kinds.Cancel)
        box.accepted.connect(self.accept)
        box.rejected.connect(self.reject)
        for line, part in enumerate((self.note, box), len(CLASS_KEYS)):
            grid.addWidget(part, line, 0, 1, 3)
        self.setMinimumWidth(_WIDTH)
        self.names[0].selectAll()

    def accept(self) -> None:
        named = [(one.text(), c) for one, c in zip(self.names, self.colours, strict=True)]
        while len(named) > 1 and not named[-1][0].strip():
            named.pop()
        try:
            self._apply(named)
        except ValueError as error:
            return self.note.fail(str(error))
        return super().accept()

    def _ask_colour(self, index: int, shown: QPushButton, *_: Any) -> None:
        if (colour := QColorDialog.getColor(QColor(self.colours[index]), self)).isValid():
            self.colours[index] = colour.name()
            shown.setIcon(swatch(colour.name()))

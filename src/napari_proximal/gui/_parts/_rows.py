"""The small parts of a form: rows, buttons, lists, sections, messages and names that fit."""

from collections.abc import Callable, Iterable
from itertools import groupby
from os.path import commonprefix
from typing import Any, Literal

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QLayout,
    QListWidget,
    QListWidgetItem,
    QMenu,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from napari_proximal.gui._parts._slots import plain_slot

Kind = Literal["info", "warning", "error"]


def form_layout(parent: QWidget | None = None) -> QFormLayout:
    """Labels on the left, and controls that take the rest of the width."""
    rows = QFormLayout(parent)
    rows.setContentsMargins(0, 0, 0, 0)
    rows.setVerticalSpacing(4)
    rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    rows.setLabelAlignment(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter)
    return rows


def add_row(rows: QFormLayout, text: str, field: QWidget, tooltip: str, at: int = -1) -> None:
    """Add a labelled control, with one tooltip for both."""
    label = QLabel(text)
    label.setMinimumWidth(112)
    for widget in (label, field):
        widget.setToolTip(wrapped(tooltip))
    rows.insertRow(at, label, field)


def show_row(field: QWidget, visible: bool) -> None:
    """Show or hide a control of a form, with its label."""
    parent = field.parentWidget()
    for rows in parent.findChildren(QFormLayout) if parent else ():
        if rows.indexOf(field) >= 0:
            rows.setRowVisible(field, visible)


def wrapped(tooltip: str) -> str:
    """Qt wraps a tooltip only if it is rich text."""
    return f"<qt>{tooltip.replace('&', '&amp;').replace('<', '&lt;')}</qt>"


def unmarked(text: str) -> str:
    """For a label that guesses its format, such as napari's notifications: text with no tag.

    A space of no width breaks each tag and entity. Escapes would show when the label elides.
    """
    return text.replace("<", "<\u200b").replace("&", "&\u200b")


def button(text: str, tooltip: str, slot: Callable[[], Any] | None = None) -> QPushButton:
    widget = QPushButton(text)
    widget.setToolTip(wrapped(tooltip))
    if slot is not None:
        widget.clicked.connect(plain_slot(slot))
    return widget


def check_box(text: str, tooltip: str, is_on: bool = False) -> QCheckBox:
    box = QCheckBox(text)
    box.setToolTip(wrapped(tooltip))
    box.setChecked(is_on)
    return box


def add_action(menu: QMenu, text: str, slot: Callable[..., Any], *args: Any) -> Any:
    """Add an entry that calls `slot(*args)`."""
    action: Any = menu.addAction(text)
    action.triggered.connect(plain_slot(slot, *args))
    return action


def vertical(
    parent: QWidget, *parts: QWidget | QLayout, top: int = 0, grows: QWidget | None = None
) -> QVBoxLayout:
    """Set parts one under another. The one that `grows` takes the spare room."""
    layout = QVBoxLayout(parent)
    layout.setContentsMargins(0, top, 0, 0)
    layout.setSpacing(4)
    for part in parts:
        if isinstance(part, QLayout):
            layout.addLayout(part)
        else:
            layout.addWidget(part, part is grows)
    return layout


def row(*widgets: QWidget) -> QWidget:
    """Set widgets side by side."""
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget)
    return holder


def narrow(menu: QComboBox, entries: Iterable[str] = ()) -> QComboBox:
    """Fill a menu, and keep a long entry from widening the dock."""
    menu.addItems(entries)
    menu.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    menu.setMinimumContentsLength(6)
    return menu


class TickList(QListWidget):
    """Lines to tick, each of which stands for a value."""

    def __init__(self) -> None:
        super().__init__()
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def add(self, text: str, value: Any, is_ticked: bool = True) -> QListWidgetItem:
        item = QListWidgetItem(text, self)
        item.setData(Qt.ItemDataRole.UserRole, value)
        item.setCheckState(Qt.CheckState.Checked if is_ticked else Qt.CheckState.Unchecked)
        return item

    def ticked(self) -> dict[Any, str]:
        """The text of each ticked line, by its value."""
        items: Any = map(self.item, range(self.count()))
        ticked = (item for item in items if item.checkState() == Qt.CheckState.Checked)
        return {item.data(Qt.ItemDataRole.UserRole): item.text() for item in ticked}

    def tick_all(self) -> None:
        self._set_all(Qt.CheckState.Checked)

    def tick_none(self) -> None:
        self._set_all(Qt.CheckState.Unchecked)

    def _set_all(self, state: Qt.CheckState) -> None:
        for item in filter(None, map(self.item, range(self.count()))):
            item.setCheckState(state)


class Section(QWidget):
    """A titled group of rows that folds away. Unlike superqt's, it grows with rows shown later."""

    toggled = Signal(bool)

    def __init__(self, title: str) -> None:
        super().__init__()
        self._title = title
        self.header = button(title, "Click to fold or unfold.")
        self.header.setObjectName("section")
        self.header.setCheckable(True)
        self._content = QWidget()
        self.rows = form_layout(self._content)
        vertical(self, self.header, self._content).setSpacing(2)
        self.header.toggled.connect(self._show_state)
        self._show_state(False)

    def expand(self) -> None:
        self.header.setChecked(True)

    def _show_state(self, expanded: bool) -> None:
        self.header.setText(f"{'▾' if expanded else '▸'} {self._title}")
        self._content.setVisible(expanded)
        self.toggled.emit(expanded)


class Note(QLabel):
    """A message to the user, in plain text. It takes no room while it has nothing to say."""

    def __init__(self, text: str = "", *, faint: bool = False) -> None:
        super().__init__()
        self.setObjectName("hint" if faint else "")
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setMinimumWidth(1)  # Or a long path would widen the dock.
        self.say(text)

    def say(self, text: str, kind: Kind = "info") -> None:
        self.kind = kind
        self.setText(text)
        if self.property("kind") != kind and (style := self.style()):
            self.setProperty("kind", kind)
            style.unpolish(self)
            style.polish(self)
        if not text or self.parent() is not None:
            self.setVisible(bool(text))

    def fail(self, text: str) -> None:
        self.say(text, "error")


def shorten(name: str, others: Iterable[str], fits: Callable[[str], bool]) -> str:
    """As much of `name` as fits, around its two ends and where it differs from similar names."""
    if fits(name):
        return name
    shared = (commonprefix([name, other]) for other in others if other != name)  # noqa: RUF071
    differences = sorted(set(map(len, shared)))
    # A suffix such as "denoised" says more than the start of a long file name.
    anchors = [(0, 2), (len(name) - 1, 0.6), *((at, 1) for at in differences[-2:])]
    ranked = sorted(range(len(name)), key=lambda i: min(abs(i - at) * k for at, k in anchors))
    for count in reversed(range(len(name))):
        kept = set(ranked[:count])
        runs = groupby(range(len(name)), kept.__contains__)
        text = "".join("".join(name[i] for i in run) if is_kept else "…" for is_kept, run in runs)
        if fits(text):
            return text
    return "…"

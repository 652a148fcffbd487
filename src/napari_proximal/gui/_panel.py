"""The base of every dock widget, and the small parts that they are all built from."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal

from qtpy.QtCore import QEvent, QSize, Qt, QTimer, Signal
from qtpy.QtWidgets import (
    QFormLayout,
    QFrame,
    QHBoxLayout,
    QLabel,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from napari_proximal._core.progress import Progress
from napari_proximal.gui._graphics_guard import guard_graphics
from napari_proximal.gui._slots import plain_slot, when_destroyed
from napari_proximal.gui._theme import colours, style_sheet
from napari_proximal.gui._worker import Worker, explain

Kind = Literal["info", "warning", "error"]
_WIDTH = 340


class Panel(QWidget):
    """A scrolling body over a fixed footer, which lets go of the viewer when it is closed."""

    closed = Signal()
    theme_changed = Signal()

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        # napari hands plugins a proxy, through which no layer `is` itself.
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.is_closed = False
        self._connections: list[tuple[Any, Any]] = []
        when_destroyed(self, self._disconnect)

        content = QWidget()
        self.body = QVBoxLayout(content)
        self.body.setSpacing(4)
        self.body.setContentsMargins(6, 4, 6, 0)
        self.body.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.scroll_area = QScrollArea()
        self.scroll_area.setWidgetResizable(True)
        self.scroll_area.setFrameShape(QFrame.Shape.NoFrame)
        self.scroll_area.setWidget(content)
        self.footer = QVBoxLayout()
        self.footer.setContentsMargins(6, 0, 6, 4)
        self.footer.setSpacing(4)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        layout.addWidget(self.scroll_area, 1)
        layout.addLayout(self.footer)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.setMinimumWidth(_WIDTH)
        self.listen(self.viewer.events.theme, self._follow_theme)
        self._follow_theme()

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH + 20, 640)

    def listen(self, emitter: Any, callback: Callable[..., Any]) -> None:
        """Connect a napari event for as long as this widget is open."""
        emitter.connect(callback)
        self._connections.append((emitter, callback))

    def release(self) -> None:
        """Stop all work and leave the viewer alone. Called once, when the widget is closed."""
        self._disconnect()
        for worker in self.findChildren(Worker):
            worker.drop()

    def event(self, event: Any) -> bool:
        # napari closes a dock by orphaning its widget, and sends no close event.
        orphaned = event.type() == QEvent.Type.ParentChange and self.parent() is None
        if (orphaned or event.type() == QEvent.Type.Close) and not self.is_closed:
            self.is_closed = True
            self.release()
            self.closed.emit()
        return super().event(event)

    def showEvent(self, event: Any) -> None:
        guard_graphics(self.window(), self.viewer)
        super().showEvent(event)

    def _disconnect(self) -> None:
        while self._connections:
            emitter, callback = self._connections.pop()
            emitter.disconnect(callback)

    def _follow_theme(self, _: Any = None) -> None:
        self.colours = colours(self.viewer.theme)
        self.setStyleSheet(style_sheet(self.colours))
        self.theme_changed.emit()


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


def button(text: str, tooltip: str, slot: Callable[[], Any] | None = None) -> QPushButton:
    widget = QPushButton(text)
    widget.setToolTip(wrapped(tooltip))
    if slot is not None:
        widget.clicked.connect(plain_slot(slot))
    return widget


def row(*widgets: QWidget) -> QWidget:
    """Set widgets side by side."""
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget)
    return holder


class Section(QWidget):
    """A titled group of rows that folds away. Unlike superqt's, it grows with rows shown later."""

    toggled = Signal(bool)

    def __init__(self, title: str, expanded: bool = False) -> None:
        super().__init__()
        self._title = title
        self.header = button(title, "Click to fold or unfold.")
        self.header.setObjectName("section")
        self.header.setCheckable(True)
        self._content = QWidget()
        self.rows = form_layout(self._content)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.header)
        layout.addWidget(self._content)
        self.header.setChecked(expanded)
        self.header.toggled.connect(self._show_state)
        self._show_state(expanded)

    def expand(self) -> None:
        self.header.setChecked(True)

    def collapse(self) -> None:
        self.header.setChecked(False)

    def _show_state(self, expanded: bool) -> None:
        self.header.setText(f"{'▾' if expanded else '▸'} {self._title}")
        self._content.setVisible(expanded)
        self.toggled.emit(expanded)


class Note(QLabel):
    """A message to the user, in plain text. It takes no room while it has nothing to say."""

    def __init__(self, text: str = "") -> None:
        super().__init__()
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


class RunBar(QWidget):
    """Run, Cancel, a progress bar and a message, all following one worker."""

    def __init__(self, worker: Worker) -> None:
        super().__init__()
        self._worker = worker
        self.run = button("Run", "Run with these settings. The result is a new layer.")
        self.run.setObjectName("primary")
        self.cancel = button("Cancel", "Stop now, and keep the result so far.", self._cancel)
        self.bar = QProgressBar()
        self.bar.setTextVisible(False)
        self.note = Note()
        self.buttons = QHBoxLayout()
        self.buttons.addWidget(self.run, 2)
        self.buttons.addWidget(self.cancel, 1)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        layout.addLayout(self.buttons)
        layout.addWidget(self.bar)
        layout.addWidget(self.note)
        self._progress = Progress()
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.setInterval(100)
        self._timer.timeout.connect(self._show_progress)
        worker.busy_changed.connect(self._show_busy)
        worker.progressed.connect(self._note_progress)
        worker.failed.connect(self.fail)
        worker.cancelled.connect(self._show_cancelled)
        self._show_busy(False)

    def say(self, text: str, kind: Kind = "info") -> None:
        self.note.say(text, kind)

    def fail(self, text: str) -> None:
        self.say(text, "error")

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Show bad input as a message, rather than raise it."""
        try:
            yield
        except (ValueError, OSError, MemoryError) as error:
            self.fail(explain(error))

    def _cancel(self) -> None:
        self._worker.cancel()
        self.cancel.setEnabled(False)
        self.say("Stopping…")

    def _show_busy(self, busy: bool) -> None:
        self.run.setEnabled(not busy)
        self.cancel.setEnabled(busy)
        self._timer.stop()
        self._fill(None if busy else 0)
        self.say("Starting… (a first run also compiles)" if busy else "")

    def _fill(self, share: float | None) -> None:
        # A progress bar repaints the window at once, unless it is made to wait its turn.
        self.bar.setUpdatesEnabled(False)
        self.bar.setRange(0, 0 if share is None else 1000)
        self.bar.setValue(round(1000 * min(max(share or 0, 0), 1)))
        self.bar.setUpdatesEnabled(True)

    def _note_progress(self, progress: Progress) -> None:
        self._progress = progress
        if not self._timer.isActive():
            self._timer.start()

    def _show_progress(self) -> None:
        progress = self._progress
        self._fill(progress.fraction)
        if self.cancel.isEnabled():
            counted = progress.iteration and not math.isnan(progress.objective)
            self.say(progress.stage + (f", iteration {progress.iteration}" if counted else "…"))

    def _show_cancelled(self) -> None:
        self.say("Cancelled before there was a result.", "warning")

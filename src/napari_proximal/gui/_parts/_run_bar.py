"""Run and Cancel, with the progress and the outcome of a run."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qtpy.QtWidgets import QApplication, QHBoxLayout, QProgressBar, QPushButton, QWidget

from napari_proximal._core import Progress
from napari_proximal.gui._parts._rows import Kind, Note, button, vertical
from napari_proximal.gui._parts._slots import delayed
from napari_proximal.gui._parts._worker import Worker, explain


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
        vertical(self, self.buttons, self.bar, self.note)
        self._progress = Progress()
        self._timer = delayed(self, self._show_progress, 100)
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
        self._take_focus()
        self.cancel.setEnabled(False)
        self.say("Stopping…")

    def _show_busy(self, busy: bool) -> None:
        self._take_focus()
        self.run.setEnabled(not busy)
        self.cancel.setEnabled(busy)
        self._timer.stop()
        self._fill(None if busy else 0)
        self.say("Starting… (a first run also compiles)" if busy else "")

    def _take_focus(self) -> None:
        """A button that is disabled hands the keys to the next control, which may be a text box."""
        panel: Any = self.parentWidget()
        focused = QApplication.focusWidget()
        if panel and isinstance(focused, QPushButton) and panel.isAncestorOf(focused):
            self.setFocus()

    def _fill(self, share: float | None) -> None:
        # With updates enabled, setValue would repaint the whole window at once.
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

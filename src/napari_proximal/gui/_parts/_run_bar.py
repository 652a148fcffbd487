"""Run and Cancel, with the progress and the outcome of a run."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from qtpy.QtCore import QTimer, Signal
from qtpy.QtWidgets import QApplication, QHBoxLayout, QProgressBar, QPushButton, QWidget

from napari_proximal._core import Progress
from napari_proximal.gui._parts._message import Message
from napari_proximal.gui._parts._rows import Kind, button, vertical
from napari_proximal.gui._parts._waiting import COMPILING, Pace, compiler
from napari_proximal.gui._parts._worker import Worker, explain

# A run that has been silent for this many seconds, while numba is at work, waits for it.
_SILENCE = 0.7


class RunBar(QWidget):
    """A message, a progress bar, Run and Cancel, all following one worker.

    It sits at the foot of a panel, and whatever grows is above Run, which therefore never moves.
    """

    said = Signal(str)

    def __init__(self, worker: Worker) -> None:
        super().__init__()
        self._worker = worker
        self.run = button("Run", "Run with these settings. The result is a new layer.")
        self.run.setObjectName("primary")
        self.cancel = button("Cancel", "Stop now, and keep the result so far.", self._cancel)
        self.bar = QProgressBar()
        self.bar.setTextVisible(False)
        self.bar.setRange(0, 1000)
        self.bar.setValue(0)
        self.note, self.offers = Message(), QHBoxLayout()
        self.buttons = QHBoxLayout()
        self.buttons.addWidget(self.run, 2)
        self.buttons.addWidget(self.cancel, 1)
        vertical(self, self.offers, self.note, self.bar, self.buttons)
        self._compiler = compiler()
        self._kept: tuple[str, Kind] = "", "info"
        self._timer = QTimer(self)
        self._timer.setInterval(100)
        self._timer.timeout.connect(self._show_progress)
        worker.busy_changed.connect(self._show_busy)
        worker.progressed.connect(self._note_progress)
        worker.failed.connect(self.fail)
        worker.cancelled.connect(self._show_cancelled)
        self._show_busy(False)

    def say(self, text: str, kind: Kind = "info") -> None:
        # The keywords are for Python. Here they become buttons.
        words = re.sub(r" \(\w+=(True|False)\)", "", text)
        self._kept = words.replace('noise="gaussian"', "Gaussian noise"), kind
        self.note.say(*self._kept)
        self.said.emit(text)

    def add(self, text: str, kind: Kind | None = None) -> None:
        """Tell of something done with a result, ahead of what its run said, which stays."""
        kept, kept_kind = self._kept
        if kept_kind == "error":
            kept, kept_kind = "", "info"
        self.note.say(f"{text} {kept}".strip(), kind or kept_kind)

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
        self._progress, self._pace, self._heard = Progress(stage="Starting"), Pace(), perf_counter()
        self._shown = "Starting…", ""
        self._fill(0)
        self.say("Starting…" if busy else "")
        if busy:
            self._timer.start()
        else:
            self._timer.stop()

    def _take_focus(self) -> None:
        """A button that is disabled hands the keys to the next control, which may be a text box."""
        panel: Any = self.parentWidget()
        focused = QApplication.focusWidget()
        if panel and isinstance(focused, QPushButton) and panel.isAncestorOf(focused):
            self.setFocus()

    def _fill(self, share: float) -> None:
        # The bar is never animated: without a GPU, each repaint of the window takes a core from
        # the run. With updates enabled, setValue would repaint at once.
        if (value := round(1000 * min(max(share, 0), 1))) != self.bar.value():
            self.bar.setUpdatesEnabled(False)
            self.bar.setValue(value)
            self.bar.setUpdatesEnabled(True)

    def _note_progress(self, progress: Progress) -> None:
        self._progress, self._heard = progress, perf_counter()
        self._pace.add(self._heard, progress.fraction or 0)

    def _show_progress(self) -> None:
        progress, silence = self._progress, perf_counter() - self._heard
        if self._compiler.is_busy and silence > _SILENCE:
            shown, self._pace = (COMPILING, f"{silence:.0f} s"), Pace()
        else:
            counted = progress.iteration and not math.isnan(progress.objective)
            text = progress.stage + (f", iteration {progress.iteration}" if counted else "…")
            shown = text, self._pace.left()
        self._fill(progress.fraction or 0)
        if self.cancel.isEnabled() and shown != self._shown:
            self._shown = shown
            self.note.say(shown[0], aside=shown[1])

    def _show_cancelled(self) -> None:
        self.say("Cancelled before there was a result.", "warning")

"""Running work off the GUI thread.

The thread never touches Qt. It fills a mailbox that a timer on the GUI thread empties, so a widget
or the whole window may disappear at any moment of a run.
"""

import logging
import threading
import traceback
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from qtpy.QtCore import QTimer, Signal

from napari_proximal._core import Array, CancelledError, Progress
from napari_proximal.gui._parts._slots import Owned, when_destroyed

_logger = logging.getLogger(__name__)

_POLL_MS = 30
_PREVIEW_SECONDS = 0.3


def explain(error: BaseException) -> str:
    """What the user is told about an exception."""
    if isinstance(error, MemoryError):
        return "There is not enough memory for this. Crop the layer, or close others."
    if isinstance(error, ValueError | OSError):
        return str(error)
    return f"Something went wrong ({type(error).__name__}: {error})."


class Job:
    """One run, as its work sees it. Pass it as `on_step`."""

    def __init__(
        self,
        work: Callable[["Job"], Any],
        done: Callable[[Any], Any] | None,
        preview: Callable[[Array], Any] | None = None,
    ) -> None:
        self.done, self._draw = done, preview
        self.mail: deque[Callable[[], Any] | Progress] = deque()
        self.picture: deque[Any] = deque(maxlen=1)
        self.result: Any = None
        self.failure: str | None = None
        self.has_result = False
        self.thread = threading.Thread(target=self._run, args=(work,), name="proximal-job")
        self._stop = False
        self._next_preview = perf_counter() + _PREVIEW_SECONDS

    @property
    def cancelled(self) -> bool:
        """Whether the work should stop. It also should when the interpreter is exiting."""
        return self._stop or not threading.main_thread().is_alive()

    def cancel(self) -> None:
        self._stop = True

    def post(self, function: Callable[..., Any], *args: Any) -> None:
        """Have `function(*args)` called on the GUI thread, unless this run is dropped first."""
        self.mail.append(partial(function, *args))

    def __call__(self, progress: Progress) -> bool:
        now = perf_counter()
        if self._draw and progress.preview and now >= self._next_preview and not self.cancelled:
            self.picture.append(self._draw(progress.preview()))
            # Previews may take a tenth of the run, and no more.
            self._next_preview = now + max(_PREVIEW_SECONDS, 10 * (perf_counter() - now))
        self.mail.append(replace(progress, preview=None))
        return self.cancelled

    def _run(self, work: Callable[["Job"], Any]) -> None:
        try:
            with np.errstate(all="ignore"):
                self.result = work(self)
            self.has_result = True
        except CancelledError:
            pass
        except Exception as error:
            self.failure = explain(error)
            if not isinstance(error, ValueError | OSError | MemoryError):
                # Through the mailbox, so that a run cut short by quitting stays silent.
                self.post(_logger.error, "Unexpected failure\n%s", traceback.format_exc())


class Worker(Owned):
    """Runs one job at a time, and reports on the GUI thread."""

    progressed = Signal(object)
    previewed = Signal(object)
    failed = Signal(str)
    cancelled = Signal()
    busy_changed = Signal(bool)

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self._running: Job | None = None
        self._wanted: Job | None = None
        self._timer = QTimer(self)
        self._timer.setInterval(_POLL_MS)
        self._timer.timeout.connect(self._poll)
        when_destroyed(self, self.cancel)

    @property
    def busy(self) -> bool:
        """Whether a result is awaited."""
        return self._wanted is not None

    @property
    def idle(self) -> bool:
        """Whether nothing runs, not even a dropped job."""
        return self._running is None and not self.busy

    def start(
        self,
        work: Callable[[Job], Any],
        done: Callable[[Any], Any] | None = None,
        *,
        preview: Callable[[Array], Any] | None = None,
    ) -> None:
        """Run `work(job)` in a thread, then `done(result)` here. An earlier run is dropped.

        `preview` turns a result so far, in that thread, into what `previewed` sends.
        """
        self.cancel()
        was_busy, self._wanted = self.busy, Job(work, done, preview)
        self._start_wanted()
        self._timer.start()
        if not was_busy:
            self.busy_changed.emit(True)

    def cancel(self) -> None:
        """Ask the run to stop. What it has so far is still delivered."""
        if self._wanted is not None:
            self._wanted.cancel()

    def drop(self) -> None:
        """Stop the run, and discard its messages and its result."""
        self.cancel()
        if self.busy:
            self._wanted = None
            self.busy_changed.emit(False)

    def _start_wanted(self) -> None:
        if self._wanted is not None and self._running is None:
            self._running = self._wanted
            self._wanted.thread.start()

    def _poll(self) -> None:
        job = self._running
        if job is None:
            self._timer.stop()
            return
        ended = not job.thread.is_alive()
        for _ in range(len(job.mail)):
            # Anything called here may drop the job, or start another.
            if job is not self._wanted or not job.mail:
                break
            message = job.mail.popleft()
            if isinstance(message, Progress):
                self.progressed.emit(message)
            else:
                message()
        if not ended:
            if job is self._wanted and job.picture:
                self.previewed.emit(job.picture.popleft())
        elif job is self._running:
            self._running = None
            if job is self._wanted:
                self._deliver(job)
            self._start_wanted()

    def _deliver(self, job: Job) -> None:
        self._wanted = None
        self.busy_changed.emit(False)
        if job.failure is not None:
            self.failed.emit(job.failure)
        elif not job.has_result:
            self.cancelled.emit()
        elif job.done is not None:
            try:
                job.done(job.result)
            except (ValueError, OSError, MemoryError) as error:
                self.failed.emit(explain(error))

"""Keeping unsaved work on disk, so that a crash loses none of it."""

import os
import re
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import QCoreApplication, QObject, QStandardPaths, Signal

from napari_proximal.gui._parts import Owned, Worker, delayed
from napari_proximal.gui._review._session import Session
from napari_proximal.io import SUFFIX, SavedReview, save_review

_DELAY_MS = 400


def autosave_folder() -> Path:
    data = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.GenericDataLocation)
    return Path(os.environ.get("PROXIMAL_AUTOSAVE") or Path(data, "napari-proximal", "autosave"))


def unsaved_reviews() -> list[Path]:
    """The newest first."""
    return sorted(autosave_folder().glob(f"*{SUFFIX}"), key=os.path.getmtime, reverse=True)


def title_of(saved: SavedReview) -> str:
    """The names of the dates, fit for a file name."""
    return " to ".join(re.sub(r"[^\w .-]", "_", date.name)[:40] for date in saved.dates)


class _File:
    """Applies only the newest of the changes asked of one file, from whichever thread."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = threading.Lock()
        self._asked = self._done = 0

    def change_to(self, saved: SavedReview | None) -> Callable[..., None]:
        self._asked += 1
        return partial(self._apply, self._asked, saved)

    def _apply(self, number: int, saved: SavedReview | None, _job: object = None) -> None:
        with self._lock:
            if number > self._done:
                if saved is None:
                    self.path.unlink(missing_ok=True)
                else:
                    save_review(self.path, saved, overwrite=True)
                self._done = number


class Autosave(Owned):
    """Writes the session to the autosave folder whenever it differs from what the user saved."""

    failed = Signal(str)

    def __init__(self, session: Session, parent: QObject) -> None:
        super().__init__(parent)
        self._session = session
        self._file: _File | None = None
        self._pending: Callable[..., None] | None = None
        self._clean: tuple[object, ...] | None = None
        self._worker, self._timer = Worker(self), delayed(self, self._write, _DELAY_MS)
        self._worker.failed.connect(self._fail)
        session.reviewed.connect(self._note_change)
        session.mapped.connect(self._note_change)
        application: Any = QCoreApplication.instance()
        application.aboutToQuit.connect(self.flush)

    @property
    def path(self) -> Path | None:
        return None if self._file is None else self._file.path

    def switch(self, path: Path | None = None) -> None:
        """Finish with one review. The next goes to a new file, or on in a recovered one."""
        self.flush()
        self._file, self._clean = None if path is None else _File(path), None

    def note_saved(self, saved: SavedReview) -> None:
        """The user has this in a file of their own, so it needs no copy."""
        self._clean = _essence(saved)
        self._note_change()

    def flush(self) -> None:
        """Write now, on this thread, whatever is still to be written."""
        self._timer.stop()
        pending, self._pending = self._pending, None
        try:
            if pending is not None:
                pending()
        except (ValueError, OSError) as error:
            self._fail(str(error))

    def _note_change(self) -> None:
        saved = self._session.snapshot()
        review = saved.review
        is_work = review.steps or review.undone or saved.exclude or saved.tie_points is not None
        is_unsaved = is_work and _essence(saved) != self._clean
        if self._file is None and is_unsaved:
            name = f"{time.strftime('%Y-%m-%d %H.%M.%S')} {title_of(saved)}"
            paths = (autosave_folder() / f"{name}{'+' * n}{SUFFIX}" for n in range(99))
            self._file = _File(next(path for path in paths if not os.path.lexists(path)))
        if self._file is not None:
            self._pending = self._file.change_to(saved if is_unsaved else None)
            if not self._timer.isActive():
                self._timer.start()

    def _write(self) -> None:
        if self._pending is not None:
            self._worker.start(self._pending)

    def _fail(self, text: str) -> None:
        self.failed.emit(f"Autosave failed, so save by hand. {text}")


def _essence(saved: SavedReview) -> tuple[object, ...]:
    return saved.review, saved.settings, saved.exclude, saved.applied

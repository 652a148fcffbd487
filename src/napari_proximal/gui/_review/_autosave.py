"""Keeping unsaved work on disk, so that a crash loses none of it."""

import json
import os
import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import chain, count
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout
from qtpy.QtCore import QCoreApplication, QObject, QStandardPaths, Signal

from napari_proximal._running import Origin
from napari_proximal.gui._parts import Owned, Worker, delayed
from napari_proximal.gui._review._session import Session
from napari_proximal.io import SUFFIX, SavedReview, load_review, save_review

_DELAY_MS = 400
_ORIGIN = ".origin"  # Beside an autosave, since a review that is handed over names no such path.


def autosave_folder() -> Path:
    data = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.GenericDataLocation)
    return Path(os.environ.get("PROXIMAL_AUTOSAVE") or Path(data, "napari-proximal", "autosave"))


def unsaved_reviews() -> list[Path]:
    """Those that no window is at work on, the newest first."""
    found = []
    files = [*autosave_folder().glob(f"*{SUFFIX}"), *autosave_folder().glob("*.lock")]
    for path in {file.with_suffix(SUFFIX) for file in files}:
        if (lock := _claim(path)) is not None:
            with suppress(OSError):  # It was saved, and only its lock is left.
                found.append((path.stat().st_mtime, path))
            _release(lock)
    return [path for _, path in sorted(found, reverse=True)]


def origin_of(autosave: Path) -> Origin | None:
    """The file from which an autosaved review was opened, or to which it was last saved."""
    try:
        path, digest = json.loads(autosave.with_suffix(_ORIGIN).read_bytes())
        return Origin(Path(path), digest)
    except (OSError, ValueError, TypeError):
        return None


def autosaves_of(path: Path, saved: SavedReview) -> list[Path]:
    """Those that went on from the file `path`, or are newer and of the same dates."""
    found, prints = [], [date.fingerprint for date in saved.dates]
    for autosave in autosave_folder().glob(f"*{SUFFIX}"):
        with suppress(OSError, ValueError):  # It has been saved since, or cannot be read.
            origin, is_newer = origin_of(autosave), autosave.stat().st_mtime > path.stat().st_mtime
            if (origin and origin.path == path.resolve()) or (
                is_newer
                and title_of(saved) in autosave.name
                and [date.fingerprint for date in load_review(autosave).dates] == prints
            ):
                found.append(autosave)
    return found


def _claim(autosave: Path) -> BaseFileLock | None:
    """None if a window, of this program or another, is at work on that autosave."""
    lock = FileLock(autosave.with_suffix(".lock"), timeout=0, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        return None
    except OSError:  # No autosave can be written there either, and trying will say why.
        pass
    return lock


def _release(lock: BaseFileLock) -> None:
    if lock.is_locked:
        with suppress(OSError):  # On Windows, filelock removes it.
            Path(lock.lock_file).unlink()
        lock.release()


def title_of(saved: SavedReview) -> str:
    """The names of the first and the last date, fit for a file name."""
    ends = saved.dates[0], saved.dates[-1]
    return " to ".join(re.sub(r"[^\w .-]", "_", date.name)[:40] for date in ends)


class _File:
    """Applies only the newest of the changes asked of one file, from whichever thread.

    No other window writes, offers or removes it for as long as `claim` is held.
    """

    def __init__(self, path: Path, claim: BaseFileLock) -> None:
        self.path, self.claim = path, claim
        self._lock = threading.Lock()
        self._asked = self._done = 0

    @classmethod
    def new(cls, title: str) -> "_File":
        with suppress(OSError):
            autosave_folder().mkdir(parents=True, exist_ok=True)
        name = f"{time.strftime('%Y-%m-%d %H.%M.%S')} {title}"
        names = chain([name], (f"{name} ({number})" for number in count(2)))
        paths = (autosave_folder() / f"{one}{SUFFIX}" for one in names)
        claims = ((path, _claim(path)) for path in paths if not os.path.lexists(path))
        return next(cls(path, claim) for path, claim in claims if claim)

    def change_to(self, saved: SavedReview | None, origin: Origin | None) -> Callable[..., None]:
        self._asked += 1
        return partial(self._apply, self._asked, saved, origin)

    def _apply(
        self, number: int, saved: SavedReview | None, origin: Origin | None, _job: object = None
    ) -> None:
        beside = self.path.with_suffix(_ORIGIN)
        with self._lock:
            if number > self._done:
                if saved is None:
                    self.path.unlink(missing_ok=True)
                    beside.unlink(missing_ok=True)
                else:
                    save_review(self.path, saved, overwrite=True)
                    if origin is not None:
                        beside.write_text(json.dumps([str(origin.path), origin.digest]))
                self._done = number


class Autosave(Owned):
    """Writes the session to the autosave folder whenever it differs from what the user saved."""

    failed = Signal(str)

    def __init__(self, session: Session, parent: QObject) -> None:
        super().__init__(parent)
        self._session = session
        self.origin: Origin | None = None
        self._file: _File | None = None
        self._pending: Callable[..., None] | None = None
        self._clean: tuple[object, ...] | None = None
        self._worker, self._timer = Worker(self), delayed(self, self._write, _DELAY_MS)
        self._worker.failed.connect(self._fail)
        self._identifying, self._has_identified = Worker(self), False
        session.began.connect(self._forget_dates)
        for signal in (session.reviewed, session.mapped, session.viewed):
            signal.connect(self._note_change)
        application: Any = QCoreApplication.instance()
        application.aboutToQuit.connect(self.flush)

    @property
    def path(self) -> Path | None:
        return None if self._file is None else self._file.path

    def switch(self, path: Path | None = None, origin: Origin | None = None) -> None:
        """Finish with one review. The next goes to a new file, or on in a recovered one."""
        self.flush()
        self._forget_dates()
        self.origin = origin
        if self._file is not None:
            _release(self._file.claim)
        claim = None if path is None else _claim(path)  # Another window may be at work on it.
        self._file, self._clean = _File(path, claim) if path and claim else None, None

    def check_target(self, path: Path) -> None:
        if path.absolute().parent.resolve() == autosave_folder().resolve():
            raise ValueError("That is the autosave folder, which is tidied. Save somewhere else.")

    def note_saved(self, saved: SavedReview) -> None:
        """The user has this in a file of their own, so it needs no copy."""
        self._clean = _work_in(saved)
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
        saved = self._session.state.snapshot()
        review = saved.review
        drawn = review.arrivals or saved.exclude or saved.aoi or saved.tie_points is not None
        is_unsaved = (review.steps or review.undone or drawn) and _work_in(saved) != self._clean
        if is_unsaved and not self._has_identified:
            self._identify_dates()
        if self._file is None and is_unsaved:
            self._file = _File.new(title_of(saved))
        if self._file is not None:
            self._pending = self._file.change_to(saved if is_unsaved else None, self.origin)
            if not self._timer.isActive():
                self._timer.start()

    def _identify_dates(self) -> None:
        """Large dates take long to fingerprint, so the first autosaves do not wait for it."""
        self._has_identified, pair = True, self._session.state.detection.pair
        # If a date cannot be read, saving says so.
        self._identifying.start(
            lambda job: pair.identify(job, lambda _note: None), lambda _: self._note_change()
        )

    def _forget_dates(self) -> None:
        self._identifying.drop()
        self._has_identified = False

    def _write(self) -> None:
        if self._pending is not None:
            self._worker.start(self._pending)

    def _fail(self, text: str) -> None:
        self.failed.emit(f"Autosave failed, so save by hand. {text}")


def _work_in(saved: SavedReview) -> tuple[object, ...]:
    return saved.review, saved.settings, saved.exclude, saved.aoi, saved.applied, saved.view

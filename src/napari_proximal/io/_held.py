"""Files that a lazy image goes on reading, and which may be replaced under it."""

import os
import shutil
import tempfile
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

from napari_proximal.io._sidecars import files_of

# A stack may be made of thousands of files, and macOS lets a process open 256.
_MOST_HANDLES = 96
_REGISTRY = threading.RLock()
_LIVE: "weakref.WeakSet[HeldFile]" = weakref.WeakSet()
_OPEN: "OrderedDict[int, weakref.ref[HeldFile]]" = OrderedDict()

_NOTED: ContextVar[list[Path] | None] = ContextVar("noted", default=None)

_Stamp = tuple[int, int] | None
_T = TypeVar("_T")


@contextmanager
def bound(variable: ContextVar[Any], value: _T) -> Iterator[_T]:
    """Give a context variable a value for the length of a block."""
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


def files_held() -> AbstractContextManager[list[Path]]:
    """Collect the files that hold the pixels of the images opened meanwhile."""
    return bound(_NOTED, [])


class HeldFile:
    """A file as it was when it was opened. `parts` are other files that hold its pixels."""

    def __init__(self, path: Path, parts: Sequence[Path] = ()) -> None:
        path = path.absolute()
        self.__setstate__((path, {file: _stamp(file) for file in (path, *parts)}))
        if (noted := _NOTED.get()) is not None:
            noted += self._stamps

    def __getstate__(self) -> tuple[Path, dict[Path, _Stamp]]:
        return self.path, self._stamps

    def __setstate__(self, state: tuple[Path, dict[Path, _Stamp]]) -> None:
        self.path, self._stamps = state
        self._name, self._lock = str(self.path), threading.RLock()
        self._handle: Any = None
        self._key: Any = None
        self._copy: _Copy | None = None
        with _REGISTRY:
            _LIVE.add(self)

    @contextmanager
    def reading(self) -> Iterator[Path]:
        """Where the contents are. They stay there until the block ends."""
        with self._lock:
            for file, stamp in self._stamps.items():
                now = _stamp(file)
                if now != stamp and (now or self._handle is None):
                    fate = "changed" if now else "moved or deleted"
                    raise ValueError(f"{self._name} has been {fate} on disk. Open it again.")
            yield self.path

    def handle(self, key: Any, opener: Callable[[], Any]) -> Any:
        """What `opener` gives, kept open for the next call with this key. Call while `reading`."""
        if self._handle is None or key != self._key:
            self.close()
            self._handle, self._key = opener(), key
        with _REGISTRY:
            _OPEN[id(self)] = weakref.ref(self)
            _OPEN.move_to_end(id(self))
            oldest = _OPEN.popitem(last=False)[1]() if len(_OPEN) > _MOST_HANDLES else None
        if oldest is not None and oldest._lock.acquire(blocking=False):
            try:
                oldest.close()
            finally:
                oldest._lock.release()
        return self._handle

    def close(self) -> None:
        with self._lock:
            if self._handle is not None:
                self._handle.close()
            self._handle = None

    def _move_to(self, copy: "_Copy | None") -> None:
        with self._lock:
            self.close()
            if copy is not None and self._stamps == {self.path: _stamp(self.path)}:
                self.path, self._copy = copy.path, copy
                self._stamps = {copy.path: _stamp(copy.path)}


class _Copy:
    """A file and its sidecars in a temporary folder, for as long as someone reads them."""

    def __init__(self, path: Path) -> None:
        folder = Path(tempfile.mkdtemp(prefix="proximal-replaced-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self.path = folder / path.name
        for file in files_of(path):
            try:
                os.link(file.resolve(), folder / file.name)
            except OSError:
                if 2 * file.stat().st_size > shutil.disk_usage(folder).free:
                    raise
                shutil.copyfile(file, folder / file.name)


def set_aside(target: Path) -> None:
    """Let those who read `target` keep its contents, and close it: Windows replaces no open file.

    Where the contents cannot be kept, their next read is an error.
    """
    with _REGISTRY:
        live = list(_LIVE)
    copies: dict[Path, _Copy | None] = {}
    for held in live:
        if any(_is_same(file, target) for file in held._stamps):
            if held.path not in copies:
                copies[held.path] = None
                with suppress(OSError):
                    copies[held.path] = _Copy(held.path)
            held._move_to(copies[held.path])


def _is_same(file: Path, target: Path) -> bool:
    return os.path.normcase(os.path.realpath(file)) == os.path.normcase(os.path.realpath(target))


def _stamp(path: Path) -> _Stamp:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns

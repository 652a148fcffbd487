"""Files that appear whole or not at all."""

import os
import re
import shutil
import socket
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import TypeAlias

from napari_proximal.io._held import set_aside
from napari_proximal.io._sidecars import namesakes, own_sidecars, stem_sidecars

PathLike: TypeAlias = str | os.PathLike[str]

_SCRATCH = f".partial-{zlib.crc32(socket.gethostname().encode()):x}-"
# The files that are being read, and who is to hear of files just before they appear.
_SPARED: ContextVar[tuple[set[object], ...]] = ContextVar("spared", default=())
_HERALD: ContextVar[Callable[[dict[Path, Path]], None] | None] = ContextVar("herald", default=None)


@contextmanager
def sparing(files: Iterable[Path]) -> Iterator[None]:
    """Meanwhile, nothing that this thread writes may replace one of these files."""
    token = _SPARED.set((*_SPARED.get(), {_identity(file) for file in files if file.exists()}))
    try:
        yield
    finally:
        _SPARED.reset(token)


@contextmanager
def announcing(herald: Callable[[dict[Path, Path]], None]) -> Iterator[None]:
    """Meanwhile, tell `herald` of finished files, as {target: file}, before they are moved."""
    token = _HERALD.set(herald)
    try:
        yield
    finally:
        _HERALD.reset(token)


def _identity(file: Path) -> object:
    facts = file.stat()
    return (facts.st_dev, facts.st_ino) if facts.st_ino else file.resolve()


def _is_spared(file: Path) -> bool:
    return file.exists() and any(_identity(file) in files for files in _SPARED.get())


def check_target(path: PathLike, *, overwrite: bool = False) -> None:
    """Refuse, before any work is done, a path that could not or may not be written."""
    path = Path(path)
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not an ordinary file. Choose another name.")
    if _is_spared(path):
        raise ValueError(
            f"This run needs {path}, and an output would replace it. Choose another name."
        )
    if path.exists() and not overwrite:
        raise ValueError(f"{path} already exists. Choose another name, or ask to --overwrite it.")
    folder = nearest_folder(path)
    if not folder.is_dir():
        raise ValueError(f"Cannot write {path}: {folder} is a file, not a folder.")
    if not os.access(folder, os.W_OK):
        raise ValueError(f"Cannot write {path}: the folder {folder} is read-only.")


def nearest_folder(path: PathLike) -> Path:
    """The closest parent of `path` that exists."""
    return next(parent for parent in Path(path).absolute().parents if parent.exists())


@contextmanager
def atomic_path(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path, and move what was written there (and beside it) to `path`."""
    path = Path(path)
    check_target(path, overwrite=overwrite)
    path = path.resolve() if path.is_symlink() else path
    with _staging(path.parent, path, overwrite) as stage:
        yield stage / path.name


@contextmanager
def atomic_folder(
    folder: PathLike, names: Iterable[str], *, overwrite: bool = False
) -> Iterator[Path]:
    """Yield a temporary folder, whose files move into `folder` once all are written."""
    folder = Path(folder)
    for name in names:
        check_target(folder / name, overwrite=overwrite)
    with _staging(folder, folder, overwrite) as stage:
        yield stage


@contextmanager
def scratch_folder(near: PathLike) -> Iterator[Path]:
    """A hidden folder on the disk of the file `near`. A later run clears what a kill leaves."""
    parent = nearest_folder(near)
    _clear_abandoned(parent)
    # Not mkdtemp: on Windows, what is made in its folders stays private to the owner for good.
    folder = parent / f"{_SCRATCH}{os.getpid()}-{uuid.uuid4().hex[:8]}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@cache
def _clear_abandoned(folder: Path) -> None:
    with suppress(OSError):
        for found in folder.glob(f"{_SCRATCH}*"):
            import psutil

            owner = re.fullmatch(r"(\d+)-\w{8}", found.name.removeprefix(_SCRATCH))
            if owner and not psutil.pid_exists(int(owner[1])):
                shutil.rmtree(found, ignore_errors=True)


@contextmanager
def _staging(folder: Path, shown: Path, overwrite: bool) -> Iterator[Path]:
    stage = None

    def without_stage(text: object) -> str:
        if stage is None:
            return str(text)
        for spelling in str(stage), stage.as_posix():
            text = str(text).replace(spelling, str(folder))
        return re.sub(re.escape(stage.name) + r"[/\\]?", "", str(text))

    try:
        with scratch_folder(folder / "_") as stage:  # So the last step is a rename.
            yield stage
            _publish(sorted(stage.iterdir()), folder, overwrite)
    except OSError as error:
        cause = without_stage(error.strerror or error)
        raise ValueError(f"Cannot write {shown}: {cause}.") from error
    except ValueError as error:
        if (text := without_stage(error)) != str(error):
            raise ValueError(text) from error
        raise


def _publish(files: list[Path], folder: Path, overwrite: bool) -> None:
    for file in files:
        with file.open("rb+") as stream:
            os.fsync(stream.fileno())
    folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder):
        _move(files, folder, overwrite)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep other writers out between finding a name free and taking it."""
    from filelock import FileLock

    lock = folder / ".napari-proximal-lock"
    with FileLock(lock):
        try:
            yield
        finally:
            # Whoever waits on a removed file starts again. On Windows, filelock removes it.
            with suppress(OSError):
                lock.unlink()


def _move(files: list[Path], folder: Path, overwrite: bool) -> None:
    targets = [folder / file.name for file in files]
    stale = {sidecar for target in targets for sidecar in _stale_beside(target)}
    for target in targets:
        check_target(target, overwrite=overwrite or target in stale)
    if (herald := _HERALD.get()) and not any(part.startswith(_SCRATCH) for part in folder.parts):
        herald(dict(zip(targets, files, strict=True)))
    for target in filter(Path.exists, targets):
        set_aside(target)
    for file, target in zip(files, targets, strict=True):
        if target.exists():
            shutil.copymode(target, file)
        file.replace(target)
    for sidecar in stale:
        if sidecar.exists() and not _is_spared(sidecar) and not any(map(sidecar.samefile, targets)):
            sidecar.unlink()


def _stale_beside(target: Path) -> list[Path]:
    """What describes the file about to be replaced, and would govern the new one."""
    shared = stem_sidecars(target) if target.exists() else []
    return [*own_sidecars(target), *(one for one in shared if not namesakes(target, one))]

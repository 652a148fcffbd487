"""Files that appear whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]

# GDAL would apply these to a new file of the same name.
_SIDECARS = (".aux.xml", ".ovr", ".msk")


def check_target(path: PathLike, *, overwrite: bool = False) -> None:
    """Refuse, before any work is done, a path that could not or may not be written."""
    path = Path(path)
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not an ordinary file. Choose another name.")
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
def _staging(folder: Path, shown: Path, overwrite: bool) -> Iterator[Path]:
    stage = None
    try:
        # On the target's own disk, so that the last step is a rename.
        stage = Path(tempfile.mkdtemp(prefix=".partial-", dir=nearest_folder(folder / "_")))
        yield stage
        _publish(sorted(stage.iterdir()), folder, overwrite)
    except OSError as error:
        raise ValueError(f"Cannot write {shown}: {error.strerror or error}.") from error
    except ValueError as error:
        if stage is not None and str(stage) in str(error):
            raise ValueError(str(error).replace(str(stage), str(folder))) from error
        raise
    finally:
        if stage is not None:
            shutil.rmtree(stage, ignore_errors=True)


def _publish(files: list[Path], folder: Path, overwrite: bool) -> None:
    for file in files:
        check_target(folder / file.name, overwrite=overwrite or file.name.endswith(_SIDECARS))
        with file.open("rb+") as stream:
            os.fsync(stream.fileno())
    folder.mkdir(parents=True, exist_ok=True)
    for file in files:  # A name sorts before those of its sidecars.
        target = folder / file.name
        if target.exists():
            shutil.copymode(target, file)
        file.replace(target)
        for suffix in _SIDECARS:
            target.with_name(target.name + suffix).unlink(missing_ok=True)

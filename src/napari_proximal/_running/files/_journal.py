"""What has been done in a folder, so that a batch can resume."""

import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from napari_proximal.io import expand, files_held, files_of, kind_of, open_raster, series_in

JOURNAL = ".napari-proximal-done"


def _fingerprint(how: str, paths: list[Path]) -> str:
    facts: list[Any] = [how]
    for path in paths:
        with suppress(OSError):
            facts += [path.resolve(), path.stat().st_size, path.stat().st_mtime_ns]
    return hashlib.sha256(ascii(facts).encode()).hexdigest()


def _with_parts(paths: Iterable[Path]) -> set[Path]:
    """Files, and those that they refer to: a header's data, a mosaic's tiles, a stack's planes."""
    found = set(paths)
    with files_held() as held:
        for path in found:
            with suppress(ValueError):
                refers = kind_of(path) in ("tiff", "envi-header", "stac")
                if kind_of(path) in ("zarr", "dicom-folder"):  # Its time says nothing of its files.
                    held += path.rglob("*")
                elif refers or path.is_dir() or path.suffix.lower() == ".vrt":
                    open_raster(next(iter(series_in(path)), path))
    found.update(file for part in held for file in files_of(part))
    return {path.resolve() for path in found if path.exists()}


class Journal:
    """A line for each result: its key, and the time at which each of its files was written.

    The line comes before the files are moved into place, so that no result is ever without one.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / JOURNAL
        self._files: dict[str, dict[str, int]] = {}
        for line in self._path.read_bytes().splitlines() if self._path.exists() else ():
            with suppress(ValueError, TypeError):  # A crash may have cut the last line short.
                self._files.update(json.loads(line))

    def key(self, how: str, inputs: list[str], read: Iterable[Path]) -> str:
        """That of a result. It changes with `how` it is made, and with any file that it reads."""
        named: list[Path] = []
        with suppress(ValueError, OSError):
            named += (path for name in inputs for path in expand(name))
        others = sorted(_with_parts(read) - {Path(os.path.realpath(path)) for path in named})
        # The first release's keys cover the inputs alone. One holds while no other file is newer.
        first = _fingerprint(how, named)
        if self.is_done(first):
            written = min(self._files[first].values())
            if all(max(p.stat().st_mtime_ns, p.stat().st_ctime_ns) < written for p in others):
                return first
        return _fingerprint(how, named + others)

    def is_done(self, key: str) -> bool:
        found = self._found(key)
        return bool(found) and found == self._files[key]

    def is_partly_done(self, key: str) -> bool:
        """Whether some of a result's files are there, and all of those as they were written."""
        found = self._found(key)
        return bool(found) and found.items() <= self._files[key].items()

    def _found(self, key: str) -> dict[str, int]:
        names = self._files.get(key)
        paths = (
            {name: self._path.parent / name for name in names} if isinstance(names, dict) else {}
        )
        return {name: path.stat().st_mtime_ns for name, path in paths.items() if path.exists()}

    def add(self, key: str, files: dict[Path, Path]) -> None:
        """`files` says for each target where its content is now."""
        folder = self._path.parent
        stamps = {os.path.relpath(to, folder): at.stat().st_mtime_ns for to, at in files.items()}
        with self._path.open("a", encoding="ascii") as stream:
            stream.write("\n" + json.dumps({key: stamps}))
            stream.flush()
            os.fsync(stream.fileno())

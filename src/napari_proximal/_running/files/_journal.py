"""What has been done in a folder, so that a batch can resume."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from napari_proximal.io import expand

JOURNAL = ".napari-proximal-done"


def fingerprint(how: str, group: list[str]) -> str:
    """It changes with the recipe, and whenever an input does."""
    facts: list[Any] = [how]
    with suppress(ValueError, OSError):
        for path in (path for name in group for path in expand(name)):
            facts += [path.resolve(), path.stat().st_size, path.stat().st_mtime_ns]
    return hashlib.sha256(ascii(facts).encode()).hexdigest()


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

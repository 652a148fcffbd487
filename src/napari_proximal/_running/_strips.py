"""An array in a file, laid out so that any window is a few long reads or writes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._core import Array, Shape

_WIDTH = 256


@dataclass(frozen=True)
class StripFile:
    """A (channels, rows, columns) array, stored as upright strips. One thread may write at a time.

    The file is never mapped: there a full disk would kill the process rather than raise.
    """

    path: Path
    shape: Shape
    dtype: np.dtype[Any]

    def create(self) -> None:
        """Make the file, all zeros."""
        with self.path.open("wb") as stream:
            stream.truncate(math.prod(self.shape) * self.dtype.itemsize)

    def write(self, top: int, left: int, block: Array) -> None:
        """Store a window of every channel."""
        rows, columns = range(top, top + block.shape[1]), range(left, left + block.shape[2])
        with self.path.open("rb+") as stream:
            for offset, buffer, within, part in self._pieces(range(len(block)), rows, columns):
                if block[part].shape != buffer.shape:
                    stream.seek(offset)
                    stream.readinto(buffer.data)
                buffer[:, within] = block[part]
                stream.seek(offset)
                stream.write(buffer.data)

    def read(self, channels: range, rows: range, columns: range) -> Array:
        """A window, whose ranges have no step."""
        block = np.empty((len(channels), len(rows), len(columns)), self.dtype)
        if block.size:
            with self.path.open("rb") as stream:
                for offset, buffer, within, part in self._pieces(channels, rows, columns):
                    stream.seek(offset)
                    if stream.readinto(buffer.data) < buffer.nbytes:
                        raise ValueError(f"{self.path}, which holds the result, is cut off.")
                    block[part] = buffer[:, within]
        return block

    def _pieces(
        self, channels: range, rows: range, columns: range
    ) -> Iterator[tuple[int, Array, slice, Any]]:
        """For each strip and channel that a window meets: where its rows start in the file, room
        for them, the columns of that room which are in the window, and their place in the window.
        """
        count, height, width = self.shape
        room = np.empty(len(rows) * _WIDTH, self.dtype)
        for start in range(columns.start // _WIDTH * _WIDTH, columns.stop, _WIDTH):
            across = min(_WIDTH, width - start)
            buffer = room[: len(rows) * across].reshape(-1, across)
            first, last = max(start, columns.start), min(start + across, columns.stop)
            within = slice(first - start, last - start)
            placed = slice(first - columns.start, last - columns.start)
            for k, channel in enumerate(channels):
                before = start * count * height + (channel * height + rows.start) * across
                yield before * self.dtype.itemsize, buffer, within, (k, slice(None), placed)

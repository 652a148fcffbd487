"""A result too large for memory, kept on disk with its coarser levels."""

import math
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from napari_proximal._core.types import Array, Shape
from napari_proximal.io._arrays import FileArray
from napari_proximal.io._atomic import PathLike
from napari_proximal.tiling._tiles import ALIGNMENT

_CHUNK = 1024
_COARSEST = 512
# The stores behind the dask arrays that are alive, by the name of the array.
_STORES: "weakref.WeakValueDictionary[str, _Level]" = weakref.WeakValueDictionary()


class SceneStore:
    """A (channels, rows, columns) array on disk, deleted when nothing refers to it any more.

    `reduce` says how four pixels make one of the next level.
    """

    def __init__(
        self,
        shape: Shape,
        dtype: DTypeLike,
        folder: PathLike | None = None,
        reduce: Literal["mean", "max", "nearest"] = "mean",
    ) -> None:
        self.shape, self.dtype, self.reduce = tuple(shape), np.dtype(dtype), reduce
        folder = Path(folder or _scratch_folder())
        if not folder.is_dir():
            raise ValueError(f"There is no folder {folder} to keep the result in.")
        needed, free = (
            math.prod(shape) * self.dtype.itemsize * 4 / 3,
            shutil.disk_usage(folder).free,
        )
        if needed > free:
            raise ValueError(
                f"The result needs {needed / 1e9:,.1f} GB in {folder}, which has "
                f"{free / 1e9:.1f} GB free. Make room, or use another disk."
            )
        self.folder = Path(tempfile.mkdtemp(prefix=".proximal-", dir=folder)).absolute()
        self.discard = weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        self.levels: list[FileArray] = []
        while not self.levels or (max(shape[1:]) > _COARSEST // 2 and self._step <= ALIGNMENT):
            level = FileArray(self.folder / f"{len(self.levels)}.raw", 0, tuple(shape), self.dtype)
            with self._opened(level, "wb") as stream:
                stream.truncate(math.prod(shape) * self.dtype.itemsize)
            self.levels.append(level)
            shape = (shape[0], *(-(-side // 2) for side in shape[1:]))

    @property
    def _step(self) -> int:
        return 2 ** len(self.levels)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "discard"}

    def write(self, rows: slice, columns: slice, block: Array) -> None:
        """Store a window that starts at multiples of `ALIGNMENT`, on every level."""
        top, left = rows.start or 0, columns.start or 0
        block = np.asarray(block).reshape(self.shape[0], *np.shape(block)[-2:])
        for level in self.levels:
            block = np.ascontiguousarray(block, self.dtype)
            _, height, width = level.shape
            # Not mapped: there a full disk would kill the process rather than raise.
            with self._opened(level, "rb+") as stream:
                for channel, row in np.ndindex(block.shape[:2]):
                    stream.seek(((channel * height + top + row) * width + left) * block.itemsize)
                    stream.write(block[channel, row].data)
            block, top, left = _halve(block, self.reduce), top // 2, left // 2

    @contextmanager
    def _opened(self, level: FileArray, mode: str) -> Iterator[Any]:
        try:
            with level.path.open(mode) as stream:
                yield stream
        except OSError as error:
            folder = self.folder.parent
            raise ValueError(f"Cannot keep the result in {folder}: {error.strerror}.") from error

    def read(self, rows: slice, columns: slice) -> Array:
        """A window at full resolution, channels first."""
        return self.levels[0][:, rows, columns]

    def lazy(self, channel_axis: int | None = 0, level: int = 0) -> Any:
        """A dask array of it. With no `channel_axis`, of its only channel."""
        import dask.array

        view = _Level(self, level, channel_axis)
        name = f"{self.folder.name.lstrip('.')}-{level}-{channel_axis}"
        view = _STORES.setdefault(name, view)
        chunks = view.arrange((self.shape[0], _CHUNK, _CHUNK))
        meta = np.empty((0,) * view.ndim, self.dtype)
        return dask.array.from_array(view, chunks, name=name, fancy=False, meta=meta)


class _Level:
    """One level of a store in the user's order of axes. It keeps the store alive."""

    def __init__(self, store: SceneStore, level: int, channel_axis: int | None) -> None:
        self.store, self.level, self.channel_axis = store, level, channel_axis
        self.order = [1, 2]
        if channel_axis is not None:
            self.order.insert(channel_axis % 3, 0)
        self.shape = self.arrange(store.levels[level].shape)
        self.dtype, self.ndim = store.dtype, len(self.order)

    def arrange(self, lengths: Sequence[int]) -> Shape:
        return tuple(lengths[axis] for axis in self.order)

    def __getitem__(self, index: Any) -> Array:
        array = self.store.levels[self.level]
        mapped = np.memmap(array.path, array.dtype, "r", shape=array.shape)
        view = mapped[0] if self.channel_axis is None else mapped.transpose(self.order)
        return np.array(view[index])


def pyramid(array: Any) -> list[Any]:
    """The levels of a tiled result, each half the size of the last, for a multiscale layer."""
    view = _STORES.get(getattr(array, "name", ""))
    if view is None:
        return [array]
    levels = range(view.level, len(view.store.levels))
    return [view.store.lazy(view.channel_axis, level) for level in levels]


def _scratch_folder() -> str:
    # On many Linux systems /tmp is held in memory.
    usable = "TMPDIR" not in os.environ and os.name == "posix" and os.access("/var/tmp", os.W_OK)
    return "/var/tmp" if usable else tempfile.gettempdir()


def _halve(block: Array, reduce: str) -> Array:
    if reduce == "nearest":
        return block[:, ::2, ::2]
    if block.shape[1] % 2 or block.shape[2] % 2:
        block = np.pad(block, [(0, 0), (0, block.shape[1] % 2), (0, block.shape[2] % 2)], "edge")
    a, b, c, d = (block[:, i::2, j::2] for i in (0, 1) for j in (0, 1))
    largest = np.fmax(np.fmax(a, b), np.fmax(c, d))
    if reduce == "max":
        return largest
    mean = a * 0.25 + b * 0.25 + c * 0.25 + d * 0.25
    # At the edge of missing ground, any known pixel will do.
    return np.where(np.isnan(mean), largest, mean)

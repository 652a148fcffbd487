"""A result too large for memory, kept on disk with its coarser levels."""

import math
import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from napari_proximal._core import Array, Shape
from napari_proximal._running._janitor import remove_at_death
from napari_proximal._running._tiles import ALIGNMENT, Tile, plan_tiles
from napari_proximal.io import PathLike, Profile, Raster, as_dask, behind, scratch_folder, spans_of

# The side of a chunk on disk, and of a block that is copied or reduced at once.
_STORED, _BLOCK = 512, 2048
# A level is made if its longer side exceeds this.
_COARSEST = 256
_COARSENING = threading.Lock()


class SceneStore:
    """A (channels, ..., rows, columns) zarr array, deleted when nothing refers to it any more.

    One thread may write at a time. Floats are NaN until written.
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
        folder = Path(folder or _usual_folder())
        if not folder.is_dir():
            raise ValueError(f"There is no folder {folder} to keep the result in.")
        needed = math.prod(shape) * self.dtype.itemsize * 4 / 3
        if needed > (free := shutil.disk_usage(folder).free):
            raise ValueError(
                f"The result needs {needed / 1e9:,.1f} GB in {folder}, which has "
                f"{free / 1e9:.1f} GB free. Make room, or use another disk."
            )
        self.folder, lease = folder / "_", ExitStack()
        # zarr takes a chunk that is gone for one that was never written.
        self._written: set[Path] = set()
        self.discard = weakref.finalize(self, lease.close)
        with self._keeping():
            self.folder = lease.enter_context(scratch_folder(self.folder))
            remove_at_death(self.folder)
            self.levels = [self._create(0)]

    def _create(self, depth: int) -> Any:
        import zarr

        size = [-(-side // 2**depth) for side in self.shape[-2:]]
        channels = min(self.shape[0], max(_STORED**2 // math.prod(size), 1))
        return zarr.create_array(
            self.folder / str(depth),
            shape=(*self.shape[:-2], *size),
            chunks=(channels, *[1] * (len(self.shape) - 3), *(min(n, _STORED) for n in size)),
            dtype=self.dtype,
            compressors=None,
            fill_value=np.nan if self.dtype.kind == "f" else 0,
            config={"write_empty_chunks": True},  # Looking for empty ones takes longer.
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "discard"}

    def write(self, *window_and_block: Any) -> None:
        """`write(rows, columns, block)` stores a window; a volume has a slice of planes first."""
        *window, block = window_and_block
        block = np.asarray(block).reshape(self.shape[0], *np.shape(block)[-len(window) :])
        self._put(self.levels[0], (slice(None), *window), block)

    def _put(self, level: Any, index: Any, block: Array) -> None:
        chunks = _chunks_under(level, index)
        with self._intact():  # A chunk that is written in part keeps the rest of its values.
            self._find(chunks)
        with self._keeping():
            level[index] = block
        self._written |= chunks

    def keep(self, tile: Tile, block: Array) -> None:
        """Store the core of a tile."""
        self.write(*tile.core, block)

    def fill(self, place: Shape, image: Any) -> None:
        """Store a whole image, lazy or not and channels first, at a place on the leading axes."""
        for tile in plan_tiles(image.shape[1:], [8] * (image.ndim - 3) + [_BLOCK] * 2, 0):
            block = np.asarray(image[(..., *tile.core)])
            self._put(self.levels[0], (slice(None), *place, *tile.core), block)

    def add_coarser_levels(self) -> None:
        """Make them once, when all is written. Only a viewer needs them."""
        size = self.shape[-2:]
        depths = [d for d in range(1, ALIGNMENT.bit_length()) if max(size) > _COARSEST * 2**d]
        with _COARSENING, self._keeping():
            if len(self.levels) > len(depths):
                return
            with self._intact():
                self._find(self._written)
            levels = [self._create(depth) for depth in depths]
            for place, tile in product(np.ndindex(self.shape[1:-2]), plan_tiles(size, _BLOCK, 0)):
                block = self.read(*place, *tile.core)
                for depth, level in zip(depths, levels, strict=True):
                    block = _halve(block, self.reduce).astype(self.dtype, copy=False)
                    window = (slice(s.start >> depth, -(-s.stop >> depth)) for s in tile.core)
                    self._put(level, (slice(None), *place, *window), block)
            self.levels += levels

    @contextmanager
    def _keeping(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            folder = self.folder.parent
            raise ValueError(f"Cannot keep the result in {folder}: {error.strerror}.") from error

    @contextmanager
    def _intact(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError) as error:
            raise ValueError(
                f"{self.folder}, which holds the result, is cut off or gone. Run it again."
            ) from error

    def _find(self, chunks: set[Path]) -> None:
        for file in chunks & self._written:
            file.stat()

    def read(self, *window: slice | int, level: int = 0) -> Array:
        """A window on the last axes, channels first."""
        with self._intact():
            block = self.levels[level][(..., *window)]
            self._find(_chunks_under(self.levels[level], (..., *window)))
        return block

    def lazy(self, channel_axis: int | None = 0, level: int = 0) -> Any:
        """A dask array of it. With no `channel_axis`, of its only channel."""
        bands, *stack, rows, columns = self.shape
        raster = Raster(
            name="The result",
            stack=tuple(stack),
            indexes=tuple(range(bands)),
            size=(rows, columns),
            stored=self.dtype,
            pixels=_StoredPixels(self),
            profile=Profile(),
        )
        return as_dask(raster.reduced(2**level), channel_axis)


@dataclass(frozen=True)
class _StoredPixels:
    """Windows of the levels of a store, which it keeps alive. A step is a power of two."""

    store: SceneStore

    def __call__(
        self, plane: Shape, bands: Sequence[int], rows: slice, columns: slice, step: int
    ) -> Array:
        window = (slice(span.start // step, -(-span.stop // step)) for span in (rows, columns))
        covered = slice(min(bands), max(bands) + 1)
        block = self.store.read(covered, *plane, *window, level=step.bit_length() - 1)
        return block[[band - covered.start for band in bands]]


def pyramid(array: Any) -> list[Any]:
    """The levels of a tiled result, each half the size of the last, for a multiscale layer."""
    view = behind(array)
    if view is None or not isinstance(view.raster.pixels, _StoredPixels):
        return [array]
    store = view.raster.pixels.store
    store.add_coarser_levels()
    levels = range(view.raster.step.bit_length() - 1, len(store.levels))
    return [store.lazy(view.channel_axis, level) for level in levels]


def _chunks_under(level: Any, index: Any) -> set[Path]:
    """The files of the chunks that an index touches."""
    spans, _ = spans_of(index, level.shape)
    numbers = (
        range(span[0] // side, span[-1] // side + 1) if span else ()
        for span, side in zip(spans, level.chunks, strict=True)
    )
    return {level.store.root / level.metadata.encode_chunk_key(at) for at in product(*numbers)}


def _usual_folder() -> str:
    # On many Linux systems /tmp is held in memory.
    usable = "TMPDIR" not in os.environ and os.name == "posix" and os.access("/var/tmp", os.W_OK)
    return "/var/tmp" if usable else tempfile.gettempdir()


def _halve(block: Array, reduce: str) -> Array:
    if reduce == "nearest":
        return block[:, ::2, ::2]
    if block.shape[1] % 2 or block.shape[2] % 2:
        block = np.pad(block, [(0, 0), (0, block.shape[1] % 2), (0, block.shape[2] % 2)], "edge")
    if reduce == "max":
        return _fold(np.fmax, block)
    mean = _fold(np.add, block * 0.25)
    holes = np.isnan(mean)
    # At the edge of missing ground, any known pixel will do.
    return np.where(holes, _fold(np.fmax, block), mean) if holes.any() else mean


def _fold(join: np.ufunc, block: Array) -> Array:
    rows = join(block[:, ::2], block[:, 1::2])
    return np.asarray(join(rows[..., ::2], rows[..., 1::2]))

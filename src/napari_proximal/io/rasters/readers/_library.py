"""What the adapters of makers' formats share: lazy reading through a library, and its errors."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._core import Array, Shape
from napari_proximal.io._held import HeldFile
from napari_proximal.io.rasters._arrays import array_raster
from napari_proximal.io.rasters._profile import Profile
from napari_proximal.io.rasters._raster import Raster, check_size, damaged, spans_of

# From a file to anything that takes an integer or a slice for each axis. It can be pickled.
Opener = Callable[[Path], AbstractContextManager[Any]]


@contextmanager
def library_errors(name: object) -> Iterator[None]:
    """A library may fail in any way on a damaged file. Say which file it was."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        if isinstance(error, ValueError) and str(error).startswith(str(name)):
            raise
        cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        raise damaged(name, cause) from error


@contextmanager
def reading_header(path: Path) -> Iterator[None]:
    """As `library_errors`, without a library's warnings about metadata that is not used."""
    with library_errors(path), warnings.catch_warnings(action="ignore"):
        yield


class _Opened(ExitStack):
    def __init__(self, context: AbstractContextManager[Any]) -> None:
        super().__init__()
        self.array = self.enter_context(context)


@dataclass(frozen=True)
class _LibraryArray:
    file: HeldFile
    name: str
    opener: Opener
    shape: Shape
    dtype: np.dtype[Any]

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        with self.file.reading() as path, library_errors(self.name):
            opened = self.file.handle(None, lambda: _Opened(self.opener(path)))
            # A copy, since the library may have mapped a file that is about to be closed.
            return np.array(opened.array[index], self.dtype)


def library_raster(
    path: Path, opener: Opener, axes: str, shape: Shape, dtype: Any, profile: Profile
) -> Raster:
    """A lazy raster of what `opener` gives. S among its `axes` is the samples of a colour."""
    check_size(str(path), shape)
    if np.dtype(dtype).kind == "c":
        raise ValueError(f"{path} holds complex numbers. Export their magnitude or real part.")
    if not {"Y", "X"} <= set(axes):
        raise ValueError(f"{path} holds a line or a point, and not an image of rows and columns.")
    if "S" in axes:
        axes = axes.replace("C", "Q").replace("S", "C")
    native = np.dtype(dtype).newbyteorder("=")
    array = _LibraryArray(HeldFile(path), str(path), opener, tuple(shape), native)
    bands = shape[axes.index("C")] if "C" in axes else 1
    return array_raster(array, axes, str(path), profile.for_bands(bands))


class Frames:
    """An array for a library that decodes whole frames. `read` takes a place on the first axes."""

    def __init__(self, read: Callable[[Shape], Array], shape: Shape, kept: int = 1) -> None:
        self._read, self._shape = lru_cache(kept)(read), shape  # Each tile asks for the same ones.

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        spans, kept = spans_of(index[: len(self._shape)], self._shape)
        parts = np.array([self._read(at)[index[len(self._shape) :]] for at in product(*spans)])
        return parts.reshape(*map(len, spans), *parts.shape[1:])[kept]

"""The one lazy image: of a file, an array, a layer or a stored result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from napari_proximal._core import Array, Shape, check_memory, size_text, working_dtype
from napari_proximal.io.rasters._geo import Georeference
from napari_proximal.io.rasters._profile import Profile

EVERYTHING = slice(None)
# Beyond these a header is taken to be damaged. The whole Earth at 30 m is 1.3 million pixels wide.
LONGEST_SIDE = 2**21
MOST_VALUES = 2**37


class Pixels(Protocol):
    """Reads one window of one plane. It can be pickled, and called from any thread."""

    def __call__(
        self, plane: Shape, bands: Sequence[int], rows: slice, columns: slice, step: int, /
    ) -> Array:
        """Return (bands, rows, columns), reduced by `step`, masked where pixels are missing."""


def check_size(name: str, shape: Shape) -> None:
    """Refuse the size that a damaged header claims, before anything is allocated."""
    if max(shape) > LONGEST_SIDE or math.prod(shape) > MOST_VALUES:
        raise ValueError(
            f"{name} claims a size of {size_text(shape)}, beyond the limit of {LONGEST_SIDE:,} "
            f"pixels a side and {MOST_VALUES:.1e} values. Its header is probably damaged."
        )
    if min(shape) < 1:
        raise ValueError(f"{name} is empty (its size is {size_text(shape)}).")


def check_claim(name: str, shape: Shape, least: float, held: int) -> None:
    """Refuse a file of `held` bytes whose header describes an image of at `least` so many."""
    if held < least:
        raise ValueError(
            f"{name} claims a size of {size_text(shape)}, which its {held:,} bytes cannot hold. "
            "It is cut off or damaged."
        )


def check_length(path: Path, needed: int) -> None:
    if (held := path.stat().st_size) < needed:
        raise ValueError(f"{path} is cut off: it has {held:,} of its {needed:,} bytes.")


def damaged(name: object, cause: object) -> ValueError:
    return ValueError(f"{name} is cut off or damaged ({cause}).")


def with_nan(values: Array) -> Array:
    """Floats, with NaN in place of what is masked."""
    return np.ma.filled(values.astype(working_dtype(values.dtype), copy=False), np.nan)


def full_index(index: Any, ndim: int) -> tuple[Any, ...]:
    """An index with a slice or an integer for every axis."""
    index = index if isinstance(index, tuple) else (index,)
    at = next((k for k, part in enumerate(index) if part is Ellipsis), len(index))
    known = (*index[:at], *index[at + 1 :])
    return (*known[:at], *[EVERYTHING] * (ndim - len(known)), *known[at:])


def spans_of(index: Any, shape: Shape) -> tuple[list[range], tuple[slice | int, ...]]:
    """What slices and integers pick along each axis, and an index to drop the integers' axes."""
    index = full_index(index, len(shape))
    picked = [range(n)[part] for n, part in zip(shape, index, strict=True)]
    spans = [part if isinstance(part, range) else range(part, part + 1) for part in picked]
    return spans, tuple(EVERYTHING if isinstance(part, range) else 0 for part in picked)


def _covering(span: range) -> range:
    """The shortest range without a step that holds `span`."""
    return range(min(span[0], span[-1]), max(span[0], span[-1]) + 1) if span else range(0)


@dataclass(frozen=True, eq=False)
class Raster:
    """A lazy array of shape (*stack, bands, rows, columns).

    Indexing reads just what is asked for. If the file can have missing pixels, the values are
    floats and those pixels are NaN.

    Attributes
    ----------
    name : What messages call it.
    profile : What is known of its place, its bands and its axes. It follows every view of it.
    alpha : Its opacity, which is never one of the bands.
    indices : The codes behind a palette's colours, until `open_raster` has chosen between them.
    notes : What the user should know about how it was read.
    """

    name: str
    stack: Shape
    indexes: tuple[int, ...] = field(repr=False)
    size: tuple[int, int]
    stored: np.dtype[Any]
    pixels: Pixels = field(repr=False)
    profile: Profile = field(repr=False)
    can_miss: bool = False
    alpha: "Raster | None" = field(default=None, repr=False)
    has_overviews: bool = False
    step: int = 1
    notes: tuple[str, ...] = field(default=(), repr=False)
    indices: "Raster | None" = field(default=None, repr=False)

    @property
    def bands(self) -> int:
        return len(self.indexes)

    @property
    def shape(self) -> Shape:
        return (*self.stack, self.bands, *(-(-side // self.step) for side in self.size))

    @property
    def spatial_shape(self) -> Shape:
        """`shape` without the bands."""
        return (*self.stack, *self.shape[-2:])

    @property
    def axes(self) -> str:
        """A letter for each axis of `shape`, such as "TZCYX"."""
        is_named = len(self.profile.axes) == len(self.stack)
        return (self.profile.axes if is_named else "Q" * len(self.stack)) + "CYX"

    @property
    def ndim(self) -> int:
        return len(self.stack) + 3

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(working_dtype(self.stored)) if self.can_miss else self.stored

    @property
    def georeference(self) -> Georeference | None:
        return self.profile.georeference

    @property
    def roles(self) -> tuple[str, ...]:
        """Those of its profile, one for each band."""
        roles = self.profile.roles
        return roles if len(roles) == self.bands else ("",) * self.bands

    def select(self, bands: Sequence[int]) -> "Raster":
        """Some of the bands, counted from 0."""
        indexes = tuple(self.indexes[band] for band in bands)
        return replace(self, indexes=indexes, profile=self.profile.select(bands))

    def reduced(self, step: int) -> "Raster":
        """A picture of it `step` times smaller, from the file's overviews if it has any."""
        return replace(self, step=step, alpha=self.alpha and self.alpha.reduced(step))

    def read(
        self, plane: Shape = (), rows: slice = EVERYTHING, columns: slice = EVERYTHING
    ) -> Array:
        """One plane as (bands, rows, columns) in the file's type; masked if any is missing."""
        spans = [range(n)[part] for n, part in zip(self.shape[-2:], (rows, columns), strict=True)]
        shape = (self.bands, *map(len, spans))
        if 0 in shape:
            return np.empty(shape, self.stored)
        check_memory(self.name, math.prod(shape) * (self.stored.itemsize + self.can_miss))
        rows, columns = (
            slice(span.start * self.step, min(span.stop * self.step, side))
            for span, side in zip(spans, self.size, strict=True)
        )
        values = self.pixels(plane, self.indexes, rows, columns, self.step)
        return values if np.ma.is_masked(values) else np.ma.getdata(values)

    def floats(self, *window: slice) -> Array:
        """A window on the last spatial axes, with the bands first and NaN where it is missing."""
        *planes, rows, columns = full_index((..., *window), len(self.stack) + 2)
        if not planes:
            return with_nan(self.read((), rows, columns))
        return np.moveaxis(with_nan(self[*planes, :, rows, columns]), -3, 0)

    def __getitem__(self, index: Any) -> Array:
        spans, kept = spans_of(index, self.shape)
        shape = tuple(map(len, spans))
        check_memory(self.name, math.prod(shape) * self.dtype.itemsize)
        values = np.empty(shape, self.dtype)
        if values.size:
            *planes, bands, rows, columns = spans
            source = self.select(bands)
            window = [slice(s.start, s.stop) for s in map(_covering, (rows, columns))]
            for place in np.ndindex(shape[:-3]):
                plane = tuple(span[k] for span, k in zip(planes, place, strict=True))
                block = source.read(plane, *window)[:, :: rows.step, :: columns.step]
                values[place] = with_nan(block) if self.can_miss else block
        return values[kept]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[...], dtype)


def noted(raster: Raster, *notes: str) -> Raster:
    """The raster with more notes."""
    return replace(raster, notes=tuple(dict.fromkeys((*raster.notes, *notes))))


def glimpse(raster: Raster, plane: Shape, side: int = 512) -> Array:
    """Pixels spread evenly over a plane, as (bands, rows, columns), read at little cost."""
    height, width = raster.size
    if raster.has_overviews or height * width <= 4096**2:
        return raster.reduced(math.ceil(max(raster.size) / side)).read(plane)
    rows = np.unique(np.linspace(0, height - 1, 16).astype(int))
    lines = (raster.read(plane, slice(row, row + 1)) for row in rows)
    return np.ma.concatenate([line[..., :: math.ceil(width / 8 / side)] for line in lines], axis=1)

"""Reading two dates a window at a time, whether they are in memory or not."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Protocol, TypeAlias

import numpy as np

from napari_proximal._core import (
    Array,
    Mask,
    Shape,
    is_fill,
    likely_fill,
    size_text,
    warn,
    working_dtype,
)
from napari_proximal.change._filters import dilate
from napari_proximal.change.alignment._alignment import Alignment
from napari_proximal.change.alignment._resampling import resample, source_window, within_frame

Box: TypeAlias = tuple[slice, slice]

# The options that are masks on the first date, and what messages call them.
MASKS = {"exclude": "mask to leave out", "aoi": "area of interest"}

# Estimates are made on the whole scene up to this many pixels, and on as many in patches beyond.
_SAMPLE_PIXELS = 1_100_000
_PATCH = 256
_LEFT_OUT = "left out as nodata. If that is ground, turn this off (collar=False)."


class Readable(Protocol):
    """What a comparison asks of a `Raster`, which lies above the tools and their arrays."""

    @property
    def size(self) -> Shape: ...

    def floats(self, rows: slice, columns: slice, /) -> Array:
        """A window as (bands, rows, columns), NaN where it is missing."""


@dataclass(frozen=True)
class ArrayDate:
    """A date in memory. Whole numbers stay as they are until they are read, to take less room."""

    values: Array

    @property
    def size(self) -> Shape:
        return self.values.shape[1:]

    def floats(self, rows: slice, columns: slice) -> Array:
        return self.values[:, rows, columns].astype(working_dtype(self.values.dtype), copy=False)


@dataclass(frozen=True)
class MaskedDate:
    """A date that is also missing wherever `mask` is nonzero; if it `keeps`, wherever it is not."""

    date: Readable
    mask: Readable
    keeps: bool = False

    def __post_init__(self) -> None:
        if tuple(self.mask.size) != tuple(self.size):
            raise ValueError(
                f"The {MASKS['aoi' if self.keeps else 'exclude']} ({size_text(self.mask.size)}) "
                f"must have the size of the first date ({size_text(self.size)})."
            )

    @property
    def size(self) -> Shape:
        return self.date.size

    def floats(self, rows: slice, columns: slice) -> Array:
        hidden = (np.nan_to_num(self.mask.floats(rows, columns)) != 0).any(0) != self.keeps
        return np.where(hidden, np.nan, self.date.floats(rows, columns))


@dataclass(frozen=True)
class FilledDate:
    """A date that is also missing wherever every band holds `fill`."""

    date: Readable
    fill: float

    @property
    def size(self) -> Shape:
        return self.date.size

    def floats(self, rows: slice, columns: slice) -> Array:
        values = self.date.floats(rows, columns)
        return np.where((values == self.fill).all(0), np.nan, values)


def without_collar(date: Readable, which: str) -> Readable:
    """`date`, with a collar of one value left out although nothing declared it as nodata."""
    ends = [(slice(0, 1), slice(n - 1, n)) for n in date.size]
    if not any(is_fill(date.floats(*corner)[:, 0, 0]) for corner in product(*ends)):
        return date
    rows, columns = (np.unique(np.linspace(0, n - 1, 512).astype(int)) for n in date.size)
    strips = [
        date.floats(slice(top, part[-1] + 1), slice(0, date.size[1]))[:, part - top][..., columns]
        for top in range(0, date.size[0], _PATCH)
        if len(part := rows[(rows >= top) & (rows < top + _PATCH)])
    ]
    if (found := likely_fill(np.concatenate(strips, axis=1))) is None:
        return date
    warn(f"A collar of {found[0]:g} covers {found[1]:.0%} of the {which} date, and was {_LEFT_OUT}")
    return FilledDate(date, found[0])


def without_gaps(date: Readable, which: str) -> Readable:
    """Likewise, for a fill that no ground has, such as the voids of a height model.

    Black may be a shadow in a photograph, but not in four bands or more.
    """
    boxes = sample_boxes(date.size, _SAMPLE_PIXELS)[:16]
    brightest = np.concatenate([date.floats(*box).max(0).ravel() for box in boxes])
    fill, bands = float(np.fmin.reduce(brightest)), len(date.floats(slice(0, 1), slice(0, 1)))
    if not (fill <= -999 or (fill == 0 and bands > 3)) or not is_fill(np.array([fill])):
        return date
    ground = brightest[brightest > fill]
    # A fill stands apart from the darkest ground, which would fade into a clipped value.
    if not ground.size or ground.min() - fill < (np.median(ground) - fill) / 20:
        return date
    share = max(np.mean(brightest == fill), 0.01)
    warn(f"Gaps of {fill:g} cover {share:.0%} of the {which} date, and were {_LEFT_OUT}")
    return FilledDate(date, fill)


@dataclass(frozen=True)
class PairPatch:
    """One window of both dates on the first's grid, in their own units.

    `measured` is `valid` without the thin rims, along its frame and its holes, on which the second
    date could not be interpolated.
    """

    before: Array
    after: Array
    valid: Mask
    measured: Mask
    origin: Shape
    scene: Shape

    def part(self, box: Box) -> "PairPatch":
        origin = (self.origin[0] + box[0].start, self.origin[1] + box[1].start)
        images = (self.before[:, *box], self.after[:, *box], self.valid[box], self.measured[box])
        return PairPatch(*images, origin, self.scene)


def read_aligned(date: Readable, alignment: Alignment, origin: Shape, shape: Shape) -> Array:
    """The second date over a window of the first's grid, which may reach past its frame."""
    box = (slice(origin[0], origin[0] + shape[0]), slice(origin[1], origin[1] + shape[1]))
    inside = all(0 <= span.start < span.stop <= n for span, n in zip(box, date.size, strict=True))
    if alignment.is_identity and inside:
        return date.floats(*box)
    rows, columns = source_window(alignment, origin, shape, date.size)
    return resample(
        alignment, date.floats(rows, columns), origin, shape, (rows.start, columns.start)
    )


class Correction(Protocol):
    """Takes out of a patch something that is no change. It looks `reach` pixels around."""

    @property
    def reach(self) -> int: ...

    def __call__(self, patch: PairPatch) -> PairPatch: ...


@dataclass(frozen=True)
class Dates:
    """Two dates, the map between them, and what is corrected before they are compared."""

    before: Readable
    after: Readable
    alignment: Alignment
    corrections: tuple[Correction, ...] = ()

    def patch(self, rows: slice, columns: slice) -> PairPatch:
        reach = sum(correction.reach for correction in self.corrections)
        padded, inner = widened((rows, columns), reach, self.before.size)
        patch = self._read(*padded)
        for correction in self.corrections:
            patch = correction(patch)
        return patch.part(inner) if reach else patch

    def _read(self, rows: slice, columns: slice) -> PairPatch:
        before, origin = self.before.floats(rows, columns), (rows.start, columns.start)
        after = read_aligned(self.after, self.alignment, origin, before.shape[1:])
        valid = np.logical_not(np.isnan(before).any(0) | np.isnan(after).any(0))
        inside = within_frame(self.alignment, origin, valid.shape, self.after.size)
        measured, holes = valid & inside, np.isnan(after).any(0) & inside
        if holes.any() and any(value % 1 for value in self.alignment.transform):
            measured &= ~dilate(holes, 2)
        return PairPatch(before, after, valid, measured, origin, tuple(self.before.size))

    def samples(self) -> Iterator[PairPatch]:
        """Patches that stand for the scene. They do not depend on how it is later tiled."""
        found = 0
        for box in sample_boxes(self.before.size, _SAMPLE_PIXELS):
            patch = self.patch(*box)
            if patch.valid.any():
                found += int(np.count_nonzero(patch.valid))
                yield patch
            if found >= _SAMPLE_PIXELS:
                return
        if not found:
            raise ValueError(
                "No pixel has data in every band of both dates. Check their nodata, their overlap, "
                "the area of interest and the mask to leave out."
            )


def widened(box: Box, margin: int, size: Shape) -> tuple[Box, Box]:
    """A box with a margin that stays in a scene of `size`, and where the box lies in that."""
    padded, inner = [], []
    for span, length in zip(box, size, strict=True):
        start = max(span.start - margin, 0)
        padded.append(slice(start, min(span.stop + margin, length)))
        inner.append(slice(span.start - start, span.stop - start))
    return (padded[0], padded[1]), (inner[0], inner[1])


def sample_boxes(size: Shape, whole: int, side: int = _PATCH) -> list[Box]:
    """All the squares of a grid, in an order whose every beginning is spread over the scene.

    A scene of up to `whole` pixels is one box.
    """
    if size[0] * size[1] <= whole:
        return [(slice(0, size[0]), slice(0, size[1]))]
    places = np.array(list(product(*(range(0, n, side) for n in size))))
    # The fractional parts of these multiples are a low-discrepancy sequence in the plane.
    order = np.argsort((places // side) @ (0.7548776662, 0.5698402910) % 1, kind="stable")
    return [
        (slice(top, min(top + side, size[0])), slice(left, min(left + side, size[1])))
        for top, left in places[order].tolist()
    ]

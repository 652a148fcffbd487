"""Cutting a scene into overlapping tiles."""

from dataclasses import dataclass
from itertools import pairwise, product
from typing import TypeAlias

Window: TypeAlias = tuple[slice, slice]

# Cores start at multiples of this, so that each has whole pixels in six coarser levels.
ALIGNMENT = 64


@dataclass(frozen=True)
class Tile:
    """`padded` is what is read, and `core` the part of it that is kept. Both lie in the scene."""

    core: Window
    padded: Window

    @property
    def inner(self) -> Window:
        """The core, within the padded tile."""
        rows, columns = (
            slice(core.start - padded.start, core.stop - padded.start)
            for core, padded in zip(self.core, self.padded, strict=True)
        )
        return rows, columns


def plan_tiles(size: tuple[int, int], tile: int, halo: int) -> list[Tile]:
    """Cores of about equal size, at most `tile` a side, row by row, each with `halo` around it."""
    return [
        Tile((rows, columns), (_widen(rows, halo, size[0]), _widen(columns, halo, size[1])))
        for rows, columns in product(_spans(size[0], tile), _spans(size[1], tile))
    ]


def _spans(length: int, tile: int) -> list[slice]:
    units = -(-length // ALIGNMENT)
    count = -(-units // max(tile // ALIGNMENT, 1))
    edges = [min(-(-units * k // count) * ALIGNMENT, length) for k in range(count + 1)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def _widen(span: slice, halo: int, length: int) -> slice:
    return slice(max(span.start - halo, 0), min(span.stop + halo, length))

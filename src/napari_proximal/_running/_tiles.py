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

    def widened(self, halo: int, size: tuple[int, int]) -> "Tile":
        """The same core with `halo` around it, as far as a scene of this size goes."""
        rows, columns = (
            slice(max(span.start - halo, 0), min(span.stop + halo, length))
            for span, length in zip(self.core, size, strict=True)
        )
        return Tile(self.core, (rows, columns))


def plan_tiles(size: tuple[int, int], tile: int, halo: int) -> list[Tile]:
    """Cores of about equal size, at most `tile` a side, row by row, each with `halo` around it."""
    cores = product(_spans(size[0], tile), _spans(size[1], tile))
    return [Tile(core, core).widened(halo, size) for core in cores]


def _spans(length: int, tile: int) -> list[slice]:
    units = -(-length // ALIGNMENT)
    count = -(-units // max(tile // ALIGNMENT, 1))
    edges = [min(-(-units * k // count) * ALIGNMENT, length) for k in range(count + 1)]
    return [slice(start, stop) for start, stop in pairwise(edges)]

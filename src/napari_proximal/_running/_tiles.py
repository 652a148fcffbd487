"""Cutting a scene or a volume into overlapping tiles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any, TypeAlias

import numpy as np

from napari_proximal._core import Shape

Window: TypeAlias = tuple[Any, ...]  # A slice for each spatial axis.

# Cores start at multiples of this, so that each has whole pixels in six coarser levels.
ALIGNMENT = 64
# The same for the planes of a volume, which has no coarser levels in depth.
PLANE_ALIGNMENT = 8


@dataclass(frozen=True)
class Tile:
    """`padded` is what is read, and `core` the part of it that is kept. Both lie in the scene."""

    core: Window
    padded: Window

    @property
    def inner(self) -> Window:
        """The core, within the padded tile."""
        return tuple(
            slice(core.start - padded.start, core.stop - padded.start)
            for core, padded in zip(self.core, self.padded, strict=True)
        )

    @property
    def area(self) -> int:
        """The pixels or voxels that are read."""
        return math.prod(span.stop - span.start for span in self.padded)

    def widened(self, halo: int | Sequence[int], size: Shape) -> "Tile":
        """The same core with `halo` around it, as far as a scene of this size goes."""
        padded = (
            slice(max(span.start - margin, 0), min(span.stop + margin, length))
            for span, margin, length in zip(self.core, _each(halo, size), size, strict=True)
        )
        return Tile(self.core, tuple(padded))


def plan_tiles(size: Shape, tile: int | Sequence[int], halo: int | Sequence[int]) -> list[Tile]:
    """Cores of about equal size, at most `tile` a side, row by row, each with `halo` around it."""
    steps = [PLANE_ALIGNMENT] * (len(size) - 2) + [ALIGNMENT] * 2
    cores = product(*map(_spans, size, _each(tile, size), steps))
    return [Tile(core, core).widened(halo, size) for core in cores]


def _each(lengths: int | Sequence[int], size: Shape) -> list[int]:
    return np.broadcast_to(lengths, len(size)).tolist()


def _spans(length: int, tile: int, step: int) -> list[slice]:
    units = -(-length // step)
    count = -(-units // max(tile // step, 1))
    edges = [min(-(-units * k // count) * step, length) for k in range(count + 1)]
    return [slice(start, stop) for start, stop in pairwise(edges)]

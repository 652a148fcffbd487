"""How far around itself a tile must look, and which models look too far."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_proximal._core.types import Array
from napari_proximal.tiling._tiles import Tile

# Half the width of the widest hole that is inpainted in tiles.
DEEPEST_HOLE = 128
_STEP = 32


class NotTileableError(ValueError):
    """Tiles would not add up to the result on the whole scene."""


def overlap_for(tool: str, settings: Mapping[str, Any]) -> int:
    """The margin in pixels past which the rest of the scene no longer matters to a tile."""
    from napari_proximal.restoration._planning import tile_overlap
    from napari_proximal.restoration._psf import check_psf

    if tool == "decompose":
        if settings["model"] != "rof":
            raise NotTileableError(
                f"The {settings['model']} model ties distant pixels together, so tiles would leave "
                "seams. Use the rof model, or a part of the scene."
            )
        return 2 * _STEP
    if settings.get("boundary") == "periodic":
        raise NotTileableError(
            "A periodic boundary joins opposite edges of the scene. Use auto or reflect."
        )
    psf = settings.get("psf")
    psf_shape = None if psf is None else check_psf(psf, (1, 2**16, 2**16)).shape
    try:
        return tile_overlap(settings, psf_shape)
    except ValueError as error:
        raise NotTileableError(str(error)) from error


@dataclass(frozen=True)
class HoleDepth:
    """The task that finds how far a tile's missing pixels lie from the nearest known one."""

    read: Callable[[slice, slice], Array]

    def __call__(self, tile: Tile) -> int:
        from scipy.ndimage import distance_transform_cdt

        holes = np.isnan(self.read(*tile.padded))
        if not holes[(..., *tile.inner)].any():
            return 0
        if holes.all(axis=(1, 2)).any():
            return DEEPEST_HOLE + 1
        return int(distance_transform_cdt(holes.any(axis=0))[tile.inner].max())


def around_holes(tile: Tile, depth: int, size: tuple[int, int], overlap: int) -> Tile:
    """Widen a tile until it sees every side of the holes that cross it."""
    if not 0 <= depth <= DEEPEST_HOLE:
        rows, columns = tile.core
        raise NotTileableError(
            f"A hole near row {rows.start}, column {columns.start} is over {2 * DEEPEST_HOLE} "
            "pixels wide, too wide to fill tile by tile. Nodata counts as a hole. Inpaint a part "
            "of the scene."
        )
    return tile.widened(overlap + _STEP * math.ceil(3 * depth / _STEP), size)

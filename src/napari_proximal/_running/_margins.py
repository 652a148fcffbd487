"""The tiles of a job: their size, and the margins that the tool's reach and the holes call for."""

import math
from functools import partial
from typing import Any

import numpy as np

from napari_proximal._core import Callback, NotTileableError, Shape
from napari_proximal._running._graph import run_tiles
from napari_proximal._running._memory import check_whole, values_at_once
from napari_proximal._running._scene_job import SceneJob
from napari_proximal._running._tiles import ALIGNMENT, PLANE_ALIGNMENT, Tile, plan_tiles

# The usual side of a plane's tiles, and the most voxels in a volume's, margins included.
_SIDE, _VOXELS = 1536, 2**26
# Half the width of the widest hole that is inpainted in tiles.
_DEEPEST_HOLE = 128
_WIDEST_MARGIN = 512
# Margins are multiples of this, so that blocks and wavelets fall as they do on the whole scene.
_STEP = 32


def tiles_of(
    job: SceneJob, side: int | None, scheduler: Any, on_step: Callback | None
) -> list[Tile]:
    """The tiles of an estimated job, with cores of at most `side` if that is given."""
    size, margins = job.image.spatial_shape, _margins(job)
    sides = [side] * len(size) if side else _sides(job, margins)
    if not job.tiling.fills:
        tiles = plan_tiles(size, sides, margins)
        largest = max(tiles, key=lambda tile: tile.area).padded
        shape = tuple(span.stop - span.start for span in largest)
        if scheduler is None:
            check_whole("A tile with its margins", shape, job.image.bands)
        return tiles
    tiles, stage = plan_tiles(size, sides, _DEEPEST_HOLE + 1), "Measuring the holes"
    depths = run_tiles(
        partial(_hole_depth, job), tiles, scheduler=scheduler, on_step=on_step, stage=stage
    )
    return [_around_holes(*pair, size, max(margins)) for pair in zip(tiles, depths, strict=True)]


def _margins(job: SceneJob) -> list[int]:
    size = job.image.spatial_shape
    reach = np.broadcast_to(job.tiling.reach(job.arguments, len(size), job.extent), len(size))
    if (furthest := max(reach[-2:])) > _WIDEST_MARGIN:
        raise NotTileableError(
            f"With this much smoothing or blur, pixels {furthest:,.0f} apart depend on each other, "
            f"and tiles overlap by {_WIDEST_MARGIN} at most. Smooth less, or reduce the scene."
        )
    steps = [PLANE_ALIGNMENT] * (len(size) - 2) + [_STEP] * 2
    return [step * math.ceil(far / step - 0.25) for far, step in zip(reach, steps, strict=True)]


def _sides(job: SceneJob, margins: list[int]) -> list[int]:
    size, cost = job.image.spatial_shape, job.tiling.bulk(job.arguments) ** 2 * job.image.bands
    room = values_at_once(len(size)) / cost
    if len(size) == 2:
        usual = max(_SIDE / math.sqrt(cost), 2 * max(margins), 256)
        return [int(max(min(usual, math.sqrt(room) - 2 * max(margins)), ALIGNMENT))] * 2

    def burden(sides: list[int]) -> tuple[float, int]:
        """How far the largest tile is over its room, then how much all tiles read."""
        counts = [-(-length // side) for length, side in zip(size, sides, strict=True)]
        spans = np.minimum(np.add(sides, np.multiply(2, margins)), size)
        read = np.add(size, np.multiply(2, margins) * np.subtract(counts, 1))
        return max(math.prod(spans.tolist()) - min(room, _VOXELS / cost), 0), math.prod(
            read.tolist()
        )

    depths = range(PLANE_ALIGNMENT, min(size[0], 1024) + PLANE_ALIGNMENT, PLANE_ALIGNMENT)
    choices = (
        [depth, side, side] for depth in depths for side in range(ALIGNMENT, 2049, ALIGNMENT)
    )
    return min(choices, key=burden)


def _hole_depth(job: SceneJob, tile: Tile) -> int:
    """How far the holes of a tile reach from their rims."""
    from scipy.ndimage import distance_transform_cdt

    holes = job.holes(tile.padded, job.read(*tile.padded))
    if not holes[(..., *tile.inner)].any():
        return 0
    if holes.all(axis=(1, 2)).any():
        return _DEEPEST_HOLE + 1
    return int(distance_transform_cdt(holes.any(axis=0))[tile.inner].max())


def _around_holes(tile: Tile, depth: int, size: Shape, margin: int) -> Tile:
    """Widen a tile until it sees every side of the holes that cross it."""
    if not 0 <= depth <= _DEEPEST_HOLE:
        rows, columns = tile.core
        raise NotTileableError(
            f"A hole near row {rows.start}, column {columns.start} is over {2 * _DEEPEST_HOLE} "
            "pixels wide, too wide to fill tile by tile. Without a mask, a nodata collar counts "
            "as a hole. Give a mask of the gaps, or inpaint a part of the scene."
        )
    return tile.widened(max(margin, _STEP * (1 + math.ceil(3 * depth / _STEP))), size)

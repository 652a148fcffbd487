"""The tiles of a job: their size, and the margins that the tool's reach and the holes call for."""

import math
from functools import partial
from typing import Any

import numpy as np

from napari_proximal._core import Callback, NotTileableError, Shape
from napari_proximal._running._graph import run_tiles
from napari_proximal._running._memory import values_in_a_tile
from napari_proximal._running._scene_job import SceneJob
from napari_proximal._running._tiles import PLANE_ALIGNMENT, Tile, plan_tiles

# Half the width of the widest hole that is inpainted in tiles.
_DEEPEST_HOLE = 128
_WIDEST_MARGIN = 512
# Margins are multiples of this, so that blocks and wavelets fall as they do on the whole scene.
_STEP = 32


def tiles_of(
    job: SceneJob, side: int | None, scheduler: Any, on_step: Callback | None
) -> list[Tile]:
    """The tiles of an estimated job, with cores of at most `side` if that is given."""
    size, margins = job.image.size, _margins(job)
    sides = [side] * len(size) if side else _sides(job, margins)
    if not job.tiling.fills:
        return plan_tiles(size, sides, margins)
    tiles, stage = plan_tiles(size, sides, _DEEPEST_HOLE + 1), "Measuring the holes"
    depths = run_tiles(
        partial(_hole_depth, job), tiles, scheduler=scheduler, on_step=on_step, stage=stage
    )
    return [_around_holes(*pair, size, max(margins)) for pair in zip(tiles, depths, strict=True)]


def _margins(job: SceneJob) -> list[int]:
    size = job.image.size
    reach = np.broadcast_to(job.tiling.reach(job.arguments, len(size), job.extent), len(size))
    if (furthest := max(reach[-2:])) > _WIDEST_MARGIN:
        raise NotTileableError(
            f"With this much smoothing or blur, pixels {furthest:,.0f} apart depend on each other, "
            f"and tiles overlap by {_WIDEST_MARGIN} at most. Smooth less, or reduce the scene."
        )
    steps = [PLANE_ALIGNMENT] * (len(size) - 2) + [_STEP] * 2
    return [step * math.ceil(far / step - 0.25) for far, step in zip(reach, steps, strict=True)]


def _sides(job: SceneJob, margins: list[int]) -> list[int]:
    size = job.image.size
    values = values_in_a_tile(len(size)) / job.tiling.bulk(job.arguments) ** 2 / job.image.channels
    depth = []
    if len(size) == 3:  # A volume is cut in depth only if whole columns would be too narrow.
        even = (values * margins[0] ** 2 / max(margins[1] * margins[2], 1)) ** (1 / 3)
        wanted = max(even, 2 * margins[0], values / (size[1] * size[2]), PLANE_ALIGNMENT)
        is_cut = size[0] > wanted + 2 * margins[0]
        depth = [int(wanted) if is_cut else size[0] + PLANE_ALIGNMENT]
        values /= min(depth[0], size[0])
    return depth + [int(max(math.sqrt(values), 2 * max(margins[-2:]), 256 >> len(depth)))] * 2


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

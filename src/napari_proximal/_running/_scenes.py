"""Running a tool on a scene of any size, tile by tile."""

import math
import typing
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from napari_proximal._catalog import TOOL_NAMES, find_tool
from napari_proximal._core import (
    Callback,
    CancelledError,
    History,
    NotTileableError,
    Progress,
    Shape,
    size_text,
    thread_count,
    with_remarks,
    working_dtype,
)
from napari_proximal._running._graph import run_tiles
from napari_proximal._running._memory import check_whole, fits_whole, values_at_once
from napari_proximal._running._outcome import Outcome, summarise, worst
from napari_proximal._running._scene_job import SceneJob
from napari_proximal._running._store import SceneStore
from napari_proximal._running._tiles import ALIGNMENT, PLANE_ALIGNMENT, Tile, plan_tiles
from napari_proximal.io import PathLike, Raster, code_bands, matched

# Each tile's kernels use every core already; a few tiles at once cover their serial parts.
_MOST_AT_ONCE = 4
# The usual side of a plane's tiles, and the most voxels in a volume's, margins included.
_SIDE, _VOXELS = 1536, 2**26
# Half the width of the widest hole that is inpainted in tiles.
_DEEPEST_HOLE = 128
_WIDEST_MARGIN = 512
# Margins are multiples of this, so that blocks and wavelets fall as they do on the whole scene.
_STEP = 32


def process_scene(
    tool: Callable[..., Any] | str,
    *inputs: Any,
    tile: int | None = None,
    scheduler: Any = None,
    folder: PathLike | None = None,
    on_step: Callback | None = None,
    **options: Any,
) -> Any:
    """Run a tool on a scene or a volume tile by tile, on disk.

    Whatever is estimated is estimated once, from patches all over the scene. The result is the
    tool's own, with dask arrays for images. If `on_step` cancels, the tiles not yet done are NaN;
    an unfinished change map raises `CancelledError`.

    Parameters
    ----------
    tool
        The function, or its name.
    inputs, options
        As the tool takes them. The image may be any array that can be sliced (NumPy, dask, zarr),
        or what `open_raster` returns.
    tile
        The side of a tile in pixels. Unless this or `scheduler` is given, a model that cannot be
        tiled is run on the whole scene, if that fits in memory.
    scheduler
        The address of a dask.distributed scheduler, or a `Client`. By default, local threads.
    folder
        Where the result is kept for as long as its arrays are in use.
    """
    name = tool if isinstance(tool, str) else tool.__name__
    if name not in TOOL_NAMES or not find_tool(name).takes_tiles:
        names = ", ".join(name for name in TOOL_NAMES if find_tool(name).takes_tiles)
        raise ValueError(f"{name} cannot be run here. Choose from {names}.")
    if tile is not None and tile < ALIGNMENT:
        raise ValueError(f"tile must be at least {ALIGNMENT} pixels, not {tile}.")
    if find_tool(name).compares:
        from napari_proximal._running._change import detect_changes_in_scene

        options |= {"tile": tile, "scheduler": scheduler, "folder": folder, "on_step": on_step}
        if inputs and all(isinstance(date, Raster) for date in inputs):
            inputs = tuple(matched(inputs))
        return detect_changes_in_scene(*inputs, **options)
    job = SceneJob.of(find_tool(name), inputs, options)
    if codes := code_bands(job.image):
        raise ValueError(
            f"Band {codes[0] + 1} of {job.image.name} holds codes, which {name} would turn into "
            "other codes. Open only the other bands."
        )
    try:
        job.tiling.check(job.arguments)
        estimated = job.estimated(on_step)
        tiles = _tiles_of(estimated, tile, scheduler, on_step)
    except NotTileableError as error:
        if (
            tile is None
            and scheduler is None
            and fits_whole(job.image.spatial_shape, job.image.bands)
        ):
            return job.run_whole(on_step)
        size = size_text(job.image.spatial_shape)
        raise NotTileableError(f"This scene ({size}) cannot be done in tiles. {error}") from None
    return _run(estimated.with_pilot_run(on_step), options, tiles, scheduler, folder, on_step)


def _run(
    job: SceneJob,
    options: dict[str, Any],
    tiles: list[Tile],
    scheduler: Any,
    folder: PathLike | None,
    on_step: Callback | None,
) -> Any:
    tool, image, began = job.tool, job.image, perf_counter()
    dtype = working_dtype(image.stored)
    stores = {output.name: SceneStore(job.shape, dtype, folder) for output in tool.images}
    squares = {output: np.zeros(2) for output in tool.images if output.rms}
    histories: list[History] = []
    solved: list[Outcome] = []

    def keep(tile: Tile, made: tuple[Outcome, History]) -> None:
        outcome, history = made
        for name, block in outcome.images.items():
            stores[name].keep(tile, block)
        for output, total in squares.items():
            block = outcome.images[output.name]
            total += np.nansum(np.square(block, dtype=float)), np.isfinite(block).sum()
        histories.append(history)
        if history:
            solved.append(replace(outcome, images={}))

    room = int(
        values_at_once(len(image.spatial_shape)) / max(tile.area for tile in tiles) / image.bands
    )
    workers, stage = max(min(thread_count(), _MOST_AT_ONCE, room), 1), f"Solving {len(tiles)} tiles"
    try:
        run_tiles(job, tiles, keep, scheduler, on_step, stage, workers)
    except BaseException as error:
        if not (histories and isinstance(error, CancelledError)):
            for store in stores.values():
                store.discard()
            raise
    if len(histories) < len(tiles):
        histories.append(History(status="cancelled"))

    known = options | job.arguments | {"channel_axis": job.channel_axis}
    known |= {str(o.rms): math.sqrt(energy / n) for o, (energy, n) in squares.items() if n}
    result = typing.get_type_hints(tool.function)["return"](
        **{name: store.lazy(job.channel_axis) for name, store in stores.items()},
        **(solved[0].extras if solved else {}),
        history=_summary(histories, perf_counter() - began),
        settings={option.name: known[option.name] for option in tool.options},
    )
    # A remark on the scene must come from more than half of its tiles.
    return with_remarks(result, job.remarks, summarise(solved, "Tile", least=0.5))


def _summary(histories: list[History], seconds: float) -> History:
    """One entry, for the slowest tile; and the worst status of any."""
    summary = History(status=worst(one.status for one in histories))
    if solved := [one for one in histories if one]:
        iterations, error = max(h.iteration[-1] for h in solved), max(h.error[-1] for h in solved)
        summary.record(Progress(iterations, seconds, error=error))
    return summary


def _tiles_of(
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
    measure = partial(_hole_depth, job)
    depths = run_tiles(measure, tiles, scheduler=scheduler, on_step=on_step, stage=stage)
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
        excess = math.prod(spans.tolist()) - min(room, _VOXELS / cost)
        return max(excess, 0), math.prod(read.tolist())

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

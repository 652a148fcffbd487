"""Running a tool on a scene of any size, tile by tile."""

import math
import typing
from collections.abc import Callable
from dataclasses import replace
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
    size_text,
    thread_count,
    with_remarks,
    working_dtype,
)
from napari_proximal._running._graph import run_tiles
from napari_proximal._running._margins import tiles_of
from napari_proximal._running._memory import fits_whole, values_at_once
from napari_proximal._running._outcome import Outcome, summarise, worst
from napari_proximal._running._scene_job import SceneJob
from napari_proximal._running._store import SceneStore
from napari_proximal._running._tiles import ALIGNMENT, Tile
from napari_proximal.io import PathLike

# Each tile's kernels use every core already; a few tiles at once cover their serial parts.
_MOST_AT_ONCE = 4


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
        return detect_changes_in_scene(*inputs, **options)
    job = SceneJob.of(find_tool(name), inputs, options)
    try:
        job.tiling.check(job.arguments)
        estimated = job.estimated(on_step)
        tiles = tiles_of(estimated, tile, scheduler, on_step)
    except NotTileableError as error:
        if (
            tile is None
            and scheduler is None
            and fits_whole(job.image.spatial_shape, job.image.bands)
        ):
            return job.run_whole(on_step)
        size = size_text(job.image.spatial_shape)
        raise NotTileableError(f"This scene ({size}) cannot be done in tiles. {error}") from None
    return _run(estimated.paced(on_step), options, tiles, scheduler, folder, on_step)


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
    # What is said of a few tiles is not true of the scene.
    return with_remarks(result, job.said, summarise(solved, "Tile", least=0.5))


def _summary(histories: list[History], seconds: float) -> History:
    """One entry, for the slowest tile; and the worst status of any."""
    summary = History(status=worst(one.status for one in histories))
    if solved := [one for one in histories if one]:
        iterations, error = max(h.iteration[-1] for h in solved), max(h.error[-1] for h in solved)
        summary.record(Progress(iterations, seconds, error=error))
    return summary

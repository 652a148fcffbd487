"""Running a tool on a scene of any size, tile by tile."""

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from napari_proximal._catalog import find_tool
from napari_proximal._core import (
    Callback,
    CancelledError,
    History,
    Progress,
    Shape,
    size_text,
    thread_count,
)
from napari_proximal._running._graph import run_tiles
from napari_proximal._running._job import SceneJob
from napari_proximal._running._reach import (
    DEEPEST_HOLE,
    HoleDepth,
    NotTileableError,
    around_holes,
    check_tileable,
    overlap_for,
)
from napari_proximal._running._store import SceneStore
from napari_proximal._running._tiles import ALIGNMENT, Tile, plan_tiles
from napari_proximal.io import PathLike

TILED_TOOLS = ("denoise", "deblur", "inpaint", "decompose", "detect_changes")
_LARGEST_WHOLE = 4096**2
_SIDE = 1536
# What a run on a whole image may take for each value, in bytes.
_WORKING_BYTES = 100
# Each tile's kernels use every core already; a few tiles at once cover their serial parts.
_MOST_AT_ONCE = 4
_WORST_FIRST = ("diverged", "cancelled", "limit", "finished", "converged")


def needs_tiling(shape: Shape, channel_axis: int | None = None, tool: str = "denoise") -> bool:
    """Whether an image is one plane, and large enough for `tool` to take it tile by tile."""
    if tool not in TILED_TOOLS or len(shape) - (channel_axis is not None) != 2:
        return False
    channels = 1 if channel_axis is None else shape[channel_axis]
    allowed = min(channels, 3) if tool == "detect_changes" else 1
    return math.prod(shape) > allowed * _LARGEST_WHOLE


def process_scene(
    tool: Callable[..., Any] | str,
    *inputs: Any,
    tile: int | None = None,
    scheduler: Any = None,
    folder: PathLike | None = None,
    on_step: Callback | None = None,
    **options: Any,
) -> Any:
    """Run denoise, deblur, inpaint, decompose or detect_changes tile by tile, on disk.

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
    if name not in TILED_TOOLS:
        raise ValueError(f"{name} cannot be run here. Choose from {', '.join(TILED_TOOLS)}.")
    if tile is not None and tile < ALIGNMENT:
        raise ValueError(f"tile must be at least {ALIGNMENT} pixels, not {tile}.")
    if name == "detect_changes":
        from napari_proximal._running._change import detect_changes_in_scene

        options |= {"tile": tile, "scheduler": scheduler, "folder": folder, "on_step": on_step}
        return detect_changes_in_scene(*inputs, **options)
    job = SceneJob.of(find_tool(name), inputs, options)
    try:
        check_tileable(job.arguments)
        job = job.estimated(on_step)
        tiles = _plan(job, tile, scheduler, on_step)
    except NotTileableError as error:
        if tile is None and scheduler is None and _fits(job):
            return job.run_whole(on_step)
        size = size_text(job.image.size)
        raise NotTileableError(f"This scene ({size}) cannot be done in tiles. {error}") from None
    return _run(job, tiles, scheduler, folder, on_step)


def _fits(job: SceneJob) -> bool:
    import psutil

    return math.prod(job.image.raster.shape) * _WORKING_BYTES < psutil.virtual_memory().available


def _plan(job: SceneJob, side: int | None, scheduler: Any, on_step: Callback | None) -> list[Tile]:
    size, overlap = job.image.size, overlap_for(job.name, job.arguments, job.extent)
    if side is None:
        redundant = job.arguments.get("prior", "tv") not in ("auto", "tv", "wavelet")
        side = int(max(_SIDE / (1 + redundant) / math.sqrt(job.image.channels), 2 * overlap, 256))
    if job.name != "inpaint":
        return plan_tiles(size, side, overlap)
    depths = run_tiles(
        HoleDepth(job.read),
        plan_tiles(size, side, DEEPEST_HOLE + 1),
        scheduler=scheduler,
        on_step=on_step,
        stage="Measuring the holes",
    )
    tiles = [around_holes(tile, depth, size, overlap) for tile, depth in depths]
    return sorted(tiles, key=lambda tile: [span.start for span in tile.core])


def _run(
    job: SceneJob,
    tiles: list[Tile],
    scheduler: Any,
    folder: PathLike | None,
    on_step: Callback | None,
) -> Any:
    image, began = job.image, perf_counter()
    shape = (image.channels, *image.size)
    stores = {name: SceneStore(shape, image.dtype, folder) for name in job.outputs}
    left, histories, energy, known = list(tiles), [], 0.0, 0
    workers = min(thread_count(), _MOST_AT_ONCE)
    try:
        stage = f"Solving {len(tiles)} tiles"
        for tile, (blocks, history) in run_tiles(
            job, tiles, scheduler=scheduler, on_step=on_step, stage=stage, workers=workers
        ):
            for name, block in blocks.items():
                stores[name].write(*tile.core, block)
            if "texture" in blocks:
                energy += float(np.nansum(np.square(blocks["texture"], dtype=float)))
                known += int(np.isfinite(blocks["texture"]).sum())
            histories.append(history)
            left.remove(tile)
    except CancelledError:
        if not histories:
            raise
        for tile in left:
            histories.append(History(status="cancelled"))
            for name, block in job.blank(tile).items():
                stores[name].write(*tile.core, block)
    except BaseException:
        for store in stores.values():
            store.discard()
        raise
    measured = {"texture_rms": math.sqrt(energy / known)} if known else {}
    arrays = {name: store.lazy(job.channel_axis) for name, store in stores.items()}
    return job.result(arrays, _summary(histories, perf_counter() - began), measured)


def _summary(histories: list[History], seconds: float) -> History:
    """One entry, for the slowest tile; and the worst status of any."""
    summary = History(status=min((one.status for one in histories), key=_WORST_FIRST.index))
    if solved := [one for one in histories if one]:
        iterations, error = max(h.iteration[-1] for h in solved), max(h.error[-1] for h in solved)
        summary.record(Progress(iterations, seconds, error=error))
    return summary

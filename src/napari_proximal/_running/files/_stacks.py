"""A raster as a plan for the runner: plane by plane, as volumes or frames, or as bands."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._core import Callback, Shape, Tool, warn
from napari_proximal._running._outcome import Outcome
from napari_proximal._running._plan import Plan
from napari_proximal._running.files._inputs import FileOptions, in_memory
from napari_proximal.io import Profile, Raster, array_raster, depth_axis, planes_as_bands, substack
from napari_proximal.restoration import psf as psfs


def stack_mode(tool: Tool, raster: Raster, arguments: dict[str, Any], asked: str | None) -> str:
    """How the planes of `raster` are to be taken."""
    if not raster.stack:
        if asked not in (None, "planes"):
            warn(f"{raster.name} is not a stack of planes, so --stack {asked} changes nothing.")
        return "planes"
    deep = len(arguments.get("spacing") or ()) == 3 or psfs.psf_axes(arguments.get("psf")) == 3
    mode = asked or ("volume" if deep else "planes")
    if refusal := tool.refuses_stack(mode):
        raise ValueError(f"{tool.name} {refusal} Leave out --stack.")
    if mode == "bands" and raster.bands > 1:
        raise ValueError(f"{raster.name} has {raster.bands} bands already. Leave out --stack.")
    return mode


def apply_tool(
    tool: Tool,
    raster: Raster,
    arguments: dict[str, Any],
    mode: str,
    options: FileOptions,
    scratch: Path,
    on_step: Callback,
) -> Outcome:
    """Run `tool` on all of `raster`. The images are rasters; large ones are kept in `scratch`."""
    along, (channels, *size) = _along(raster, mode), part_shape(raster, mode)
    if mode == "volume" and "spacing" in tool.parameters and arguments.get("spacing") is None:
        sizes = raster.profile.spacing
        if "Z" in sizes and raster.axes[along] == "Z":
            arguments = arguments | {"spacing": tuple(sizes.get(axis, 1.0) for axis in "ZYX")}
    outer = raster.stack[:along] + raster.stack[along + 1 :]
    axis = -1 if raster.bands > 1 or mode == "bands" else None

    def arguments_at(place: Shape, lazy: bool) -> dict[str, Any]:
        given = {
            name: _part_of(value, place, along, mode)
            if isinstance(value, Raster) and value.stack == raster.stack
            else value
            for name, value in ({tool.inputs[0].name: raster} | arguments).items()
        }
        return (given if lazy else in_memory(given)) | {"channel_axis": axis}

    tiling = options.tiling if tool.tiling else {}
    plan = Plan(tool, raster.name, outer, tuple(size), channels, arguments_at, tiling, scratch)
    outcome = plan.run(on_step)
    if along < len(outer):
        images = {k: np.moveaxis(image, len(outer), along) for k, image in outcome.images.items()}
        outcome = replace(outcome, images=images)
    axes = "Q" * len(outer) + {"planes": "YXC", "bands": "YXZ"}.get(mode, "ZYXC")
    return with_rasters(outcome, axes)


def _along(raster: Raster, mode: str) -> int:
    """The axis of the stack that each call takes whole; past the last, if there is none."""
    if mode in ("volume", "frames"):
        return depth_axis(raster.axes[:-3], along_time=mode == "frames")
    return len(raster.stack) - (mode == "bands")


def part_shape(raster: Raster, mode: str) -> Shape:
    """That of the image in each call, channels first."""
    whole = raster.stack[_along(raster, mode) :][:1]
    return (*whole, *raster.size) if mode == "bands" else (raster.bands, *whole, *raster.size)


def with_rasters(outcome: Outcome, axes: str = "YXC") -> Outcome:
    """`axes` are the letters of the outcome's images, of which a last "C" may be absent."""
    images = {
        name: array_raster(array, axes[: array.ndim], name, Profile())
        for name, array in outcome.images.items()
    }
    return replace(outcome, images=images, result=None)


def _part_of(raster: Raster, place: Shape, along: int, mode: str) -> Raster:
    """The plane or the volume at `place`; or the planes there, as bands."""
    if not raster.stack:
        return raster
    part = substack(raster, [] if mode == "planes" else [along], place)
    return planes_as_bands(part) if mode == "bands" else part

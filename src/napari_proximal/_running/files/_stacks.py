"""A raster as a plan for the runner: plane by plane, as volumes, or as the bands of one image."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._core import Array, Callback, Shape, Tool, warn
from napari_proximal._running._outcome import Outcome
from napari_proximal._running._plan import Plan
from napari_proximal._running._store import without_dask
from napari_proximal._running.files._inputs import FileOptions, in_memory
from napari_proximal.io import Profile, Raster, array_raster


def stack_mode(tool: Tool, raster: Raster, arguments: dict[str, Any], asked: str | None) -> str:
    """How the planes of `raster` are to be taken."""
    if not raster.stack:
        if asked not in (None, "planes"):
            warn(f"{raster.name} is not a stack of planes, so --stack {asked} changes nothing.")
        return "planes"
    deep = len(arguments.get("spacing") or ()) == 3 or np.ndim(arguments.get("psf", 0)) == 3
    mode = asked or ("volume" if deep else "planes")
    if mode == "volume" and not tool.volumes:
        raise ValueError(f"{tool.name} works on planes, not on volumes. Leave out --stack.")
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
    if mode == "volume" and "spacing" in tool.parameters and arguments.get("spacing") is None:
        sizes = raster.profile.spacing
        if "Z" in sizes and raster.profile.axes.endswith("Z"):
            arguments = arguments | {"spacing": tuple(sizes.get(axis, 1.0) for axis in "ZYX")}
    outer = raster.stack if mode == "planes" else raster.stack[:-1]
    first = _part_of(raster, (0,) * len(outer), mode)
    axis = -1 if raster.bands > 1 or mode == "bands" else None

    def arguments_at(place: Shape, lazy: bool) -> dict[str, Any]:
        given = {
            name: _part_of(value, place, mode)
            if isinstance(value, Raster) and value.stack == raster.stack
            else value
            for name, value in ({tool.inputs[0].name: raster} | arguments).items()
        }
        return (given if lazy else in_memory(given)) | {"channel_axis": axis}

    size, tiling = first.stack + first.size, options.tiling if tool.tiling else {}
    plan = Plan(tool, raster.name, outer, size, first.bands, arguments_at, tiling, scratch)
    axes = "Q" * len(outer) + {"planes": "YXC", "volume": "ZYXC", "bands": "YXZ"}[mode]
    return with_rasters(plan.run(on_step), axes)


def with_rasters(outcome: Outcome, axes: str = "YXC") -> Outcome:
    """`axes` are the letters of the outcome's images, of which a last "C" may be absent."""
    images = {
        name: array_raster(without_dask(array), axes[: array.ndim], name, Profile())
        for name, array in outcome.images.items()
    }
    return replace(outcome, images=images, result=None)


def _part_of(raster: Raster, place: Shape, mode: str) -> Raster:
    """The plane or the volume at `place`; or the planes there, as bands."""
    if not raster.stack:
        return raster
    part = replace(raster, stack=raster.stack[len(place) :], pixels=_Part(raster.pixels, place))
    if mode != "bands":
        return part
    return replace(part, stack=(), indexes=tuple(range(part.stack[0])), pixels=_AsBands(part))


@dataclass(frozen=True)
class _Part:
    pixels: Any
    place: Shape

    def __call__(self, plane: Shape, *window: Any) -> Array:
        return self.pixels((*self.place, *plane), *window)


@dataclass(frozen=True)
class _AsBands:
    stack: Raster

    def __call__(self, plane: Shape, bands: Sequence[int], *window: Any) -> Array:
        planes = [self.stack.pixels((band,), self.stack.indexes, *window) for band in bands]
        return np.ma.concatenate(planes)

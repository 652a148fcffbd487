"""Applying a tool to a raster: whole or in tiles, plane by plane or as a volume."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._commands._inputs import FileOptions, as_image, in_memory
from napari_proximal._core import Array, Callback, Progress, Shape, Tool, size_text
from napari_proximal._running import SceneStore, needs_tiling, process_scene
from napari_proximal.io import EVERYTHING, Profile, Raster, array_raster, check_memory

# The least that any tool needs for each value of a whole image, in bytes.
_WORKING_BYTES = 32
_LARGEST_IN_MEMORY = 2**27


@dataclass
class Outcome:
    """A tool's images by name, and its own result for each part that was solved."""

    images: dict[str, Raster]
    reports: list[Any] = field(default_factory=list)


@dataclass(frozen=True)
class Report:
    """A result without its images."""

    settings: dict[str, Any]
    history: Any = None
    parts: dict[str, Array] = field(default_factory=dict)
    jpeg: bytes | None = None


def call(tool: Tool, subject: Any, arguments: dict[str, Any], on_step: Callback) -> Any:
    """Call a tool on what is in memory."""
    watched = {"on_step": on_step} if "on_step" in tool.parameters else {}
    return tool.function(subject, **in_memory(arguments), **watched)


def outcome_of(result: Any, axes: str) -> Outcome:
    """`axes` are the letters of the result's images, of which a last "C" may be absent."""
    names = ("geometry", "texture") if hasattr(result, "texture") else ("image",)
    arrays = {name: getattr(result, name) for name in names}
    extras = {
        name: getattr(result, name)
        for name in ("history", "parts", "jpeg")
        if hasattr(result, name)
    }
    return Outcome(
        {name: array_raster(a, axes[: a.ndim], name, Profile()) for name, a in arrays.items()},
        [Report(result.settings, **extras)],
    )


def apply_tool(
    tool: Tool,
    raster: Raster,
    arguments: dict[str, Any],
    options: FileOptions,
    scratch: Path,
    on_step: Callback,
) -> Outcome:
    """Run `tool` on every plane or volume of `raster`. Large results are kept in `scratch`."""
    mode = _stack_mode(tool, raster, arguments, options)
    if mode == "volume" and "spacing" in tool.parameters and arguments.get("spacing") is None:
        sizes = raster.profile.spacing
        if "Z" in sizes and raster.profile.axes.endswith("Z"):
            arguments = arguments | {"spacing": tuple(sizes.get(axis, 1.0) for axis in "ZYX")}
    outer = raster.stack if mode == "planes" else raster.stack[:-1]
    places, outcomes = list(np.ndindex(outer)), []
    for number, place in enumerate(places):
        report = on_step if len(places) == 1 else _within(on_step, number, len(places))
        own = {name: _part_of(value, place, raster) for name, value in arguments.items()}
        try:
            outcome = _solve(
                tool, _part_of(raster, place, raster), own, mode, options, scratch, report
            )
        except ValueError as error:
            if len(places) == 1:
                raise
            raise ValueError(f"Plane {number + 1} of {len(places)}: {error}") from error
        if len(places) > 1 and math.prod(raster.shape) > _LARGEST_IN_MEMORY:
            outcome.images = {k: _on_disk(image, scratch) for k, image in outcome.images.items()}
        outcomes.append(outcome)
    images = {
        name: _stacked([o.images[name] for o in outcomes], outer) for name in outcomes[0].images
    }
    return Outcome(images, [report for outcome in outcomes for report in outcome.reports])


def _stack_mode(tool: Tool, raster: Raster, arguments: dict[str, Any], options: FileOptions) -> str:
    if not raster.stack:
        return "planes"
    deep = len(arguments.get("spacing") or ()) == 3 or np.ndim(arguments.get("psf", 0)) == 3
    mode = options.stack or ("volume" if deep else "planes")
    if mode == "volume" and tool.name not in ("denoise", "deblur", "decompose"):
        raise ValueError(f"{tool.name} works on planes, not on volumes. Leave out --stack.")
    if mode == "bands" and raster.bands > 1:
        raise ValueError(f"{raster.name} has {raster.bands} bands already. Leave out --stack.")
    if mode != "planes" and options.tiling:
        raise ValueError(
            f"Only planes are tiled. Leave out --stack {mode}, or --tile and --scheduler."
        )
    return mode


def _solve(
    tool: Tool,
    raster: Raster,
    arguments: dict[str, Any],
    mode: str,
    options: FileOptions,
    scratch: Path,
    on_step: Callback,
) -> Outcome:
    axis = -1 if raster.bands > 1 or mode == "bands" else None
    large = needs_tiling(raster.shape, 0, tool.name)
    if large or options.tiling:
        arguments = arguments | options.tiling | {"channel_axis": axis}
        result = process_scene(tool.name, raster, **arguments, folder=scratch, on_step=on_step)
        return outcome_of(result, "YXC")
    name = f"{raster.name} ({size_text(raster.stack + raster.size)}), taken whole,"
    check_memory(name, math.prod(raster.shape) * _WORKING_BYTES)
    values = raster[...]
    image = (
        np.moveaxis(values[:, 0], 0, -1)
        if mode == "bands"
        else as_image(np.moveaxis(values, -3, 0))
    )
    result = call(tool, image, arguments | {"channel_axis": axis}, on_step)
    return outcome_of(result, {"planes": "YXC", "volume": "ZYXC", "bands": "YXZ"}[mode])


def _within(on_step: Callback, number: int, count: int) -> Callback:
    def report(progress: Progress) -> Any:
        stage = f"Plane {number + 1} of {count}: {progress.stage}"
        return on_step(
            replace(progress, stage=stage, fraction=(number + progress.fraction) / count)
        )

    return report


def _part_of(value: Any, place: Shape, image: Raster) -> Any:
    """The part of a raster at `place`, if it has a part for each of the image's."""
    if not isinstance(value, Raster) or value.stack != image.stack or not place:
        return value
    return replace(value, stack=value.stack[len(place) :], pixels=_Part(value.pixels, place))


@dataclass(frozen=True)
class _Part:
    pixels: Any
    place: Shape

    def __call__(self, plane: Shape, *window: Any) -> Array:
        return self.pixels((*self.place, *plane), *window)


@dataclass(frozen=True)
class _Stacked:
    parts: Sequence[Raster]
    outer: Shape

    def __call__(self, plane: Shape, *window: Any) -> Array:
        depth = len(self.outer)
        part = self.parts[int(np.ravel_multi_index(plane[:depth], self.outer))]
        return part.pixels(plane[depth:], *window)


def _stacked(parts: list[Raster], outer: Shape) -> Raster:
    if not outer:
        return parts[0]
    return replace(parts[0], stack=outer + parts[0].stack, pixels=_Stacked(parts, outer))


def _on_disk(raster: Raster, scratch: Path) -> Raster:
    if not isinstance(getattr(raster.pixels, "array", None), np.ndarray):
        return raster
    store = SceneStore((math.prod(raster.shape[:-2]), *raster.size), raster.dtype, scratch)
    store.write(EVERYTHING, EVERYTHING, raster[...])
    axes = "Z" * len(raster.stack) + "CYX"
    return array_raster(store.lazy().reshape(raster.shape), axes, raster.name, raster.profile)

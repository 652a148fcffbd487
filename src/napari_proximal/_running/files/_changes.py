"""The `changes` subcommand: two dates in, five files out."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._core import Callback, Tool, note, pass_on, warn
from napari_proximal._running._memory import needs_tiling
from napari_proximal._running._scenes import process_scene
from napari_proximal._running.files._inputs import (
    FileOptions,
    as_image,
    in_memory,
    load_arguments,
    open_input,
)
from napari_proximal.change import PAIR_SETTINGS, Lesson
from napari_proximal.io import (
    CHANGE_FILES,
    Raster,
    as_raster,
    check_target,
    common_ground,
    export_changes,
    load_review,
    nearest_folder,
    on_common_ground,
    on_grid_of,
)

# Tiles give the same map, and sooner: they leave out the features that only marks would need.
_TILED_FROM = 2048**2


def run_changes(
    tool: Tool,
    inputs: list[str],
    output: Path,
    values: dict[str, Any],
    options: FileOptions,
    on_step: Callback,
) -> tuple[list[Path], dict[str, Any]]:
    """Detect and export. Return the files written and the settings used."""
    axis = values.pop("channel_axis", None)
    dates = [open_input(name, options, axis) for name in inputs]
    for date in dates:
        if date.stack:
            raise ValueError(
                f"{date.name} is a stack of planes, and each date must be one image. If they are "
                "its bands, add --channel-axis 0."
            )
    for name in CHANGE_FILES:
        check_target(output / name, overwrite=options.overwrite)
    lesson = None
    if options.review is not None:
        lesson, saved = _teaching(options.review)
        values = saved | values
    before, after = common_ground(*dates)
    given = load_arguments(tool, values, dates[0])
    arguments = _regridded(given, dates, [before, after])

    first: Any = before
    is_large = any(needs_tiling(date.shape, 0, tool.name) for date in (before, after))
    if options.tiling or is_large or (math.prod(before.size) > _TILED_FROM and lesson is None):
        changes = process_scene(
            tool.name,
            before,
            after,
            **arguments | options.tiling,
            folder=nearest_folder(output / "_"),
            channel_axis=0,
            on_step=on_step,
        )
    else:
        first, second = as_image(before[...]), as_image(after[...])
        bands = -1 if max(before.bands, after.bands) > 1 else None
        changes = tool.function(
            first, second, **in_memory(arguments), channel_axis=bands, on_step=on_step
        )
    if lesson is not None:
        changes = changes.apply(lesson, on_step)
    written = export_changes(
        output,
        changes,
        first,
        georeference=before.georeference,
        names=(Path(before.name).name, Path(after.name).name),
        overwrite=options.overwrite,
        on_step=on_step,
    )
    pass_on(changes)
    count = len(changes.regions)
    note(f"{changes.alignment} Found {count} changed region{'s' * (count != 1)}.")
    # As the files have them, so that the settings can be used on these files again.
    drawn = {name: given.get(name) for name in ("exclude", "tie_points")}
    return written, changes.settings | drawn | {"channel_axis": axis}


def _teaching(path: Path) -> tuple[Lesson | None, dict[str, Any]]:
    """What a review has taught, and those of its settings that hold for any pair."""
    saved, own = load_review(path), (*PAIR_SETTINGS, "channel_axis")
    if (lesson := saved.lesson or saved.applied) is None:
        warn(f"{path} has no marks, so only its settings are applied.")
    return lesson, {name: value for name, value in saved.settings.items() if name not in own}


def _regridded(given: dict[str, Any], dates: list[Raster], placed: list[Raster]) -> dict[str, Any]:
    """The arguments, with what was drawn on the files brought to their common ground."""
    arguments, exclude, points = dict(given), given.get("exclude", ()), given.get("tie_points", ())
    if np.shape(exclude) == dates[0].size:
        exclude = as_raster(np.asarray(exclude), dates[0].georeference)
    if isinstance(exclude, Raster):
        arguments["exclude"] = on_grid_of(placed[0], exclude)
    if np.shape(points)[-1:] == (4,):
        halves = np.hsplit(np.atleast_2d(np.asarray(points, float)), 2)
        arguments["tie_points"] = np.hstack(list(map(on_common_ground, halves, dates, placed)))
    return arguments

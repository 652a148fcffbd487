"""The `changes` subcommand: two dates in, five files out."""

from pathlib import Path
from typing import Any

from napari_proximal._commands._console import Console
from napari_proximal._commands._inputs import FileOptions, as_image, in_memory, load_arguments
from napari_proximal._core.progress import Callback
from napari_proximal._core.tool import Tool
from napari_proximal.change._detect import PAIR_SETTINGS
from napari_proximal.io._atomic import check_target, nearest_folder
from napari_proximal.io._ground import common_ground, on_grid_of
from napari_proximal.io._raster import Raster
from napari_proximal.io._read import open_raster
from napari_proximal.io._report import CHANGE_FILES, export_changes
from napari_proximal.io._review_file import load_review
from napari_proximal.tiling._scenes import needs_tiling


def run_changes(
    tool: Tool,
    inputs: list[str],
    output: Path,
    values: dict[str, Any],
    options: FileOptions,
    suffix: str,
    on_step: Callback,
    console: Console,
) -> tuple[list[Path], dict[str, Any], list[str]]:
    """Detect and export. Return the files written, the settings used, and notes."""
    axis = values.pop("channel_axis", None)
    dates = [open_raster(name, bands=options.bands, channel_axis=axis) for name in inputs]
    for date in dates:
        if date.stack:
            raise ValueError(f"{date.name} is a stack of planes. Each date must be one image.")
    for name in CHANGE_FILES:
        check_target(output / name, overwrite=options.overwrite)
    lesson = None
    if options.review is not None:
        saved = load_review(options.review)
        lesson, own = saved.lesson or saved.applied, (*PAIR_SETTINGS, "channel_axis")
        values = {name: value for name, value in saved.settings.items() if name not in own} | values
    before, after = common_ground(*dates)
    arguments = load_arguments(tool, values, dates[0])
    if isinstance(arguments.get("exclude"), Raster):
        arguments["exclude"] = on_grid_of(before, arguments["exclude"])

    first: Any = before
    if options.tiling or any(needs_tiling(d.shape, 0, tool.name) for d in (before, after)):
        from napari_proximal.tiling._change import detect_changes_in_scene

        changes: Any = detect_changes_in_scene(
            before,
            after,
            **arguments | options.tiling,
            folder=nearest_folder(output / "_"),
            channel_axis=0,
            on_step=on_step,
        )
    else:
        first, second = as_image(before[...]), as_image(after[...])
        axis = -1 if max(before.bands, after.bands) > 1 else None
        changes = tool.function(
            first, second, **in_memory(arguments), channel_axis=axis, on_step=on_step
        )
    if lesson is not None:
        changes = changes.apply(lesson)
    written = export_changes(
        output,
        changes,
        first,
        georeference=before.georeference,
        names=(Path(before.name).name, Path(after.name).name),
        overwrite=options.overwrite,
        on_step=on_step,
    )
    count = len(changes.regions)
    console.say(f"{changes.alignment} Found {count} changed region{'s' * (count != 1)}.")
    return written, changes.settings | {"channel_axis": None}, []

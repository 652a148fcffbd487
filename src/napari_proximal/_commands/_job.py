"""One run of a tool, from the names of its files to the files that it writes."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._commands._console import Console, held_warnings
from napari_proximal._commands._inputs import (
    FileOptions,
    as_image,
    in_memory,
    load_arguments,
    open_input,
)
from napari_proximal._commands._outputs import (
    check_convergence,
    headline,
    image_paths,
    shared_settings,
    write_outcome,
)
from napari_proximal._commands._planes import Outcome, apply_tool, call, outcome_of
from napari_proximal._core import Callback, Tool
from napari_proximal.io import (
    Raster,
    Recipe,
    check_output,
    check_target,
    kind_of,
    nearest_folder,
    on_grid_of,
    read_samples,
)


def run_job(
    tool: Tool,
    inputs: list[str],
    output: Path,
    values: dict[str, Any],
    options: FileOptions,
    console: Console,
    suffix: str = ".tif",
) -> list[Path]:
    """Run `tool` with these argument `values`, and return the files written.

    `output` is a file or, for a tool with several results, a folder for files ending in `suffix`.
    """
    values = {name: tool.parameters[name].check(value) for name, value in values.items()}
    if options.save_recipe:
        check_target(options.save_recipe, overwrite=options.overwrite)
        if options.save_recipe.resolve() == output.resolve():
            raise ValueError("The recipe would replace the result. Give it another name.")
    with held_warnings() as notes, console.bar() as on_step:
        if tool.name == "detect_changes":
            from napari_proximal._commands._changes import run_changes

            written, settings = run_changes(tool, inputs, output, values, options, on_step, console)
        else:
            written, settings, lost = _run_on_images(
                tool, inputs, output, values, options, suffix, on_step
            )
            notes += lost
    if options.save_recipe:
        recipe = Recipe(tool.name, in_memory(settings), options.stack or "planes")
        recipe.save(options.save_recipe, options.overwrite)
        if apart := [name for name in ("bands", "review") if getattr(options, name)]:
            notes.append(f"A recipe does not hold --{' or --'.join(apart)}. Give `run` the same.")
    facts = headline(settings)
    names = ", ".join([str(written[0]), *(path.name for path in written[1:])])
    console.say(f"Wrote {names}" + f" ({facts})" * bool(facts))
    for note in dict.fromkeys(notes):
        console.warn(note)
    return written


def _run_on_images(
    tool: Tool,
    inputs: list[str],
    output: Path,
    values: dict[str, Any],
    options: FileOptions,
    suffix: str,
    on_step: Callback,
) -> tuple[list[Path], dict[str, Any], list[str]]:
    axis = values.pop("channel_axis", None)
    is_table = tool.name == "resample" and values.get("positions") is None
    names = [] if is_table else inputs
    rasters = [open_input(name, options, axis) for name in names]
    source = rasters[0] if rasters else None
    paths = image_paths(tool.name, output, suffix)
    stack, bands = (source.stack, source.bands) if source else ((), 1)
    for path in paths.values():
        check_output(
            path, stack=stack, bands=bands, dtype=options.dtype, overwrite=options.overwrite
        )
    arguments = load_arguments(tool, values, source)

    if source is None:
        samples, positions = read_samples(inputs[0])
        result = call(tool, samples, arguments | {"positions": positions}, on_step)
        outcome = outcome_of(result, "YXC")
    elif tool.name == "fuse":
        outcome = _fuse(tool, rasters, arguments, on_step)
    elif tool.name == "dequantize" and _is_whole_jpeg(inputs[0], arguments, options):
        outcome = outcome_of(call(tool, inputs[0], arguments, on_step), "YXC")
    else:
        outcome = apply_tool(tool, source, arguments, options, nearest_folder(output), on_step)

    notes = check_convergence(outcome.reports)
    if (
        source is not None
        and tool.name == "resample"
        and outcome.images["image"].size != source.size
    ):
        source = replace(source, size=outcome.images["image"].size, alpha=None)
    written, lost = write_outcome(outcome, paths, source, options, on_step)
    settings = shared_settings(outcome.reports, arguments)
    return written, settings | ({} if axis is None else {"channel_axis": axis}), notes + lost


def _is_whole_jpeg(name: str, arguments: dict[str, Any], options: FileOptions) -> bool:
    """Whether the file's own coefficients can be used, rather than its decoded pixels."""
    wanted = arguments.get("damage", "auto") in ("auto", "jpeg") and options.bands is None
    return wanted and Path(name).is_file() and kind_of(Path(name)) == "jpeg"


def _fuse(tool: Tool, views: list[Raster], arguments: dict[str, Any], on_step: Callback) -> Outcome:
    for view in views:
        if view.stack:
            raise ValueError(f"{view.name} is a stack. Give one file for each view.")
        if view.bands != views[0].bands:
            raise ValueError(
                f"{views[0].name} and {view.name} differ in their number of bands "
                f"({views[0].bands} and {view.bands}). Choose some with --bands."
            )
    images = [as_image(np.asarray(on_grid_of(views[0], view))) for view in views]
    axis = -1 if views[0].bands > 1 else None
    return outcome_of(call(tool, images, arguments | {"channel_axis": axis}, on_step), "YXC")

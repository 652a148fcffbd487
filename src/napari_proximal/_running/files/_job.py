"""One run of a tool, from the names of its files to the files that it writes."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._catalog import find_tool
from napari_proximal._core import (
    Callback,
    CancelledError,
    Tool,
    listening,
    pass_on,
    warn,
    with_remarks,
)
from napari_proximal._running._memory import check_whole
from napari_proximal._running._outcome import Outcome
from napari_proximal._running._plan import Plan
from napari_proximal._running.files._inputs import (
    FileOptions,
    as_image,
    in_memory,
    load_arguments,
    open_input,
)
from napari_proximal._running.files._outputs import Written, check_outputs, like, write_outcome
from napari_proximal._running.files._stacks import apply_tool, stack_mode, with_rasters
from napari_proximal.io import (
    Raster,
    Recipe,
    check_target,
    kind_of,
    nearest_folder,
    on_grid_of,
    read_samples,
)


def run_job(
    recipe: Recipe,
    inputs: list[str],
    output: Path,
    options: FileOptions,
    on_step: Callback,
    suffix: str = ".tif",
) -> Written:
    """Run a recipe, whose data arguments may be names of files.

    `output` is a file or, for a tool with several results, a folder for files ending in `suffix`.
    """
    tool, values = find_tool(recipe.tool), dict(recipe.settings)
    if options.save_recipe:
        check_target(options.save_recipe, overwrite=options.overwrite)
        if options.save_recipe.resolve() == output.resolve():
            raise ValueError("The recipe would replace the result. Give it another name.")
    if options.stack is None and recipe.stack != "planes":
        options = replace(options, stack=recipe.stack)
    with listening() as heard:
        if tool.compares:
            from napari_proximal._running.files._changes import run_changes

            files, settings = run_changes(tool, inputs, output, values, options, on_step)
        else:
            files, settings = _make_images(tool, inputs, output, values, options, suffix, on_step)
        if options.save_recipe:
            used = Recipe(tool.name, in_memory(settings), options.stack or "planes")
            used.save(options.save_recipe, options.overwrite)
            if apart := [name for name in ("bands", "review") if getattr(options, name)]:
                warn(f"A recipe does not hold --{' or --'.join(apart)}. Give `run` the same.")
    return with_remarks(Written(files, settings), *heard)


def _make_images(
    tool: Tool,
    inputs: list[str],
    output: Path,
    values: dict[str, Any],
    options: FileOptions,
    suffix: str,
    on_step: Callback,
) -> tuple[list[Path], dict[str, Any]]:
    axis, role = values.pop("channel_axis", None), tool.inputs[0].option.role
    is_table = role == "values" and values.get("positions") is None
    rasters = [] if is_table else [open_input(name, options, axis) for name in inputs]
    source = rasters[0] if rasters else None
    paths = check_outputs(tool, output, suffix, source, options)
    arguments = load_arguments(tool, values, source)

    if source is None:
        samples, positions = read_samples(inputs[0])
        outcome = _call(tool, samples, arguments | {"positions": positions}, on_step)
    elif role == "images":
        outcome = _on_views(tool, rasters, arguments, on_step)
    elif role == "source" and _is_whole_jpeg(inputs[0], arguments, options):
        outcome = _call(tool, inputs[0], arguments, on_step)
    else:
        mode, scratch = stack_mode(tool, source, arguments, options.stack), nearest_folder(output)
        outcome = apply_tool(tool, source, arguments, mode, options, scratch, on_step)
    _report(outcome)

    # Resampling onto another size extends the grid, where other tools change the size of a pixel.
    images = {name: like(source, image, role == "values") for name, image in outcome.images.items()}
    files = write_outcome(tool, replace(outcome, images=images), paths, source, options, on_step)
    data = {name: v for name, v in arguments.items() if tool.parameters[name].option.role}
    settings = outcome.settings | {name: v for name, v in data.items() if v is not None}
    return files, settings | ({} if axis is None else {"channel_axis": axis})


def _report(outcome: Outcome) -> None:
    """Refuse a run that diverged or was given up, and pass on what there is to say of another."""
    if outcome.status == "cancelled":
        raise CancelledError
    if outcome.status == "diverged":
        raise ValueError("The solver diverged, so nothing was written. Try --solver auto.")
    if outcome.status == "limit" and outcome.settings.get("tol") != 0:
        limit = outcome.settings.get("max_iter")
        warn(f"Not converged after {limit} iterations. Raise --max-iter or --tol.")
    pass_on(outcome)


def _call(tool: Tool, subject: Any, arguments: dict[str, Any], on_step: Callback) -> Outcome:
    """Run a tool on what is not a single raster. Such a tool checks the memory itself."""
    given = {tool.inputs[0].name: subject} | in_memory(arguments)
    return with_rasters(Plan(tool, "The image", (), (), 1, lambda *_: given).run(on_step))


def _is_whole_jpeg(name: str, arguments: dict[str, Any], options: FileOptions) -> bool:
    """Whether the file's own coefficients can be used, rather than its decoded pixels."""
    wanted = arguments.get("damage", "auto") in ("auto", "jpeg") and options.bands is None
    return wanted and Path(name).is_file() and kind_of(Path(name)) == "jpeg"


def _on_views(
    tool: Tool, views: list[Raster], arguments: dict[str, Any], on_step: Callback
) -> Outcome:
    first = views[0]
    for view in views:
        if view.stack:
            raise ValueError(f"{view.name} is a stack. Give one file for each view.")
        if view.bands != first.bands:
            raise ValueError(
                f"{first.name} and {view.name} differ in their number of bands "
                f"({first.bands} and {view.bands}). Choose some with --bands."
            )
    check_whole(first.name, first.size, first.bands * len(views))
    images = [as_image(np.asarray(on_grid_of(first, view))) for view in views]
    return _call(
        tool, images, arguments | {"channel_axis": -1 if first.bands > 1 else None}, on_step
    )

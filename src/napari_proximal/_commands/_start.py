"""Starting the job or the batch that a command line describes, and saying how it went."""

from pathlib import Path
from typing import Any

from napari_proximal._commands._console import Console, held_warnings
from napari_proximal._commands._flags import read_bands
from napari_proximal._core import Tool
from napari_proximal._running.files import Batch, FileOptions, run_job
from napari_proximal.io import Recipe


def start(
    tool: Tool | None, files: list[str], values: dict[str, Any], given: dict[str, Any]
) -> int:
    """`values` are the tool's arguments, and `given` the other flags. Returns the exit status."""
    console = Console(given.pop("quiet", False))
    batch = {key: given.pop(key) for key in ("out", "format", "resume") if key in given}
    if "bands" in given:
        given["bands"] = read_bands(given["bands"])
    if tool is None:
        return _run_batch(files, FileOptions(**given), console, **batch)
    save = {o.name: path for o in tool.outputs if (path := given.pop(f"save_{o.name}", None))}
    recipe, output = Recipe(tool.name, values), Path(files[-1]).expanduser()
    with held_warnings() as held, console.bar() as on_step:
        written = run_job(recipe, files[:-1], output, FileOptions(**given, save=save), on_step)
    console.report(written, held)
    return 0


def _run_batch(
    files: list[str],
    options: FileOptions,
    console: Console,
    out: Path,
    format: str = "tif",
    resume: bool = True,
) -> int:
    batch = Batch(Recipe.load(files[0]), files[1:], out, options, format)
    for warning in batch.warnings:
        console.warn(warning)
    done, failures = 0, []
    with held_warnings() as held, console.bar() as on_step:
        for entry in batch.run(on_step, resume):
            if entry.written is not None:
                done += 1
                console.report(entry.written, held)
            elif entry.failure is not None:
                failures.append(entry.failure)
                held.clear()
    skipped = len(batch.groups) - done - len(failures)
    console.say(f"{done} done, {skipped} done before, {len(failures)} failed.")
    for failure in failures:
        console.fail(failure)
    return 1 if failures else 0

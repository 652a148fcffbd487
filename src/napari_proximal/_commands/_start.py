"""Starting the job or the batch that a command line describes, and reporting on it."""

import os
from contextlib import suppress
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

from napari_proximal._commands._console import Console, held_warnings
from napari_proximal._commands._flags import read_bands, read_nodata
from napari_proximal._core import Tool
from napari_proximal._running.files import Batch, BatchEntry, FileOptions, run_job, tally
from napari_proximal.io import Chain, Recipe


def start(
    name: str, tool: Tool | None, files: list[str], values: dict[str, Any], given: dict[str, Any]
) -> int:
    """`values` are the tool's arguments, and `given` the other flags. Returns the exit status."""
    console = Console(given.pop("quiet", False))
    batch = {key: given.pop(key) for key in ("out", "format", "resume") if key in given}
    given |= {key: read_bands(given[key]) for key in ("bands", "view") if key in given}
    if "nodata" in given:
        given["nodata"] = read_nodata(given["nodata"])
    if name == "run":
        return _run_batch(files, FileOptions(**given), console, **batch)
    if tool is None:
        from napari_proximal._running.files import run_export

        job = partial(run_export, _expanded(files[0]))
    else:
        sides = *(output.name for output in tool.outputs), "review"
        given["save"] = {side: path for side in sides if (path := given.pop(f"save_{side}", None))}
        job = partial(run_job, Chain([Recipe(tool.name, values)]), files[:-1])
    with held_warnings() as held, console.bar() as on_step:
        written = job(_expanded(files[-1]), FileOptions(**given), on_step)
    console.report(written, held)
    return 0


def _expanded(name: str) -> Path:
    return Path(os.path.expanduser(name))  # noqa: PTH111 (that of Path raises on "~a.tif")


def _is_recipe(name: str) -> bool:
    """Whether a name has the ending of a recipe, or its file begins as one."""
    with suppress(OSError), Path(name).open("rb") as stream:
        if stream.read(256).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
            return True
    return name.lower().endswith(".json")


def _run_batch(
    files: list[str],
    options: FileOptions,
    console: Console,
    out: Path,
    format: str = "tif",
    resume: bool = True,
) -> int:
    recipes = [files[0], *takewhile(_is_recipe, files[1:])]
    if not (inputs := files[len(recipes) :]):
        raise ValueError("run takes images after its recipes. See napari-proximal run --help.")
    batch = Batch(Chain.load(*recipes), inputs, out, options, format, recipes)
    for line in batch.pairs:
        console.info(line)
    for warning in batch.warnings:
        console.warn(warning)
    entries: list[BatchEntry] = []

    def report(entry: BatchEntry) -> None:
        entries.append(entry)
        if entry.written is not None:
            console.report(entry.written, held)
        held.clear()

    with held_warnings() as held, console.bar() as on_step:
        batch.run(on_step, report, resume)
    console.info(tally(entries))
    failures = [entry.failure for entry in entries if entry.failure]
    for failure in failures:
        console.fail(failure)
    return 1 if failures else 0

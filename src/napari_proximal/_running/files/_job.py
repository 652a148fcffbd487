"""One job: the steps of a chain, from the names of its files to the files that it writes."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_proximal._core import Callback, StepRecord, listening, warn, with_remarks
from napari_proximal._running._plan import as_one_of
from napari_proximal._running.files._inputs import FileOptions, in_memory, open_input
from napari_proximal._running.files._outputs import Written, check_outputs, headline, write_outcome
from napari_proximal._running.files._steps import ChainStep, naming
from napari_proximal.io import (
    CHANGE_FILES,
    Chain,
    Raster,
    Recipe,
    all_or_none,
    check_target,
    expand,
    files_of,
    nearest_folder,
    provenance_of,
    sparing,
    split_series,
)


def run_job(
    chain: Chain,
    inputs: list[str],
    output: Path,
    options: FileOptions,
    on_step: Callback,
    suffix: str = ".tif",
) -> Written:
    """Run a chain, whose data arguments may be names of files.

    `output` is a file or, for a tool with several results, a folder for files ending in `suffix`.
    Only that file itself may replace something that the job reads. All files appear, or none.
    """
    steps = [ChainStep(recipe, options, nearest_folder(output)) for recipe in chain.steps]
    if any(step.tool.monitors for step in steps):
        raise ValueError("A recipe cannot monitor a series. Use napari-proximal monitor.")
    last, axis = steps[-1], chain.steps[0].settings.get("channel_axis")
    read = spared_by(files_read(chain, inputs, options), inputs, output)
    with listening() as heard, sparing(read), all_or_none():
        images = (
            [] if steps[0].reads_table else [open_input(name, options, axis) for name in inputs]
        )
        paths = check_outputs(last.tool, output, suffix, images[0] if images else None, options)
        _check_side_outputs([*paths.values()] or [output / name for name in CHANGE_FILES], options)
        check_fit(chain, images, options)
        images, file, report = _earlier_steps(chain, steps, images, inputs, on_step)
        made: tuple[StepRecord, ...] = ()
        with naming(chain, len(steps) - 1):
            if last.tool.compares:
                from napari_proximal._running.files._changes import run_changes

                values = {k: v for k, v in last.recipe.settings.items() if k != "channel_axis"}
                files, settings = run_changes(last.tool, images, output, values, options, report)
                settings["channel_axis"] = axis
            else:
                outcome, source = last.run(images, file, report), images[0] if images else None
                files = write_outcome(last.tool, outcome, paths, source, options, report)
                made = provenance_of(outcome.main.profile)
                settings = outcome.settings | ({} if axis is None else {"channel_axis": axis})
        if options.save_recipe:
            _save_recipe(last.tool.name, settings, options.save_recipe, options)
    return with_remarks(Written(files, headline(settings), made), *heard)


def spared_by(files: Iterable[Path], inputs: list[str], output: Path) -> list[Path]:
    """Of the files that a job reads, those that it may not replace."""
    read = list(files)
    # A file of several images is never replaced by the result of one.
    shared = [path.resolve() for path, key in map(split_series, inputs) if key]
    if output.resolve() in {path.resolve() for path in read}.difference(shared):
        return [path for path in read if path.resolve() not in files_of(output.resolve())]
    return read


def files_read(chain: Chain, inputs: list[str], options: FileOptions) -> Iterator[Path]:
    """Every file that a job may read, with its sidecars."""
    given = (value for step in chain.steps for value in step.data().values())
    names = [one for value in given for one in (value if isinstance(value, list) else [value])]
    paths = [value for value in vars(options).values() if isinstance(value, Path)]
    for name in (*inputs, *names, *paths):
        if isinstance(name, str | Path) and name is not options.save_recipe:
            with suppress(ValueError, OSError):  # A model of a PSF, or its reader reports it.
                found = [Path(name)] if Path(name).is_file() else expand(name)
                yield from (file for path in found for file in files_of(split_series(path)[0]))


def check_fit(chain: Chain, images: list[Raster], options: FileOptions) -> None:
    """Refuse images on which a later step would fail, before the earlier ones have run."""
    for number, recipe in enumerate(chain.steps if len(chain.steps) > 1 else ()):
        step = ChainStep(recipe, options, Path())
        images = images[:1] if step.tool.takes_several else images
        with naming(chain, number), listening():
            images = [step.checked(image) for image in images]


def _check_side_outputs(results: list[Path], options: FileOptions) -> None:
    taken = {path.resolve(): "result" for path in results}
    for what, path in (options.save | {"recipe": options.save_recipe}).items():
        if path is not None:
            check_target(path, overwrite=options.overwrite)
            if (other := taken.setdefault(path.resolve(), what)) != what:
                raise ValueError(f"The {what} would replace the {other}. Give it another name.")


def _earlier_steps(
    chain: Chain, steps: list[ChainStep], images: list[Raster], inputs: list[str], on_step: Callback
) -> tuple[list[Raster], str | None, Callback]:
    """Run all steps but the last. Return its images, its file if it is first, and its report."""
    files: list[Any] = list(inputs)

    def report(number: int) -> Callback:
        stage = f"{chain.name_of(number)}: {{}}"
        return as_one_of(on_step, stage, number, len(steps)) if len(steps) > 1 else on_step

    for number, step in enumerate(steps[:-1]):
        groups = [images] if step.tool.takes_several or not images else [[one] for one in images]
        with naming(chain, number):
            made = [step.run(*pair, report(number)) for pair in zip(groups, files, strict=False)]
        wanted = step.recipe.output or step.tool.images[0].name
        names = [image.name for image in images] or inputs
        images = [
            replace(o.images[wanted], name=name) for o, name in zip(made, names, strict=False)
        ]
        files = [None] * len(images)
    return images, files[0], report(len(steps) - 1)


def _save_recipe(tool: str, settings: dict[str, Any], path: Path, options: FileOptions) -> None:
    Recipe(tool, in_memory(settings), options.stack or "planes").save(path, options.overwrite)
    apart = [name for name in ("bands", "nodata", "review") if getattr(options, name) is not None]
    if apart:
        warn(f"A recipe does not hold --{' or --'.join(apart)}. Give `run` the same.")

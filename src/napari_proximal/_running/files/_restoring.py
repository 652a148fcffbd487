"""Diagnose and Restore, for an array or a file."""

import math
import os
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._catalog import find_tool
from napari_proximal._core import (
    Callback,
    History,
    Progress,
    listening,
    note,
    real_array,
    warn,
    with_remarks,
)
from napari_proximal._running._diagnosis import Diagnosis, checked_kinds, diagnose_raster
from napari_proximal._running._memory import stays_in_memory
from napari_proximal._running._outcome import Outcome
from napari_proximal._running._plan import as_one_of
from napari_proximal._running.files._inputs import FileOptions, open_input
from napari_proximal._running.files._job import files_read, spared_by
from napari_proximal._running.files._outputs import Written, check_outputs, write_outcome
from napari_proximal._running.files._steps import ChainStep, naming
from napari_proximal.io import (
    Arranged,
    Chain,
    Raster,
    all_or_none,
    as_dask,
    as_raster,
    check_target,
    guess_band_axis,
    nearest_folder,
    provenance_of,
    sparing,
    with_nan,
)
from napari_proximal.restoration import Restoration


@dataclass(frozen=True, eq=False, kw_only=True)
class Restored(Restoration):
    """A `Restoration` by `restore`. Its `history` is that of the last step.

    Attributes
    ----------
    steps : The `Chain` that ran, which is empty if the image came back as it was.
    findings : What `diagnose` found.
    """

    steps: Chain
    findings: Diagnosis = field(repr=False)


def diagnose(
    image: Any, *, channel_axis: int | None = None, on_step: Callback | None = None
) -> Diagnosis:
    """Find what is wrong with an image, by the estimates that the tools themselves make.

    `image` is an array or the path of a file. The result is a tuple of findings, each with its
    `kind`, its `size`, a plain `sentence` and the `step` that mends it. A clean image has none.
    """
    return diagnose_raster(_opened(image, channel_axis)[0], on_step)


def restore(
    image: Any,
    *,
    channel_axis: int | None = None,
    skip: Iterable[str] = (),
    on_step: Callback | None = None,
) -> Restored:
    """Mend what `diagnose` finds, but for the kinds to `skip`. A clean image comes back as it is.

    The result's `.steps` is an ordinary `Chain`, to save as a recipe. A file's bands come last, and
    a result that is too large for memory is a dask array.
    """
    skip, history = checked_kinds(skip), History()

    def watch(progress: Progress) -> Any:
        nonlocal history
        if math.isfinite(progress.objective):
            if history and progress.iteration < history.iteration[-1]:
                history = History()
            history.record(progress)
        return on_step and on_step(progress)

    with listening() as heard:
        raster, axis = _opened(image, channel_axis)
        file = os.fspath(image) if isinstance(image, str | os.PathLike) else None
        findings = diagnose_raster(raster, on_step)
        chain = _noted(findings, skip)
        outcome = _mended(chain, raster, file, FileOptions(), Path(tempfile.gettempdir()), watch)
    mended, history.status = outcome.main, outcome.status
    if stays_in_memory(math.prod(mended.shape)):
        values = with_nan(Arranged(mended, axis)[...])
        values = np.ma.masked_invalid(values) if np.ma.isMaskedArray(image) else values
    else:
        values = as_dask(replace(mended, can_miss=True), axis)
    result = Restored(
        values,
        history,
        {"channel_axis": channel_axis, "skip": skip},
        psf=outcome.extras.get("psf"),
        provenance=provenance_of(mended.profile),
        steps=chain,
        findings=findings,
    )
    return with_remarks(result, *heard)


def run_restore(
    name: str, skip: Iterable[str], output: Path, options: FileOptions, on_step: Callback
) -> Written:
    """Restore a file. A clean image is written as it is."""
    skip, tool = checked_kinds(skip), find_tool("denoise")  # Any tool with one image to write.
    spared = spared_by(files_read(Chain([]), [name], options), [name], output)
    with listening() as heard, sparing(spared), all_or_none():
        raster = open_input(name, options, None)
        paths = check_outputs(tool, output, ".tif", raster, options)
        if recipe := options.save_recipe:
            check_target(recipe, overwrite=options.overwrite)
            if recipe.resolve() == output.resolve():
                raise ValueError("The recipe would replace the result. Give it another name.")
        chain = _noted(diagnose_raster(raster, on_step), skip)
        outcome = _mended(chain, raster, name, options, nearest_folder(output), on_step)
        files = write_outcome(tool, outcome, paths, raster, options, on_step)
        if recipe and chain:
            chain.save(recipe, options.overwrite)
        elif recipe:
            warn(f"{recipe} was not written: no step ran.")
    made = provenance_of(outcome.main.profile)
    return with_remarks(Written(files, str(chain) or "unchanged", made), *heard)


def run_diagnose(name: str, options: FileOptions, on_step: Callback) -> Diagnosis:
    return diagnose_raster(open_input(name, options, None), on_step)


def _opened(image: Any, channel_axis: int | None) -> tuple[Raster, int | None]:
    """The image as a raster, and the axis on which a result has its bands."""
    if isinstance(image, str | os.PathLike):
        image = open_input(os.fspath(image), FileOptions(), channel_axis)
    if isinstance(image, Raster):
        return image, -1 if image.bands > 1 and channel_axis is None else channel_axis
    if isinstance(image, np.ndarray) or not hasattr(image, "shape"):
        image = real_array(image, "image")
    axis = guess_band_axis(image.shape) if channel_axis is None else channel_axis
    return as_raster(image, channel_axis=axis), axis


def _noted(findings: Diagnosis, skip: tuple[str, ...]) -> Chain:
    for line in str(findings).splitlines():
        note(line)
    return findings.chain(skip)


def _mended(
    chain: Chain,
    raster: Raster,
    file: str | None,
    options: FileOptions,
    scratch: Path,
    on_step: Callback,
) -> Outcome:
    outcome = Outcome({"image": raster}, {}, "finished")
    for number, recipe in enumerate(chain):
        report = as_one_of(on_step, f"{recipe.tool.capitalize()}: {{}}", number, len(chain))
        with naming(chain, number):
            image = replace(outcome.main, name=raster.name)
            outcome = ChainStep(recipe, options, scratch).run([image], file, report)
        file = None
    return outcome

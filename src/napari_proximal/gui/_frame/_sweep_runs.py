"""Running a range of weights into one stack, and scoring each. Nothing here knows Qt."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_proximal._core import Array, Callback, CancelledError, Tool, check_memory
from napari_proximal._running import Outcome, as_one_of
from napari_proximal.gui._frame._reference import Reference
from napari_proximal.gui._frame._task import Task
from napari_proximal.gui._layers import LayerData, Source, as_floats, stacked
from napari_proximal.gui._parts import Job


@dataclass(frozen=True, eq=False)
class Swept:
    """The runs of a sweep, by rising `values` of the option `name`.

    `choices` holds, for each run, what to set the controls to. `scores` are PSNRs, or pairs of
    (residual, roughness) if there was no reference.
    """

    name: str
    values: list[float]
    choices: list[dict[str, float]]
    scores: Array
    layer_data: LayerData
    unfinished: int

    @property
    def has_psnr(self) -> bool:
        return self.scores.ndim == 1


def _roughness(image: Array, axes: int) -> float:
    """The total variation, for each pixel."""
    image = as_floats(image).astype(np.float64)
    slopes = [np.diff(image, axis=axis, append=image.take([-1], axis)) for axis in range(axes)]
    return float(np.nanmean(np.sqrt(sum(np.square(slope) for slope in slopes))))


def _swept_option(tool: Tool, first: Outcome) -> str:
    if tool.exact and first.settings["sigma"] == 0 and first.settings["prior"] != "auto":
        raise ValueError(
            "With no noise the known pixels are kept exactly, so every weight of this prior gives "
            "the same picture. Set a noise level to sweep."
        )
    for name in ("weight", "texture_rms", "smoothing"):
        if first.settings.get(name):
            return name
    raise ValueError("The weight is zero, so its multiples are too. Give it a value to sweep from.")


def sweep(
    task: Task, factors: Array, read_reference: Callable[[Source], Reference | None], job: Job
) -> Swept:
    """Solve at each multiple of the current weight, going outwards from it, warm-started."""
    source = task.source
    if task.is_large:
        raise ValueError("This image is too large to sweep whole. Turn on Preview for a region.")
    values = math.prod(source.shape) * source.channels * len(factors)
    check_memory(f"A sweep of “{source.name}”", 8 * values, "Turn on Preview for a region.")
    reference, runs = read_reference(source), dict[float, Outcome]()

    def next_run() -> Callback:
        return as_one_of(job, f"Run {len(runs) + 1} of {len(factors)}", len(runs), len(factors))

    first = task.run(next_run())
    if reference is not None and not reference.fits(first.main):
        raise ValueError(reference.mismatch(first.main))
    name, settled = _swept_option(task.tool, first), task.given_settings(first.settings)
    # The weight, the texture's size and the radius each follow from the one that is swept.
    settled = settled.using(
        **{k: None for k in ("weight", "texture_rms", "radius") if k in task.options}
    )
    if name == "smoothing" and "contrast" in task.options:  # Where there is no noise to weigh.
        settled = settled.using(contrast=task.options["contrast"])
    try:
        for side in (factors[factors >= 1], factors[factors < 1][::-1]):
            previous = first
            for factor in side.tolist():
                if factor != 1:
                    if job.cancelled:
                        raise CancelledError
                    step = settled.using(**{name: first.settings[name] * factor})
                    previous = step.run(next_run(), previous.main)
                runs[factor] = previous
    except CancelledError:
        runs = runs or {1.0: first}

    done = sorted(runs.items())
    values = [first.settings[name] * factor for factor, _ in done]
    if task.options.get("weight") is not None:
        choices = [{name: value} for value in values]
    elif "texture_rms" in task.options:
        choices = [{"texture_rms": run.settings["texture_rms"]} for _, run in done]
    else:
        choices = [{"smoothing": task.options["smoothing"] * factor} for factor, _ in done]
    scores: list[Any] = [
        reference.psnr(run.main)
        if reference
        else (
            np.sqrt(np.nanmean(np.square(task.residual(run), dtype=np.float64))),
            _roughness(run.main, len(source.shape)),
        )
        for _, run in done
    ]
    label = task.tool.parameters[name].option.label
    metadata = {"role": "sweep", "source": source.name, "sweep": {name: values}}
    planes = [source.image(run.main, f"{source.name} sweep", metadata=metadata) for _, run in done]
    unfinished = len(factors) - sum(run.status in ("converged", "finished") for _, run in done)
    return Swept(name, values, choices, np.array(scores), stacked(planes, label), unfinished)

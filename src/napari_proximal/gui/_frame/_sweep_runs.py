"""Running a range of weights into one stack, and scoring each. Nothing here knows Qt."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from napari_proximal._core import Array, Callback, CancelledError, Tool, check_memory
from napari_proximal._running import Outcome, as_one_of
from napari_proximal.gui._frame._reference import Reference
from napari_proximal.gui._frame._risk import Probe
from napari_proximal.gui._frame._task import Task
from napari_proximal.gui._layers import LayerData, LayerRecord, Source, as_floats, stacked
from napari_proximal.gui._parts import Job


@dataclass(frozen=True, eq=False)
class Swept:
    """The runs of a sweep, by rising `values` of the option `name`.

    `choices` holds, for each run, what to set the controls to. `scores` are, by `measure`,
    PSNRs, estimated errors, or for the L-curve pairs of (residual, roughness).
    """

    name: str
    values: list[float]
    choices: list[dict[str, float]]
    measure: Literal["PSNR", "Estimated error", "L-curve"]
    scores: Array
    layer_data: LayerData
    unfinished: int

    @property
    def best(self) -> int | None:
        """The run to recommend. An L-curve recommends none: its corner is too often missing."""
        if self.measure == "L-curve":
            return None
        losses = -self.scores if self.measure == "PSNR" else self.scores
        return int(np.argmin(np.nan_to_num(losses, nan=np.inf)))


def _l_point(task: Task, run: Outcome) -> tuple[float, float]:
    """The root mean square of the residual, and the total variation for each pixel."""
    image, axes = as_floats(run.main).astype(np.float64), range(task.ndim)
    slopes = [np.diff(image, axis=axis, append=image.take([-1], axis)) for axis in axes]
    misfit = np.sqrt(np.nanmean(np.square(task.residual(run), dtype=np.float64)))
    return float(misfit), float(np.nanmean(np.sqrt(sum(np.square(slope) for slope in slopes))))


def _swept_option(tool: Tool, first: Outcome) -> str:
    from napari_proximal.restoration import prior_kind

    if (
        tool.exact
        and first.settings["sigma"] == 0
        and prior_kind(first.settings["prior"]).is_convex
    ):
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
    count = math.prod(source.shape) * source.channels * len(factors)
    check_memory(f"A sweep of “{source.name}”", 8 * count, "Turn on Preview for a region.")
    reference, runs = read_reference(source), dict[float, Outcome]()
    probe, risks = None, dict[float, float]()

    def next_run() -> Callback:
        stage = f"Run {len(runs) + 1} of {len(factors)}"
        return as_one_of(job, stage, len(runs) + len(risks), len(factors) * (1 + bool(probe)))

    first = task.run(next_run())
    if reference is not None and not reference.fits(first.main):
        raise ValueError(reference.mismatch(first.main))
    name, settled = _swept_option(task.tool, first), task.given_settings(first.settings)
    # The weight, the texture's size and the radius each follow from the one that is swept.
    settled = settled.using(
        **{k: None for k in ("weight", "texture_rms", "radius") if k in task.options}
    )
    if name == "smoothing":  # With no weight, these are what it scales.
        scaled = {"contrast", "steps"} & task.options.keys()
        settled = settled.using(**{key: task.options[key] for key in scaled})
    found = {key: lambda _, v=v: v for key, v in first.extras.items() if key in task.readers}
    settled = replace(settled, readers=settled.readers | found)  # Such as an estimated PSF.
    probe = None if reference else Probe.of(settled, first)
    try:
        for side in (factors[factors >= 1], factors[factors < 1][::-1]):
            previous = first
            for factor in side.tolist():
                step = settled.using(**{name: first.settings[name] * factor})
                start = None if factor == 1 else previous.main
                if factor != 1:
                    if job.cancelled:
                        raise CancelledError
                    previous = step.run(next_run(), start)
                if probe and not job.cancelled:
                    risk = probe.risk(step, previous, start, next_run())
                    risks[factor] = math.nan if job.cancelled else risk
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
    measure: Any
    scores: list[Any]
    if reference:
        measure, scores = "PSNR", [reference.psnr(run.main) for _, run in done]
    elif np.isfinite(list(risks.values())).any():
        measure, scores = "Estimated error", [risks.get(factor, math.nan) for factor, _ in done]
    else:
        measure, scores = "L-curve", [_l_point(settled, run) for _, run in done]
    label = task.tool.parameters[name].option.label
    record = LayerRecord(role="sweep", source=source.name)
    # One contrast for all: that which suits the current weight.
    shown = source.fitted_to(first.main)
    title = f"{source.name} sweep"
    planes = [shown.picture(run.main, title, record=record) for _, run in done]
    unfinished = len(factors) - sum(run.status in ("converged", "finished") for _, run in done)
    return Swept(
        name, values, choices, measure, np.array(scores), stacked(planes, label), unfinished
    )

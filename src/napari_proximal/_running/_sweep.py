"""Running a tool at a range of weights, and scoring each run."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from napari_proximal._core import Array, Callback, CancelledError, Progress, Tool, cancels
from napari_proximal._running._outcome import Outcome
from napari_proximal._running._plan import Plan, as_one_of, residual_of
from napari_proximal.io import with_nan
from napari_proximal.restoration import RiskProbe, noise_of, prior_kind


@dataclass(frozen=True, eq=False)
class Sweep:
    """The runs of a sweep, by rising `values` of the option `name`.

    `choices` holds, for each run, the option that asks for it. `scores` are, by `measure`, PSNRs,
    estimated errors, or for the L-curve pairs of (residual, roughness).
    """

    name: str
    values: list[float]
    choices: list[dict[str, float]]
    measure: Literal["PSNR", "Estimated error", "L-curve"]
    scores: Array
    unfinished: int

    @property
    def best(self) -> int | None:
        """The run to recommend. An L-curve recommends none: its corner is too often missing."""
        if self.measure == "L-curve":
            return None
        losses = -self.scores if self.measure == "PSNR" else self.scores
        return int(np.argmin(np.nan_to_num(losses, nan=np.inf)))


def sweep(
    plan: Plan, factors: Array, on_step: Callback, psnr: Callable[[Array], float] | None = None
) -> tuple[Sweep, list[Array]]:
    """Solve at each multiple of the plan's weight, going outwards from it, warm-started.

    Returns the scores and the images. The plan is one call, not tiled. Runs are scored by `psnr`
    if it is given, else by Stein's estimate where that holds, which takes each run twice.
    """
    given = plan.arguments((), False)
    plan = replace(plan, arguments=lambda place, lazy: given)
    runs: dict[float, Outcome] = {}
    scores: dict[float, float] = {}
    probe = None

    def report(is_repeat: bool = False) -> Callback:
        each, done = 2 if probe else 1, len(runs)
        stage = f"Run {done + 1} of {len(factors)}"
        return as_one_of(on_step, stage, each * done + is_repeat, each * len(factors))

    def score(step: Plan, run: Outcome, start: Array | None) -> float:
        if psnr is not None:
            return psnr(run.main)
        if probe is None or run.status == "cancelled":
            return math.nan
        return _risk(probe, step, run, start, report(is_repeat=True))

    first = plan.run(report())
    if psnr is not None:
        psnr(first.main)  # A reference that does not fit is refused before the other runs.
    name = _swept_option(plan.tool, first)
    fixed = plan.using(**_estimates(given, first, name))
    probe = None if psnr else _probe(fixed, first)
    try:
        for side in (factors[factors >= 1], factors[factors < 1][::-1]):
            run = first
            for factor in side.tolist():
                step, start = fixed.using(**{name: first.settings[name] * factor}), None
                if factor != 1:
                    if cancels(report(), Progress()):
                        raise CancelledError
                    start = run.main
                    run = step.run(report(), start)
                scores[factor], runs[factor] = score(step, run, start), run
    except CancelledError:
        if not runs:
            scores[1.0], runs[1.0] = psnr(first.main) if psnr else math.nan, first

    done = sorted(runs)
    values = [first.settings[name] * factor for factor in done]
    if given.get("weight") is not None:
        choices = [{name: value} for value in values]
    elif "texture_rms" in given:
        choices = [{"texture_rms": runs[factor].settings["texture_rms"]} for factor in done]
    else:
        choices = [{"smoothing": given["smoothing"] * factor} for factor in done]
    outcomes, points = [runs[factor] for factor in done], np.array([scores[k] for k in done])
    measure: Any = "PSNR" if psnr else "Estimated error"
    if psnr is None and not np.isfinite(points).any():
        measure, points = "L-curve", np.array([l_curve_point(fixed, run) for run in outcomes])
    unfinished = len(factors) - sum(run.status in ("converged", "finished") for run in outcomes)
    return Sweep(name, values, choices, measure, points, unfinished), [run.main for run in outcomes]


def l_curve_point(plan: Plan, run: Outcome) -> tuple[float, float]:
    """The root mean square of the residual, and the total variation for each pixel."""
    image, axes = with_nan(run.main).astype(np.float64), range(len(plan.size))
    slopes = [np.diff(image, axis=axis, append=image.take([-1], axis)) for axis in axes]
    misfit = np.sqrt(np.nanmean(np.square(residual_of(plan, run), dtype=np.float64)))
    return float(misfit), float(np.nanmean(np.sqrt(sum(np.square(slope) for slope in slopes))))


def _swept_option(tool: Tool, first: Outcome) -> str:
    settings = first.settings
    if tool.exact and settings["sigma"] == 0 and prior_kind(settings["prior"]).is_convex:
        raise ValueError(
            "With no noise the known pixels are kept exactly, so every weight of this prior gives "
            "the same picture. Set a noise level to sweep."
        )
    for name in ("weight", "texture_rms", "smoothing"):
        if settings.get(name):
            return name
    raise ValueError("The weight is zero, so its multiples are too. Give it a value to sweep from.")


def _estimates(given: dict[str, Any], first: Outcome, swept: str) -> dict[str, Any]:
    """What the first run estimated, such as the noise or a PSF, for the others to share."""
    found = first.settings | first.extras
    # The weight, the texture's size and the radius each follow from the one that is swept.
    found |= dict.fromkeys(("weight", "texture_rms", "radius"))
    if swept == "smoothing":  # With no weight, smoothing scales these, so they are not fixed.
        found = {name: value for name, value in found.items() if name not in ("contrast", "steps")}
    return {name: value for name, value in found.items() if name in given}


def _probe(plan: Plan, first: Outcome) -> RiskProbe | None:
    """None unless the data is one array on the pixels of the image, with a noise to draw."""
    given = plan.arguments((), False)
    data = given[plan.tool.inputs[0].name]
    if "sigma" not in first.settings or not isinstance(data, np.ndarray):
        return None
    data, residual = with_nan(data), residual_of(plan, first)
    if residual.shape != data.shape:
        return None
    return RiskProbe.of(data, data - residual, noise_of(first.settings), given["channel_axis"])


def _risk(
    probe: RiskProbe, plan: Plan, run: Outcome, start: Array | None, on_step: Callback
) -> float:
    """The repeat has the same `start`, so that the two stop equally short of their optimum."""
    perturbed = plan.using(**{plan.tool.inputs[0].name: probe.perturbed})
    try:
        repeat = perturbed.run(on_step, start)
    except CancelledError:
        return math.nan
    if repeat.status == "cancelled":
        return math.nan
    return probe.risk(residual_of(plan, run), residual_of(perturbed, repeat))

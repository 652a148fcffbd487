"""Compare solvers: several solvers on one problem, on one plot."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_proximal._catalog import find_tool
from napari_proximal._core import CancelledError, Parameter, Progress
from napari_proximal._running import as_one_of
from napari_proximal.gui._frame import (
    ConvergencePlot,
    ModelMenus,
    PsfPicker,
    Task,
    ToolWidget,
    result_layers,
    spell,
)
from napari_proximal.gui._parts import Job, Panel, TickList, add_row, wrapped

_FIRST_TICKED = 3


def _is_convex(prior: str) -> bool:
    from napari_proximal.restoration import prior_kind

    return prior_kind(prior).is_convex


class ObjectivePlot(ConvergencePlot):
    """Each run's objective, against the best that any of them ended on."""

    def __init__(self, panel: Panel) -> None:
        super().__init__(panel)
        self.keep.setChecked(True)
        self.keep.hide()
        self.most_kept = 100
        self.set_axes("Iteration", "Objective error", log_y=True)
        self.view.setToolTip(wrapped("The relative distance to the best objective of all runs."))
        self.is_constrained = False

    def restart(self, is_constrained: bool) -> None:
        self.is_constrained = is_constrained
        self.runs.clear()
        self.clear()

    def errors(self, run: Any) -> Any:
        ends = [run.last for run in self.runs.values() if run.last]
        ends = [end for end in ends if math.isfinite(end.objective)]
        if not ends:
            return run.column("objective")
        # Under a constraint a low objective may just be infeasible, so take the best converged run.
        best = min(ends, key=lambda end: end.error if self.is_constrained else end.objective)
        return np.abs(run.column("objective") - best.objective) / (abs(best.objective) or 1)


class CompareSolvers(ToolWidget):
    """Deblurs if a PSF is chosen, and denoises if not."""

    tool_name = "deblur"
    hint = "Run several solvers on one problem: denoising, or deblurring if there is a PSF."
    stacks = ("plane", "volume", "bands")
    skipped = ("solver", "smoothing", "contrast", "salt_and_pepper")
    promoted = ("prior", "max_iter")

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.page = "solvers.md"
        prior: Any = self.form.controls["prior"]
        prior.offer([name for name in prior.offered if _is_convex(name)])
        self.form.set_values({"prior": "tv", "tol": 1e-6, "max_iter": 100})
        self.solvers = TickList()
        self.solvers.setFixedHeight(92)
        add_row(self.form.rows, "Solvers", self.solvers, "Those that can take this problem.")
        self.plot = ObjectivePlot(self)
        self.body.addWidget(self.plot, 1)
        self.menus = ModelMenus(self)
        self.menus.solvers_found.connect(self._offer)
        self.data_changed.connect(self._follow_problem)
        self._follow_problem()
        self.worker.progressed.connect(self.plot.add)

    def problem_names(self) -> tuple[str, ...]:
        return "denoise", "deblur"

    def estimates(self, parameter: Parameter) -> bool:
        return False

    def problem_name(self) -> str:
        psf = self.inputs["psf"]
        is_sharp = isinstance(psf, PsfPicker) and psf.kind.currentData() == "none"
        return "denoise" if is_sharp else "deblur"

    def task(self, one_plane: bool = False) -> Task:
        task, tool = super().task(one_plane), find_tool(self.problem_name())
        options = {name: v for name, v in task.options.items() if name in tool.parameters}
        readers = {name: v for name, v in task.readers.items() if name in tool.parameters}
        return replace(task, tool=tool, options=options, readers=readers)

    def set_settings(self, settings: Mapping[str, Any]) -> None:
        is_plug_and_play = not _is_convex(settings.get("prior", "tv"))
        super().set_settings(
            {**settings, "prior": "tv", "weight": None} if is_plug_and_play else settings
        )

    def _follow_problem(self) -> None:
        self.recipes.tool = find_tool(self.problem_name())

    def run(self) -> None:
        with self.bar.reporting():
            task, names = self.task(), list(self.solvers.ticked())
            if self.solvers.count() and not names:
                raise ValueError("Tick the solvers to compare.")
            self.worker.start(partial(self._run_solvers, task, names, self.origin()), self._report)

    def _offer(self, names: list[str]) -> None:
        ticked = [name for name in self.solvers.ticked() if name in names]
        ticked = ticked if len(ticked) > 1 else names[:_FIRST_TICKED]
        self.solvers.clear()
        for name in names:
            self.solvers.add(spell(name), name, name in ticked)

    def _run_solvers(self, task: Task, names: list[str], origin: Any, job: Job) -> list[str]:
        assert task.tool.solvers is not None
        if task.is_large:
            raise ValueError("This image is too large to solve whole. Crop it first.")
        names = names or task.tool.solvers(task.options)[:_FIRST_TICKED]
        settings = task.tool.estimated(**task.arguments(), solver=names[0])
        task = task.given_settings(settings)
        job.post(self.plot.restart, bool(settings["constrained"]))
        lines: list[str] = []

        for name in names:
            report = as_one_of(job, spell(name), len(lines), len(names))
            try:
                if report(Progress()):
                    break
                # A warm-up, so that compiling is not counted against the solver.
                task.using(solver=name, max_iter=2).run(lambda _: job.cancelled)
                job.post(self.plot.begin, spell(name))
                outcome = task.using(solver=name).run(report)
            except CancelledError:
                break
            history = outcome.result.history
            # Every solver gets the same number of iterations, so reaching it is no fault.
            layers = result_layers(task, outcome, spell(name), mark=outcome.status != "limit")
            job.post(self.add_layers, layers, origin)
            job.post(self.form.show_estimates, outcome.settings)
            ending = "" if outcome.status == "limit" else f", {outcome.status}"
            lines.append(f"{spell(name)} {max(history.time, default=0):.2f} s{ending}")
        if not lines:
            raise CancelledError
        return lines

    def _report(self, lines: list[str]) -> None:
        self.plot.redraw()
        self.bar.say("; ".join(lines) + ".")

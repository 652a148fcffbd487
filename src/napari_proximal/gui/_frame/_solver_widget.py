"""The frame of an iterative tool: previews, the convergence plot, a reference and the sweep."""

from functools import partial
from time import perf_counter
from typing import Any

from napari_proximal._running import Outcome
from napari_proximal.gui._frame._convergence import ConvergencePlot
from napari_proximal.gui._frame._model_menus import ModelMenus
from napari_proximal.gui._frame._noise_plot import NoisePlot, measure_removed
from napari_proximal.gui._frame._preview import RegionPreview
from napari_proximal.gui._frame._reference import ReferenceInput, Watcher
from napari_proximal.gui._frame._results import curve_name, run_summary
from napari_proximal.gui._frame._sweep import SweepTab
from napari_proximal.gui._frame._task import Task
from napari_proximal.gui._frame._tool_widget import ToolWidget
from napari_proximal.gui._layers import (
    LayerData,
    LayerRecord,
    Source,
    TemporaryLayer,
    amend,
    channels_of,
)
from napari_proximal.gui._parts import Job, Tabs, add_row, button


class SolverWidget(ToolWidget):
    """A tool that reports as it goes, and so can be watched, previewed and swept."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._solved: tuple[Task, Outcome, Any] | None = None
        self._solved_layer: Any = None
        self._is_watched = self._is_plotted = False
        self.reference = ReferenceInput(self, self.image.choice)
        self.preview = RegionPreview(self, self.reference)
        self.live = TemporaryLayer(self)
        self.plot = ConvergencePlot(self)
        self.noise = NoisePlot(self)
        self.sweep = SweepTab(self, self.reference, self.preview)
        self.residual = button(
            "Residual",
            "Add a layer of what the latest result leaves unexplained. It should look like plain "
            "noise: where shapes show in it, there is too much smoothing.",
            self._add_residual,
        )
        self.residual.setEnabled(False)
        self.noise.toolbar.insertWidget(2, self.residual)
        add_row(self.form.rows, "Preview", self.preview.menu, self.preview.help)
        add_row(self.form.rows, "Reference", self.reference, self.reference.help)
        self.tabs = Tabs({"Noise": self.noise, "Convergence": self.plot, "Sweep": self.sweep})
        # A texture, or stripes, are the residual already.
        self.tabs.setTabVisible(
            0, all(o.kind not in ("signed", "removed") for o in self.tool.outputs)
        )
        self.add_tabs(self.tabs)
        self.menus = ModelMenus(self, self.form.controls.get("solver"))
        self.worker.busy_changed.connect(self._follow_worker)
        self.worker.progressed.connect(self._plot_progress)
        self.worker.previewed.connect(self._show_live)
        self.worker.failed.connect(self.live.remove)
        self.worker.cancelled.connect(self.live.remove)
        self.live.dismissed.connect(self._stop_watching)

    def run(self) -> None:
        with self.bar.reporting():
            task, origin = self.task(), self.origin()
            read_reference = self.reference.reader(task)
            self.preview.stop()
            self.plot.begin("Run")
            self.noise.show_removed(None)
            self.tabs.setCurrentWidget(self.noise if self._has_fixed_plan(task) else self.plot)
            work = partial(self._solve, task, read_reference)
            draw = partial(_live_picture, task.source)
            self.worker.start(work, partial(self._keep, task, origin), preview=draw)
            self._is_watched = self._is_plotted = True

    def release(self) -> None:
        super().release()
        self._solved = self._solved_layer = None

    def plots_of(self, result: Any) -> dict[str, Any]:
        if self._solved_layer is None or self._solved_layer not in channels_of(result, self.viewer):
            return {}
        plots = dict(self.noise.removed.plots) if self.noise.removed else {}
        return plots | ({"Convergence": self.plot.snapshot()} if self.plot.curves else {})

    def show_result(self, task: Task, outcome: Outcome, layers: list[Any]) -> None:
        """Called once the `layers` of a run are in the viewer."""

    def _has_fixed_plan(self, task: Task) -> bool:
        """Whether the run makes a few planned passes, so that it has no convergence to watch."""
        from napari_proximal.restoration import prior_kind

        prior = task.options.get("prior") or ""
        return self.tabs.isTabVisible(0) and bool(prior) and not prior_kind(prior).is_convex

    def _solve(self, task: Task, read_reference: Any, job: Job) -> Any:
        watcher = Watcher(job, read_reference(task.source), partial(job.post, self.plot.add_psnr))
        began = perf_counter()
        outcome = task.run(watcher)
        report = (
            f"{run_summary(task, outcome, perf_counter() - began)} {watcher.report(task, outcome)}"
        )
        layers = self.layers_for(task, outcome)
        return outcome, layers, report.strip(), measure_removed(task, outcome)

    def _keep(self, task: Task, origin: Any, made: Any) -> None:
        self.plot.rename(curve_name(made[0].settings))
        layers = self.deliver(origin, made[:3], self.live.take())
        if self.reference.layer is not None:
            amend(self._latest.metadata, reference=self.reference.layer.name)
        self.noise.show_removed(made[3], "There is no measured noise to set this run against.")
        if made[3] is None and self.tabs.currentWidget() is self.noise and self.plot.curves:
            self.tabs.setCurrentWidget(self.plot)
        self._solved = None if made[0].is_on_disk else (task, made[0], origin)
        self._solved_layer = self._latest
        self._enable_actions()
        self.show_result(task, made[0], layers)

    def _follow_worker(self, busy: bool) -> None:
        self._is_plotted = self._is_watched = False
        self._enable_actions()

    def _plot_progress(self, progress: Any) -> None:
        if self._is_plotted:
            self.plot.add(progress)

    def _stop_watching(self) -> None:
        self._is_watched = False

    def _show_live(self, picture: LayerData) -> None:
        if self._is_watched:
            self.live.show(picture)

    def _add_residual(self) -> None:
        if self._solved is not None:
            task, outcome, origin = self._solved
            name = f"{task.source.name} residual"
            record = LayerRecord(role="residual", source=task.source.name)
            self.worker.start(
                lambda _: task.source.images(
                    task.residual(outcome), name, signed=True, record=record
                ),
                lambda layers: self.add_layers(layers, origin),
            )

    def _enable_actions(self, _: Any = None) -> None:
        super()._enable_actions()
        if self._solved_layer is not None and self._solved_layer not in self.viewer.layers:
            self._solved = self._solved_layer = None
        self.residual.setEnabled(self._solved is not None and not self.worker.busy)


def _live_picture(source: Source, array: Any) -> LayerData:
    # The first steps on a volume brighten all of it a little, which would show as plain white.
    shown = source.fitted_to(array, is_tight=source.ndim == 3)
    return shown.picture(array, f"{source.name} (running)")

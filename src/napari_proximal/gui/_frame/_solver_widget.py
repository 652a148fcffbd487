"""The frame of an iterative tool: previews, the convergence plot, a reference and the sweep."""

from functools import partial
from time import perf_counter
from typing import Any

from qtpy.QtWidgets import QTabWidget

from napari_proximal._running import Outcome
from napari_proximal.gui._frame._convergence import ConvergencePlot
from napari_proximal.gui._frame._model_menus import ModelMenus
from napari_proximal.gui._frame._preview import RegionPreview
from napari_proximal.gui._frame._reference import ReferenceInput, Watcher
from napari_proximal.gui._frame._results import curve_name, estimates, verdict
from napari_proximal.gui._frame._sweep import Sweep
from napari_proximal.gui._frame._task import Task
from napari_proximal.gui._frame._tool_widget import ToolWidget
from napari_proximal.gui._layers import Source, TemporaryLayer
from napari_proximal.gui._parts import Job, add_row, button


class SolverWidget(ToolWidget):
    """A tool that reports as it goes, and so can be watched, previewed and swept."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._solved: tuple[Task, Outcome, Any] | None = None
        self._solved_layer: Any = None
        self._running: Source | None = None
        self._is_watched = self._is_plotted = False
        self.reference = ReferenceInput(self, self.image.choice)
        self.preview = RegionPreview(self, self.reference)
        self.live = TemporaryLayer(self)
        self.plot = ConvergencePlot(self)
        self.sweep = Sweep(self, self.reference, self.preview)
        self.residual = button(
            "Residual",
            "Add a layer of what the latest result leaves unexplained. It should look like plain "
            "noise: where shapes show in it, there is too much smoothing.",
            self._add_residual,
        )
        self.residual.setEnabled(False)
        self.actions_row.layout().insertWidget(1, self.residual)  # type: ignore[union-attr]
        add_row(self.form.rows, "Preview", self.preview.menu, self.preview.help)
        add_row(self.form.rows, "Reference", self.reference, self.reference.help)
        self.tabs = QTabWidget()
        self.tabs.setDocumentMode(True)
        self.tabs.addTab(self.plot, "Convergence")
        self.tabs.addTab(self.sweep, "Sweep")
        self.body.addWidget(self.tabs, 1)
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
            read_reference = self.reference.reader(task, self.image.stack.currentData())
            self.preview.stop()
            self.plot.begin("Run")
            self.tabs.setCurrentWidget(self.plot)
            work = partial(self._solve, task, read_reference)
            self.worker.start(work, partial(self._keep, task, origin), preview=True)
            self._running, self._is_watched = task.source, True
            self._is_plotted = True

    def release(self) -> None:
        super().release()
        self._solved = self._solved_layer = None

    def _solve(self, task: Task, read_reference: Any, job: Job) -> Any:
        watcher = Watcher(job, read_reference(task.source), partial(job.post, self.plot.add_psnr))
        began = perf_counter()
        outcome = task.run(watcher)
        report = [verdict(outcome, perf_counter() - began), estimates(task, outcome)]
        layers = self.layers_for(task, outcome)
        return outcome, layers, " ".join([*report, watcher.report(task, outcome)]).strip()

    def _keep(self, task: Task, origin: Any, made: Any) -> None:
        self.plot.rename(curve_name(made[0].settings))
        self.deliver(origin, made, self.live.take())
        self._solved = None if made[0].is_on_disk else (task, made[0], origin)
        self._solved_layer = self._latest
        self._enable_actions()

    def _follow_worker(self, busy: bool) -> None:
        self._is_plotted = self._is_watched = False
        self._running = None
        self._enable_actions()

    def _plot_progress(self, progress: Any) -> None:
        if self._is_plotted:
            self.plot.add(progress)

    def _stop_watching(self) -> None:
        self._is_watched = False

    def _show_live(self, array: Any) -> None:
        if self._is_watched and self._running is not None:
            self.live.show(self._running.image(array, f"{self._running.name} (running)"))

    def _add_residual(self) -> None:
        if self._solved is not None:
            task, outcome, origin = self._solved
            name, metadata = f"{task.source.name} residual", {"source": task.source.name}
            metadata["role"] = "residual"
            self.worker.start(
                lambda _: task.source.image(
                    task.residual(outcome), name, signed=True, metadata=metadata
                ),
                lambda layer_data: self.add_layers([layer_data], origin),
            )

    def _enable_actions(self, _: Any = None) -> None:
        super()._enable_actions()
        if self._solved_layer is not None and self._solved_layer not in self.viewer.layers:
            self._solved = self._solved_layer = None
        self.residual.setEnabled(self._solved is not None and not self.worker.busy)

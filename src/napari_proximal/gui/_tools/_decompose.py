"""Decompose: geometry and texture, by one model or by all five side by side."""

from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QSlider

from napari_proximal._core import CancelledError
from napari_proximal._running import Outcome, as_one_of
from napari_proximal.gui._frame import SolverWidget, Task, number_text, result_layers, spell
from napari_proximal.gui._layers import LayerData, Overrides
from napari_proximal.gui._parts import Job, add_row, button
from napari_proximal.gui._tools._recombine import Recombiner
from napari_proximal.gui._versions import grid_of, name_overlay_of

# The slider's ends, as shares of the layer's contrast range.
_FAINTEST, _STRONGEST, _STEPS = 1 / 500, 1 / 5, 60


class Decompose(SolverWidget):
    tool_name = "decompose"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.models = button(
            "Compare models",
            "Run all five models with textures of the same size, and lay them out in a grid.",
            self._compare_models,
        )
        self.bar.buttons.insertWidget(1, self.models, 2)
        self.worker.busy_changed.connect(self.models.setDisabled)
        self._overrides = Overrides()
        self.listen(grid_of(self.viewer).events.enabled, self._leave_grid)
        self._amount: Any = self.form.controls["texture_rms"]
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setRange(0, _STEPS)
        self.slider.setValue(_STEPS // 2)
        below = self.form.rows.getWidgetPosition(self._amount.native)[0] + 1
        add_row(self.form.rows, "", self.slider, self._amount.parameter.option.help, below)
        self.slider.valueChanged.connect(self._slide)
        self.form.changed.connect(self._place_slider)
        self.form.estimated.connect(self._place_slider)
        self.recombiner = Recombiner(self)

    def show_result(self, task: Task, outcome: Outcome, layers: list[Any]) -> None:
        # The textures of all channels come first.
        self.recombiner.take(task.source, outcome, layers[-1], layers[len(layers) // 2 - 1])

    def release(self) -> None:
        super().release()
        self._overrides.restore()

    def _leave_grid(self, _: Any = None) -> None:
        if not grid_of(self.viewer).enabled:
            self._overrides.restore()

    def _amounts(self) -> Any:
        low, high = (0, 1) if self.image.layer is None else self.image.layer.contrast_limits
        return (high - low) * np.geomspace(_FAINTEST, _STRONGEST, _STEPS + 1)

    def _slide(self, position: int) -> None:
        self._amount.set(float(f"{self._amounts()[position]:.3g}"))

    def _place_slider(self) -> None:
        try:
            amount = self._amount.get() or self._amount.estimate
        except ValueError:
            return
        if amount:
            with QSignalBlocker(self.slider):
                self.slider.setValue(int(np.abs(np.log(self._amounts() / amount)).argmin()))

    def _compare_models(self) -> None:
        with self.bar.reporting():
            task = self.task(one_plane=True)
            task = task.crop(self.preview.window(task))
            self.preview.stop()
            self.worker.start(partial(_run_models, task), partial(self._lay_out, self.origin()))

    def _lay_out(self, origin: Any, made: tuple[list[Outcome], list[LayerData]]) -> None:
        outcomes, layers = made
        self.recombiner.forget()
        self.add_layers(layers, origin)
        for layer in self.viewer.layers:
            if (caption := name_overlay_of(layer)) is not None and not caption.visible:
                self._overrides.set(caption, visible=True, font_size=6)
        # From the top of the layer list: a geometry beside its texture, two models to a row.
        grid = grid_of(self.viewer)
        self._overrides.set(grid, stride=-1, shape=(-1, 4))
        grid.enabled = True
        self.viewer.reset_view()
        self.form.show_estimates(outcomes[0].settings)
        report = (
            f"{len(outcomes)} models at a texture amount of "
            f"{number_text(outcomes[0].settings['texture_rms'])}. The grid button under the layer "
            "list goes back to one view."
        )
        is_whole = all(outcome.status == "converged" for outcome in outcomes)
        self.bar.say(report, "info" if is_whole else "warning")


def _run_models(task: Task, job: Job) -> tuple[list[Outcome], list[LayerData]]:
    if task.is_large:
        raise ValueError("This image is too large for all five. Turn on Preview for a region.")
    models = task.tool.parameters["model"].choices
    # The chosen model goes first: it turns a weight, or Auto, into the size that all then share.
    order = sorted(models, key=lambda model: model != task.options["model"])
    outcomes: dict[str, Outcome] = {}

    for model in order:
        report = as_one_of(job, spell(model), len(outcomes), len(models))
        try:
            outcomes[model] = outcome = task.using(model=model).run(report)
        except CancelledError:
            if not outcomes:
                raise
        if job.cancelled:
            break
        if len(outcomes) == 1:
            size = float(np.sqrt(np.nanmean(np.square(outcome.images["texture"], dtype=float))))
            amount = outcome.settings.get("texture_rms") or size
            outcome.settings["texture_rms"] = amount
            task = task.using(weight=None, texture_rms=amount)
            task = task.using(solver="auto") if "solver" in task.options else task

    layers: list[LayerData] = []
    for model in reversed([model for model in models if model in outcomes]):
        made = result_layers(task, outcomes[model], spell(model))
        reach = 3 * outcomes[order[0]].settings["texture_rms"] or 1
        for _, options, _ in made[: len(made) // 2]:  # The texture, in each channel.
            options["contrast_limits"] = -reach, reach
        for _, options, _ in made:
            options["name"] = options["name"].removeprefix(f"{task.source.name} ")
        layers += made
    return list(outcomes.values()), layers

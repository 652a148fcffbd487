"""The Sweep tab: a range of weights as one stack, beside a plot of their scores."""

import math
from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtWidgets import QDoubleSpinBox, QHBoxLayout, QLabel, QSpinBox, QWidget

from napari_proximal._core import Array, check_memory
from napari_proximal._running import Sweep, sweep
from napari_proximal.gui._frame._form import number_text
from napari_proximal.gui._frame._preview import RegionPreview
from napari_proximal.gui._frame._reference import Reference, ReferenceInput
from napari_proximal.gui._frame._task import Task
from napari_proximal.gui._frame._tool_widget import ToolWidget
from napari_proximal.gui._layers import LayerData, LayerRecord, Overrides, stacked
from napari_proximal.gui._parts import Job, Plot, button, vertical, wrapped
from napari_proximal.gui._versions import camera_of


def _sweep_into_stack(
    task: Task, factors: Array, reference: Reference | None, job: Job
) -> tuple[Sweep, LayerData]:
    source = task.source
    if task.is_large:
        raise ValueError("This image is too large to sweep whole. Turn on Preview for a region.")
    count = math.prod(source.shape) * source.channels * len(factors)
    check_memory(f"A sweep of “{source.name}”", 8 * count, "Turn on Preview for a region.")
    swept, images = sweep(task.plan, factors, job, None if reference is None else reference.psnr)
    shown = source.fitted_to(images[len(images) // 2])  # One contrast for all.
    name, record = f"{source.name} sweep", LayerRecord(role="sweep", source=source.name)
    planes = [shown.picture(image, name, record=record) for image in images]
    return swept, stacked(planes, task.tool.parameters[swept.name].option.label)


class SweepTab(QWidget):
    """The range to sweep, the plot of scores, and the link from the plot to the stack's slider."""

    def __init__(
        self, widget: ToolWidget, reference: ReferenceInput, preview: RegionPreview
    ) -> None:
        super().__init__()
        self._widget, self._viewer = widget, widget.viewer
        self._reference, self._preview = reference, preview
        self.swept: Sweep | None = None
        self.layer: Any = None
        self.low, self.high, self.count = QDoubleSpinBox(), QDoubleSpinBox(), QSpinBox()
        for box, value, end in ((self.low, 0.25, "smallest"), (self.high, 4, "largest")):
            box.setRange(0.01, 100)
            box.setValue(value)
            box.setSingleStep(value / 5)
            box.setSuffix("×")
            box.setToolTip(wrapped(f"The {end} value to try, as a multiple of the current one."))
        self.count.setRange(2, 50)
        self.count.setValue(9)
        self.count.setSuffix(" runs")
        self.count.setToolTip("How many values to try.")
        self.start = button(
            "Sweep",
            "Run the whole range into one stack: on the preview's region if it is on, else on "
            "this plane. A star marks the best PSNR if there is a reference, and otherwise the "
            "least error as estimated from the noise, which takes each run twice.",
            self._start,
        )
        self.use = button("Use this value", "Set the control to the run on display.", self._use)
        self.reading = QLabel()
        self.plot = Plot(widget, "Weight", "Score", log_x=True)
        self.plot.toolbar.insertWidget(0, self.use)
        self.plot.toolbar.insertWidget(1, self.reading)
        self._marker = pg.PlotDataItem(symbol="o", symbolSize=15, symbolBrush=None)
        self._marker.setZValue(-1)
        self.plot.item.addItem(self._marker)
        self._star = pg.PlotDataItem(symbol="star", symbolSize=16, symbolPen=None)
        self._star.setZValue(1)
        self.plot.item.addItem(self._star)
        self._star.sigPointsClicked.connect(self._go_to_best)
        controls = QHBoxLayout()
        for number in (self.low, self.high, self.count):
            number.setButtonSymbols(QSpinBox.ButtonSymbols.NoButtons)
            number.setStyleSheet("min-width: 40px; padding: 1px 2px")
        for control in (self.low, QLabel("to"), self.high, self.count, self.start):
            controls.addWidget(control, 0 if isinstance(control, QLabel) else 1)
        vertical(self, controls, self.plot, top=4)
        self.plot.clicked.connect(self._go_to)
        widget.worker.busy_changed.connect(self.start.setDisabled)
        widget.theme_changed.connect(self._follow_slider)
        widget.listen(self._viewer.dims.events.point, self._follow_slider)
        widget.listen(self._viewer.layers.events.removed, self._notice_removal)
        self._follow_slider()

    @property
    def index(self) -> int:
        """The run that the viewer's slider is on."""
        position = self._viewer.dims.point[-self.layer.ndim]
        return int(np.clip(round(position), 0, len(self.layer.data) - 1))

    def _start(self) -> None:
        widget = self._widget
        with widget.bar.reporting():
            low, high = self.low.value(), self.high.value()
            if low >= high:
                raise ValueError("The sweep must go from a smaller multiple to a larger one.")
            factors = np.geomspace(low, high, self.count.value()).round(12)
            task = widget.task(one_plane=True)
            read_reference = self._reference.reader(task)
            window = self._preview.window(task)
            self._preview.stop()

            def work(job: Job) -> tuple[Sweep, LayerData]:
                part = task.surveyed(job).crop(window)
                return _sweep_into_stack(part, factors, read_reference(part.source), job)

            widget.worker.start(work, partial(self._show, widget.origin()))

    def _show(self, origin: Any, made: tuple[Sweep, LayerData]) -> None:
        swept, stack = made
        self.layer, camera, view = None, camera_of(self._viewer), Overrides()
        view.remember(camera, "zoom", "center")  # napari resets the view for a new axis.
        self.swept, self.layer = swept, self._widget.add_layers([stack], origin)[0]
        view.restore()
        label = self._widget.tool.parameters[swept.name].option.label
        self.plot.clear()
        best, scores = swept.best, swept.scores
        if best is None:
            self.plot.set_axes("Residual (RMS)", "Roughness (TV)", log_x=True, log_y=True)
            self.plot.set_curve("L-curve", scores[:, 0], scores[:, 1], points=True)
            report = (
                "No value is recommended here. Judge by eye: move the slider, or click a point."
            )
        else:
            value = number_text(swept.values[best])
            if swept.measure == "PSNR":
                self.plot.set_axes(label, "PSNR (dB)", log_x=True)
                report = f"Best PSNR: {scores[best]:.2f} dB at {value}."
            else:  # An error in the noise's level shifts all the estimates alike.
                scores = 100 * (scores - scores[best])
                self.plot.set_axes(label, "Extra error (%)", log_x=True)
                report = f"Recommended: {label.lower()} {value}, with the least estimated error."
            self.plot.set_curve(swept.measure, swept.values, scores, points=True)
            if best in (0, len(scores) - 1):
                report += f" It is the {'largest' if best else 'smallest'} tried: sweep further."
        self.plot.item.enableAutoRange()
        self._go_to("", len(scores) // 2 if best is None else best)
        self._viewer.dims.last_used = self._viewer.dims.ndim - self.layer.ndim
        if swept.unfinished:
            report += f" {swept.unfinished} of the runs did not finish."
        self._widget.bar.say(report, "warning" if swept.unfinished else "info")

    def _go_to(self, _: str, index: int) -> None:
        if self.layer is not None:
            self._viewer.dims.set_point(self._viewer.dims.ndim - self.layer.ndim, index)
            self._follow_slider()

    def _go_to_best(self, *_: Any) -> None:
        if self.swept is not None and self.swept.best is not None:
            self._go_to("", self.swept.best)

    def _follow_slider(self, _: Any = None) -> None:
        is_shown = self.layer is not None and self._viewer.dims.ndim >= self.layer.ndim
        self.use.setEnabled(is_shown)
        if not is_shown or self.swept is None:
            self._marker.setData([], [])
            self._star.setData([], [])
            self.reading.setText("")
            return
        x, y = next(iter(self.plot.curves.values()))
        pen = pg.mkPen(self._widget.colours.text, width=2)
        self._marker.setData([x[self.index]], [y[self.index]], symbolPen=pen)
        best = [] if self.swept.best is None else [self.swept.best]
        self._star.setData(x[best], y[best], symbolBrush=self._widget.colours.curves[1])
        label = self._widget.tool.parameters[self.swept.name].option.label
        self.reading.setText(f"{label} {number_text(self.swept.values[self.index])}")

    def _use(self) -> None:
        if self.swept is not None and self.layer is not None:
            ((name, value),) = self.swept.choices[self.index].items()
            self._widget.form.set_values({name: float(f"{value:.6g}")})
            label = self._widget.tool.parameters[name].option.label
            self._widget.bar.say(f"{label} is now {number_text(value)}. Press Run.")

    def _notice_removal(self, event: Any) -> None:
        if event.value is self.layer:
            self.layer = self.swept = None
            self.plot.clear()
            self._follow_slider()

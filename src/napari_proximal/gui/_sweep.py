"""Running a range of weights into one stack, beside a plot of their scores."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtWidgets import QDoubleSpinBox, QHBoxLayout, QLabel, QSpinBox, QVBoxLayout, QWidget

from napari_proximal._core.progress import CancelledError, Progress
from napari_proximal._core.types import Array
from napari_proximal.gui._controls import number_text
from napari_proximal.gui._layers import stacked
from napari_proximal.gui._panel import button, wrapped
from napari_proximal.gui._plot import Plot
from napari_proximal.gui._reference import Reference
from napari_proximal.gui._residual import residual
from napari_proximal.gui._source import LayerData, Source, as_floats
from napari_proximal.gui._task import Outcome, Task, check_memory
from napari_proximal.gui._worker import Job

if TYPE_CHECKING:
    from napari_proximal.gui._solver_widget import SolverWidget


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


def _swept_option(first: Outcome) -> str:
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
    check_memory(source, copies=2 * len(factors))
    reference, runs = read_reference(source), dict[float, Outcome]()

    def report(progress: Progress) -> bool:
        stage = f"Run {min(len(runs) + 1, len(factors))} of {len(factors)}"
        return job(
            replace(progress, stage=stage, fraction=(len(runs) + progress.fraction) / len(factors))
        )

    first = task.run(report)
    if reference is not None and not reference.fits(first.main):
        raise ValueError(reference.mismatch(first.main))
    name, settled = _swept_option(first), task.given_settings(first.settings)
    # The weight, the texture's size and the radius each follow from the one that is swept.
    settled = settled.using(
        **{k: None for k in ("weight", "texture_rms", "radius") if k in task.options}
    )
    try:
        for side in (factors[factors >= 1], factors[factors < 1][::-1]):
            previous = first
            for factor in side.tolist():
                if factor != 1:
                    if job.cancelled:
                        raise CancelledError
                    step = settled.using(**{name: first.settings[name] * factor})
                    previous = step.run(report, previous.main)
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
            np.sqrt(np.nanmean(np.square(residual(task, run), dtype=np.float64))),
            _roughness(run.main, len(source.shape)),
        )
        for _, run in done
    ]
    label = task.tool.parameters[name].option.label
    metadata = {"role": "sweep", "source": source.name, "sweep": {name: values}}
    planes = [source.image(run.main, f"{source.name} sweep", metadata=metadata) for _, run in done]
    unfinished = len(factors) - sum(run.status == "converged" for _, run in done)
    return Swept(name, values, choices, np.array(scores), stacked(planes, label), unfinished)


class Sweep(QWidget):
    """The range to sweep, the plot of scores, and the link from the plot to the stack's slider."""

    def __init__(self, widget: "SolverWidget") -> None:
        super().__init__()
        self._widget, self._viewer = widget, widget.viewer
        self.swept: Swept | None = None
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
            "this plane. With a reference the plot shows PSNR. Otherwise it shows the L-curve, "
            "whose corner is a good choice.",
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
        controls = QHBoxLayout()
        for number in (self.low, self.high, self.count):
            number.setButtonSymbols(QSpinBox.ButtonSymbols.NoButtons)
            number.setStyleSheet("min-width: 40px; padding: 1px 2px")
        for control in (self.low, QLabel("to"), self.high, self.count, self.start):
            controls.addWidget(control, 0 if isinstance(control, QLabel) else 1)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 4, 0, 0)
        layout.setSpacing(4)
        layout.addLayout(controls)
        layout.addWidget(self.plot)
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
            read_reference = widget.reference.reader(task, widget.image.stack.currentData())
            task = task.crop(widget.preview.window(task))
            widget.preview.stop()
            work = partial(sweep, task, factors, read_reference)
            widget.worker.start(work, partial(self._show, widget.origin()))

    def _show(self, origin: Any, swept: Swept) -> None:
        self.layer = None
        self.swept, self.layer = swept, self._widget.add_layers([swept.layer_data], origin)[0]
        label = self._widget.tool.parameters[swept.name].option.label
        self.plot.clear()
        if swept.has_psnr:
            self.plot.set_axes(label, "PSNR (dB)", log_x=True)
            self.plot.set_curve("PSNR", swept.values, swept.scores, points=True)
            best = int(np.argmax(np.nan_to_num(swept.scores, nan=-np.inf)))
            report = f"Best PSNR: {swept.scores[best]:.2f} dB at {number_text(swept.values[best])}."
        else:
            self.plot.set_axes("Residual (RMS)", "Roughness (TV)", log_x=True, log_y=True)
            self.plot.set_curve("L-curve", swept.scores[:, 0], swept.scores[:, 1], points=True)
            best, report = (
                len(swept.values) // 2,
                "Move the slider under the image, or click a point.",
            )
        self.plot.item.enableAutoRange()
        self._go_to("", best)
        self._viewer.dims.last_used = self._viewer.dims.ndim - self.layer.ndim
        if swept.unfinished:
            report += f" {swept.unfinished} of the runs did not finish."
        self._widget.bar.say(report, "warning" if swept.unfinished else "info")

    def _go_to(self, _: str, index: int) -> None:
        if self.layer is not None:
            self._viewer.dims.set_point(self._viewer.dims.ndim - self.layer.ndim, index)
            self._follow_slider()

    def _follow_slider(self, _: Any = None) -> None:
        is_shown = self.layer is not None and self._viewer.dims.ndim >= self.layer.ndim
        self.use.setEnabled(is_shown)
        if not is_shown or self.swept is None:
            self._marker.setData([], [])
            self.reading.setText("")
            return
        x, y = next(iter(self.plot.curves.values()))
        pen = pg.mkPen(self._widget.colours.text, width=2)
        self._marker.setData([x[self.index]], [y[self.index]], symbolPen=pen)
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

"""The one frame around every tool: inputs, options, Run, and the result."""

import weakref
from collections.abc import Mapping
from functools import partial
from time import perf_counter
from typing import Any, ClassVar

from napari.layers import Image, Points
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QFormLayout, QWidget

from napari_proximal._catalog import find_tool
from napari_proximal._core import Parameter
from napari_proximal._running import Outcome
from napari_proximal.gui._frame._advice import Advice
from napari_proximal.gui._frame._form import Form
from napari_proximal.gui._frame._inputs import ImageInput, Input, LayerInput
from napari_proximal.gui._frame._psf_picker import PsfPicker
from napari_proximal.gui._frame._recipes import RecipeButton
from napari_proximal.gui._frame._result_panel import ResultPanel
from napari_proximal.gui._frame._results import (
    result_layers,
    run_summary,
)
from napari_proximal.gui._frame._task import Task
from napari_proximal.gui._layers import VOLUMES, LayerData, Stack, path_of
from napari_proximal.gui._parts import (
    Job,
    Note,
    add_row,
    form_layout,
    warm_up_tool,
)


class ToolWidget(ResultPanel):
    """The controls that a tool's description calls for. Run adds the result as new layers."""

    data_changed = Signal()

    tool_name: ClassVar[str]
    suffix: ClassVar[str] = ""  # What a result's name adds to its source's.
    image_label: ClassVar[str] = "Image"
    hint: ClassVar[str] = ""
    stacks: ClassVar[tuple[Stack, ...]] = ("plane", "planes", "volume", "one volume", "bands")
    skipped: ClassVar[tuple[str, ...]] = ()
    promoted: ClassVar[tuple[str, ...]] = ()
    spoilt_by: ClassVar[tuple[str, ...]] = ()  # Tools whose results are not offered unasked.

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.tool = find_tool(self.tool_name)
        self.form = Form(self.tool, self.skipped, self.promoted)
        self.advice = Advice(self.bar, self.form)
        self.page = f"{self.tool_name}.md"
        top = QWidget()
        self.rows = form_layout(top)
        about = self.hint or self.tool.summary
        self._welcome = Note(
            f"{about} Open an image, or try File > Open Sample > Proximal.", faint=True
        )
        for widget in (self._welcome, top, self.form.basic, self.form.advanced):
            self.body.addWidget(widget)
        self.inputs: dict[str, Input] = {}
        stacks = tuple(stack for stack in self.stacks if stack not in VOLUMES or self.tool.volumes)
        self.image = ImageInput(
            self, self.rows, self.image_label, self.problem_names(), stacks, self.spoilt_by
        )
        for parameter in list(self.tool.parameters.values())[1:]:
            if parameter.option.role and not parameter.option.transient:
                self.add_input(parameter)
        self.image.choice.changed.connect(self.data_changed)
        self.image.stack.currentIndexChanged.connect(self.data_changed)
        self.image.channels.toggled.connect(self.data_changed)
        self.data_changed.connect(self._forget_last_run)
        for emitter in (self.viewer.layers.events.inserted, self.viewer.layers.events.removed):
            self.listen(emitter, self._show_welcome)
        self._show_welcome()
        self.recipes = RecipeButton(
            self, self.tool, self.settings, self.set_settings, self.files, self.image.stack
        )
        self.add_actions(self.recipes)
        warm_up_tool(self.tool)

    def problem_names(self) -> tuple[str, ...]:
        """The tools that this widget may call."""
        return (self.tool_name,)

    def problem_name(self) -> str:
        """The tool that Run would call now."""
        return self.tool_name

    def add_input(self, parameter: Parameter) -> None:
        """Add the control of a data argument other than the first."""
        option = parameter.option
        rows: QFormLayout = self.form.advanced.rows if option.advanced else self.rows
        control: Any
        if option.role == "psf":
            at, estimates = -1, self.estimates(parameter)
            none = "Estimate" if estimates else "None"
            control = PsfPicker(self, self.image.choice, none, estimates)
            tooltip = "The blur, as the image of a point of light. Sizes are in pixels."
            if not estimates:  # It is then an ordinary option, and goes among the others.
                names = list(self.tool.parameters)
                earlier = [self.form.controls.get(n) for n in names[: names.index(parameter.name)]]
                rows = self.form.rows
                at = sum(c is not None and rows.indexOf(c.native) >= 0 for c in earlier)
            control.add_to(rows, option.label, tooltip, at)
        else:
            control = LayerInput(self, parameter, self.image)
            add_row(rows, option.label, control.widget, option.help)
        self.inputs[parameter.name] = control
        control.changed.connect(self.data_changed)

    def estimates(self, parameter: Parameter) -> bool:
        """Whether a data argument that is left out is found by the run."""
        return any(output.name == parameter.name for output in self.tool.outputs)

    def task(self, one_plane: bool = False) -> Task:
        """What Run would do now. `one_plane` narrows a stack to the plane on display."""
        source, options = self.image.source(one_plane), self.form.values()
        if source.ndim == 3 and source.stack != "frames" and options.get("spacing", ()) is None:
            options["spacing"] = source.spacing[-3:]
        readers = {name: control.reader(source) for name, control in self.inputs.items()}
        return Task(self.tool, source, options, readers)

    def settings(self) -> dict[str, Any]:
        """Every argument but the image itself, as a recipe holds them."""
        if self.image.layer is None:
            psfs = {k: c for k, c in self.inputs.items() if isinstance(c, PsfPicker)}
            return self.form.values() | {k: picker.value() for k, picker in psfs.items()}
        return self.task(one_plane=True).settings()

    def set_settings(self, settings: Mapping[str, Any]) -> None:
        self.form.set_values(settings)
        for name, control in self.inputs.items():
            if name in settings:
                control.set(settings[name])

    def files(self) -> dict[str, str]:
        """The file behind each data argument that has one."""
        paths = {name: control.file() for name, control in self.inputs.items()}
        paths[self.tool.inputs[0].name] = self.image.layer and path_of(self.image.layer)
        return {name: path for name, path in paths.items() if path}

    def origin(self) -> Any:
        """A weak reference to the layer that results will come from."""
        return None if self.image.layer is None else weakref.ref(self.image.layer)

    def _show_welcome(self, _: Any = None) -> None:
        self._welcome.setVisible(
            not any(isinstance(layer, Image | Points) for layer in self.viewer.layers)
        )

    def _forget_last_run(self) -> None:
        self.form.show_estimates({})
        if self.bar.note.kind == "error":
            self.bar.say("")

    def run(self) -> None:
        with self.bar.reporting():
            task = self.task()
            self.worker.start(partial(self._work, task), partial(self.deliver, self.origin()))

    def layers_for(self, task: Task, outcome: Outcome) -> list[LayerData]:
        """The layers that show an outcome, the main one last. Called in the worker's thread."""
        return result_layers(task, outcome, self.suffix)

    def deliver(
        self, origin: Any, made: tuple[Outcome, list[LayerData], str], draft: Any = None
    ) -> list[Any]:
        outcome, layers, report = made
        added = self.add_layers(layers, origin, draft)
        self.form.show_estimates(outcome.settings)
        self.bar.say(report, "info" if outcome.is_plain_success else "warning")
        return added

    def _work(self, task: Task, job: Job) -> tuple[Outcome, list[LayerData], str]:
        began = perf_counter()
        outcome = task.run(job)
        report = run_summary(task, outcome, perf_counter() - began)
        return outcome, self.layers_for(task, outcome), report

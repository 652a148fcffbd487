"""Restore: what is wrong with an image, and one button that mends it."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from time import perf_counter
from typing import Any

from napari.layers import Image
from qtpy.QtWidgets import QWidget

from napari_proximal._catalog import find_tool
from napari_proximal._core import Progress, Remarks, with_remarks
from napari_proximal._running import (
    CLEAN,
    Diagnosis,
    Finding,
    Outcome,
    as_one_of,
    diagnose_raster,
    show_one_place,
)
from napari_proximal.gui._frame import (
    Advice,
    ImageInput,
    ResultPanel,
    StepsButton,
    Task,
    ToolWidget,
    result_layers,
    run_summary,
)
from napari_proximal.gui._layers import (
    LayerData,
    LayerRecord,
    Source,
    channels_of,
    read_image,
    read_plane,
    record_of,
    role_of,
    stack_choices,
)
from napari_proximal.gui._parts import (
    COMPILING,
    Job,
    Note,
    Worker,
    bring_up,
    button,
    check_box,
    compiler,
    delayed,
    form_layout,
    plain_slot,
    row,
    vertical,
    warm_up_tool,
)
from napari_proximal.gui._tools._basic import Denoise, Dequantize, from_jpeg_file
from napari_proximal.gui._tools._deblur import Deblur
from napari_proximal.gui._tools._destripe import Destripe
from napari_proximal.gui._tools._inpaint import Inpaint
from napari_proximal.io import Chain, Recipe

# The widget of each tool, by its name in the Plugins menu.
_WIDGETS: dict[str, tuple[str, type[ToolWidget]]] = {
    "dequantize": ("Remove JPEG artefacts", Dequantize),
    "inpaint": ("Inpaint", Inpaint),
    "denoise": ("Denoise", Denoise),
    "destripe": ("Destripe", Destripe),
    "deblur": ("Deblur", Deblur),
}
_WELCOME = "Open an image, or try File > Open Sample > Proximal."


class FindingRow(QWidget):
    """A tick box, the finding in words, and a button to the tool that mends it."""

    def __init__(self, finding: Finding) -> None:
        super().__init__()
        self.finding, self.is_wanted = finding, finding.step is not None
        self.box = check_box(finding.kind.capitalize(), "Untick to leave this as it is.")
        self.box.clicked.connect(self._want)
        self.open = button("Adjust…", "Open this step in its own tool, with all its options.")
        head: Any = row(self.box, self.open)
        head.layout().setStretch(0, 1)
        text = Note(finding.sentence, faint=True)
        text.setIndent(22)
        vertical(self, head, text, top=4).setSpacing(0)

    def _want(self, is_ticked: bool) -> None:
        self.is_wanted = is_ticked


@dataclass
class _Mending:
    """A chain on its way, and what its finished steps said."""

    menders: dict[str, Recipe]
    source: Source
    origin: "weakref.ref[Any]"
    began: float = field(default_factory=perf_counter)
    remarks: Remarks = field(default_factory=Remarks)
    # The layer that each step began from.
    inputs: "list[weakref.ref[Any]]" = field(default_factory=list)

    @property
    def steps(self) -> list[Recipe]:
        return list(dict.fromkeys(self.menders.values()))


class _StepAdvice(Advice):
    """Each button opens the last step that gave a warning in its own tool, and runs it there."""

    def __init__(self, panel: "Restore") -> None:
        super().__init__(panel.bar)
        self._panel = panel
        self.about: tuple[str, Recipe] | None = None

    def labels(self) -> dict[str, str]:
        options = find_tool(self.about[1].tool).options if self.about else ()
        return {parameter.name: parameter.option.label for parameter in options}

    def follow(self, name: str, change: Callable[[Any], Any]) -> None:
        if self.about:
            self._panel.open_step(self.about[0]).advice.follow(name, change)


class Restore(ResultPanel):
    """The chosen image is examined unasked. Each step of Run adds its layers, as its tool would."""

    page = "restore.md"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.findings: Diagnosis | None = None
        self.rows: dict[str, FindingRow] = {}
        self._examined: tuple[Any, ...] | None = None
        self._mending: _Mending | None = None
        self._runs_when_examined = False
        self.examiner = Worker(self)
        self._stage, self._stage_timer = "", delayed(self, self._show_stage, 200)
        self.bar.run.setToolTip("Mend what is ticked. The result is a new layer.")
        top, self._list = QWidget(), QWidget()
        self.verdict, self.plan = Note(_WELCOME), Note()
        self.dates = button(
            "Two dates? Detect changes…", "The two images show one place.", self._compare_dates
        )
        self.advice = Note()
        self.optics = button(
            "Give the optics…", "Open Deblur on this stack.", partial(self.open_step, "blur")
        )
        self.dates.hide()
        self.optics.hide()
        self._lines = vertical(self._list)
        for widget in (
            top,
            self.verdict,
            self._list,
            self.plan,
            self.advice,
            self.optics,
            self.dates,
        ):
            self.body.addWidget(widget)
        self.image = ImageInput(self, form_layout(top), "Image", tuple(_WIDGETS), Denoise.stacks)
        self.recipes = StepsButton(self, self._chain_to_hand_over)
        self.add_actions(self.recipes)
        self.remedies = _StepAdvice(self)

        self._soon = delayed(self, self._examine_if_seen, 150)
        for changed in (
            self.image.choice.changed,
            self.image.stack.currentIndexChanged,
            self.image.channels.toggled,
            self.front_changed,
        ):
            changed.connect(self._examine_soon)
        self.listen(self.viewer.dims.events.point, self._examine_soon)
        self.examiner.progressed.connect(self._note_stage)
        self.examiner.failed.connect(self._show_failure)
        self.worker.busy_changed.connect(top.setDisabled)
        self.worker.busy_changed.connect(self._list.setDisabled)
        self._examine_soon()
        warm_up_tool(find_tool("denoise"))

    # Examining.

    def examine(self) -> None:
        """Look at the chosen image, unless that has been done."""
        layer = self.image.layer
        source = None if layer is None else self.image.source()
        subject = None
        if source is not None:
            subject = id(layer), id(source.data), source.window, source.stack, source.channels
        if subject == self._examined:
            return
        self._examined, self._mending = subject, None
        self.examiner.drop()
        self._show_findings((None, False))
        if source is not None:
            work = partial(_examined, source, _dates_in(self.viewer))
            self.examiner.start(work, self._show_findings)
            self._note_stage(Progress(stage="Looking"))

    def _examine_soon(self, _: Any = None) -> None:
        self._soon.start()

    def _examine_if_seen(self) -> None:
        if self.is_in_front and not self.is_closed and not self.worker.busy:
            self.examine()

    def _note_stage(self, progress: Progress) -> None:
        self._stage = progress.stage
        self._show_stage()

    def _show_stage(self) -> None:
        if self.examiner.busy:
            self.verdict.say(COMPILING if compiler().is_busy else f"{self._stage}…")
            self._stage_timer.start()

    def _show_failure(self, text: str) -> None:
        self._examined, self._runs_when_examined = None, False
        self.verdict.fail(text)
        self.bar.say("")

    def _show_findings(self, found: tuple[Diagnosis | None, bool]) -> None:
        self.findings, are_dates = found
        self.dates.setVisible(are_dates)
        self.advice.say("" if self.findings is None else self.findings.advice)
        self.optics.setVisible(bool(self.advice.text()))
        for old in self.rows.values():
            old.hide()
            old.deleteLater()
        self.rows = {finding.kind: FindingRow(finding) for finding in self.findings or ()}
        for kind, line in self.rows.items():
            line.box.clicked.connect(self._show_plan)
            line.open.clicked.connect(plain_slot(self.open_step, kind))
            self._lines.addWidget(line)
        if self.findings is None:
            self.verdict.say(_WELCOME)
        else:
            self.verdict.say(CLEAN if self.findings.is_clean else "Found:")
        self._show_plan()
        waits, self._runs_when_examined = self._runs_when_examined, False
        if waits and self.findings is not None:
            self.run()
        else:
            self.bar.say("")

    # Planning.

    def chain(self) -> Chain:
        """What Run would do now."""
        return Chain(list(dict.fromkeys(self._menders().values())))

    def _menders(self) -> dict[str, Recipe]:
        skipped = [kind for kind, line in self.rows.items() if not line.is_wanted]
        return self.findings.menders(skipped) if self.findings else {}

    def _show_plan(self, _: Any = None) -> None:
        menders = self._menders()
        for kind, line in self.rows.items():
            is_implied = kind == "noise" and "blur" in menders  # A deconvolution always denoises.
            line.box.setChecked(line.is_wanted or is_implied)
            line.box.setEnabled(line.finding.step is not None and not is_implied)
            line.open.setVisible(line.finding.step is not None or kind == "blur")
        names = []
        for step in dict.fromkeys(menders.values()):
            kinds = [kind for kind, mender in menders.items() if mender is step]
            name, is_plain = _WIDGETS[step.tool][0], len(kinds) == 1 and kinds != ["hot pixels"]
            names.append(name if is_plain else f"{name} (for {' and '.join(kinds)})")
        self.plan.say(f"Run does: {', then '.join(names)}." if names else "")

    def _chain_to_hand_over(self) -> Chain:
        if not (chain := self.chain()):
            raise ValueError("There is no step to run. Choose an image that needs mending.")
        return chain

    def open_step(self, kind: str) -> Any:
        """Show the step for a finding in its own tool, on the layer that Run gave it."""
        own_step = self.rows[kind].finding.step if kind in self.rows else None
        step = self._menders().get(kind) or own_step or Recipe("deblur", {}, "volume")
        layer = self.image.layer
        if (last := self._mending) is not None:
            given = zip(last.steps, last.inputs, strict=False)
            own = next((made() for one, made in given if one is last.menders.get(kind)), None)
            layer = own if own is not None and own in self.viewer.layers else layer
        widget = bring_up(self.viewer, *_WIDGETS[step.tool])
        widget.image.choice.layer = layer
        with widget.bar.reporting():
            widget.recipes.take(step)
        return widget

    def _compare_dates(self) -> None:
        from napari_proximal.gui._review import DetectChanges

        bring_up(self.viewer, "Detect changes", DetectChanges)

    # Mending.

    def run(self) -> None:
        with self.bar.reporting():
            source = self.image.source()
            self.examine()
            if self.findings is None:
                self._runs_when_examined = True
                self.bar.say("It starts once the image is examined.")
            elif menders := self._menders():
                self._mending = _Mending(menders, source, weakref.ref(self.image.layer))
                self._start(self._mending, self.image.layer, source)
            elif self.findings.chain():
                self.bar.say("Nothing is ticked.")
            elif self.findings.is_clean:
                self.bar.say("There is nothing to mend.")
            else:  # A microscope's blur, of which the file leaves something out.
                self.open_step("blur")

    def _start(self, mending: _Mending, layer: Any, source: Source) -> None:
        number = len(mending.inputs)
        mending.inputs.append(weakref.ref(layer))
        task = _task(mending.steps[number], source, layer)
        self.worker.start(
            partial(_work, mending, number, task), partial(self._deliver, mending, task)
        )

    def _deliver(
        self, mending: _Mending, task: Task, made: tuple[Outcome, list[LayerData]]
    ) -> None:
        outcome, layers = made
        if not outcome.is_plain_success:
            step = mending.steps[len(mending.inputs) - 1]
            self.remedies.about = next(one for one in mending.menders.items() if one[1] is step)
        if len(mending.inputs) > 1 and (earlier := mending.inputs[-1]()) is not None:
            for layer in channels_of(earlier, self.viewer):
                layer.visible = False
        layer = self.add_layers(layers, mending.origin)[-1]
        outcome = with_remarks(replace(outcome), mending.remarks)
        if outcome.status in ("cancelled", "diverged") or len(mending.inputs) == len(mending.steps):
            report = run_summary(task, outcome, perf_counter() - mending.began)
            self.bar.say(report, "info" if outcome.is_plain_success else "warning")
        else:
            mending.remarks = with_remarks(Remarks(), outcome)
            self._start(mending, layer, read_image(layer, self.viewer, mending.source.stack, True))


def _examined(source: Source, dates: list[Source], job: Job) -> tuple[Diagnosis, bool]:
    stack = "planes" if source.ndim == 2 else "frames" if source.stack == "frames" else "volume"
    return diagnose_raster(source.raster, job, stack), _show_one_place(dates)


def _task(step: Recipe, source: Source, layer: Any) -> Task:
    tool, data = find_tool(step.tool), step.data()
    options = {p.name: step.settings.get(p.name, p.default) for p in tool.options}
    del options["channel_axis"]
    if step.stack == "planes" and source.ndim == 3:
        source = replace(source, stack="planes")
    elif step.stack == "volume":
        options["spacing"] = source.spacing[-3:]
    readers: dict[str, Any] = {name: lambda _, v=value: v for name, value in data.items()}
    task = Task(tool, source, options, readers)
    return from_jpeg_file(task, layer) if tool.inputs[0].option.role == "source" else task


def _work(mending: _Mending, number: int, task: Task, job: Job) -> tuple[Outcome, list[LayerData]]:
    title, widget = _WIDGETS[task.tool.name]
    outcome = task.run(as_one_of(job, f"{title}: {{}}", number, len(mending.steps)))
    suffix = widget.suffix
    if number == len(mending.steps) - 1:
        task, suffix = (
            replace(task, source=replace(task.source, name=mending.source.name)),
            "restored",
        )
    layers = result_layers(task, outcome, suffix)
    return outcome, [one for one in layers if not LayerRecord.read(one[1].get("metadata")).role]


def _dates_in(viewer: Any) -> list[Source]:
    """The images that the user opened, if there are two."""
    images = [layer for layer in viewer.layers if isinstance(layer, Image) and not role_of(layer)]
    opened = [
        layer for layer in images if not record_of(layer).steps and not record_of(layer).channel
    ]
    are_planes = all(stack_choices(layer)[0] in ("plane", "bands") for layer in opened)
    return (
        [read_plane(layer, viewer) for layer in opened] if len(opened) == 2 and are_planes else []
    )


def _show_one_place(dates: list[Source]) -> bool:
    return bool(dates) and show_one_place(*(replace(one.raster, name=one.name) for one in dates))


def are_two_dates(viewer: Any) -> bool:
    """Whether the viewer holds just two images, and they show one place."""
    return _show_one_place(_dates_in(viewer))

"""A preview of a small region, which follows the controls and the view."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtWidgets import QComboBox

from napari_proximal._running import Outcome
from napari_proximal.gui._frame._reference import Reference, ReferenceInput, Watcher
from napari_proximal.gui._frame._results import estimates
from napari_proximal.gui._frame._task import Task
from napari_proximal.gui._frame._tool_widget import ToolWidget
from napari_proximal.gui._layers import (
    Drawing,
    LayerData,
    Source,
    TemporaryLayer,
    Window,
    drawn_window,
    middle_of,
    visible_window,
)
from napari_proximal.gui._parts import Job, Owned, Worker, delayed, narrow
from napari_proximal.gui._versions import view_events

OFF, VISIBLE, DRAWN = range(3)
_LARGEST_SIDE = 512
_SMALLEST_SIDE = 96
# Solved but not shown, so that the region's edge is treated as it would be in the whole image.
_MARGIN = 24
_SAMPLED_SIDE = 1024
_SETTLE_MS = 120


def _padded(window: Window, size: tuple[int, ...]) -> Window:
    margins = [max(_MARGIN, (_SMALLEST_SIDE - part.stop + part.start) // 2) for part in window]
    # Starts are multiples of 8, where JPEG's blocks and the coarser wavelets start too.
    rows, columns = (
        slice(max(part.start - margin, 0) // 8 * 8, min(part.stop + margin, limit))
        for part, margin, limit in zip(window, margins, size, strict=True)
    )
    return rows, columns


@dataclass
class _Cache:
    """What one preview leaves to the next. Jobs run one at a time, and only they touch it."""

    options: Any = None
    estimated: dict[str, Any] = field(default_factory=dict)
    surveyed: Any = None
    window: Any = None
    start: Any = None

    def as_on_whole(self, task: Task, job: Job) -> Task:
        """Give `task` the estimates that Run would make, so that a region shows what it will."""
        if task.tool.estimate is None or "smoothing" not in task.options:
            return task
        plain = task.using(smoothing=1.0)
        if plain.options != self.options:
            rows, columns = task.source.shape[-2:]
            self.surveyed = plain.surveyed(job)
            sample = self.surveyed.crop(
                middle_of((slice(0, rows), slice(0, columns)), _SAMPLED_SIDE)
            )
            self.estimated = task.tool.estimated(**sample.arguments())
            self.options = plain.options
        weight, smoothing = self.estimated["weight"], task.options["smoothing"]
        if task.options["weight"] is None and weight is not None:
            weight *= smoothing
        # A radius grows with the number of pixels, so the region needs its own.
        own = {"weight": weight, "smoothing": smoothing, "radius": task.options["radius"]}
        return self.surveyed.given_settings(self.estimated | own)


def _solve(
    task: Task,
    window: Window,
    read_reference: Callable[[Source], Reference | None],
    cache: _Cache,
    job: Job,
) -> tuple[Outcome, LayerData, str]:
    padded = _padded(window, task.source.shape[-2:]) if task.can_crop else window
    solved = cache.as_on_whole(task, job).crop(padded)
    outcome = solved.run(job, cache.start if cache.window == padded else None)
    if outcome.status != "diverged":
        cache.window, cache.start = padded, outcome.main

    shown, axes = task.crop(window), len(task.source.shape)
    image = outcome.main
    if task.can_crop:
        cuts = [slice(None)] * (axes - 2)
        for part, whole, size in zip(window, padded, image.shape[axes - 2 : axes], strict=True):
            ends = np.array([part.start, part.stop]) - whole.start
            cuts.append(slice(*np.round(ends * size / (whole.stop - whole.start)).astype(int)))
        image = image[tuple(cuts)]
    outcome = Outcome({"image": image}, outcome.settings, outcome.status)
    scores = Watcher(job, read_reference(shown.source)).report(shown, outcome)
    report = f"Preview. {estimates(task, outcome)} {scores}"
    return outcome, shown.source.fitted_to(image).picture(image, "Preview"), report


class RegionPreview(Owned):
    """Solves a region again whenever a control or the region changes. Stale runs are dropped."""

    help = (
        "Try the settings on a small part of the image. The preview follows every change, and "
        f"covers at most the middle {_LARGEST_SIDE}×{_LARGEST_SIDE} pixels of the region."
    )

    def __init__(self, widget: ToolWidget, reference: ReferenceInput) -> None:
        super().__init__(widget)
        self._widget, self._viewer, self._reference = widget, widget.viewer, reference
        self._cache = _Cache()
        self._window: Window | None = None
        self._part: tuple[slice, ...] = ()
        self.menu = narrow(QComboBox(), ["Off", "Visible region", "Drawn rectangle"])
        self.picture = TemporaryLayer(widget)
        self.rectangle = Drawing(widget, "Preview region", "add_rectangle")
        self.worker = Worker(self)
        self._timer = delayed(self, self._refresh, _SETTLE_MS)

        self.menu.currentIndexChanged.connect(self._switch)
        self.worker.failed.connect(widget.bar.fail)
        self.rectangle.drawn.connect(self._schedule)
        self.rectangle.dismissed.connect(self.stop)
        self.picture.dismissed.connect(self.stop)
        widget.closed.connect(self.stop)
        widget.form.changed.connect(self._schedule)
        reference.changed.connect(self._schedule)
        widget.data_changed.connect(self._start_afresh)
        for emitter in view_events(self._viewer):
            widget.listen(emitter, self._follow_view)
        widget.listen(self._viewer.dims.events.current_step, self._follow_plane)

    @property
    def is_on(self) -> bool:
        return self.menu.currentIndex() != OFF

    @property
    def is_settled(self) -> bool:
        """Whether the picture shows the controls as they are."""
        return not self._timer.isActive() and self.worker.idle

    def stop(self) -> None:
        self.menu.setCurrentIndex(OFF)

    def window(self, task: Task) -> Window:
        """The rows and columns that the preview covers."""
        if not task.can_crop or not self.is_on:
            return slice(0, task.source.shape[-2]), slice(0, task.source.shape[-1])
        if self.menu.currentIndex() == VISIBLE:
            return middle_of(visible_window(self._viewer, task.source), _LARGEST_SIDE)
        return middle_of(drawn_window(self.rectangle.layer, task.source), _LARGEST_SIDE)

    def _switch(self, mode: int) -> None:
        self.worker.drop()
        self._timer.stop()
        self._cache = _Cache()
        self.rectangle.remove()
        self.picture.remove()
        self._widget.bar.say("")
        if mode == VISIBLE:
            self._schedule()
        elif mode == DRAWN:
            try:
                self.rectangle.start(self._widget.task(one_plane=True).source)
                self._widget.bar.say("Draw a rectangle on the image.")
            except ValueError as error:
                self.stop()
                self._widget.bar.fail(str(error))

    def _schedule(self) -> None:
        # A timer that is left to run out keeps the preview coming while a slider is dragged.
        if self.is_on and not self._timer.isActive():
            self._timer.start()

    def _start_afresh(self) -> None:
        self._cache = _Cache()
        self._schedule()

    def _follow_view(self, _: Any = None) -> None:
        if self.menu.currentIndex() == VISIBLE:
            try:
                if self.window(self._widget.task(one_plane=True)) != self._window:
                    self._schedule()
            except ValueError:
                self._schedule()

    def _follow_plane(self, _: Any = None) -> None:
        image = self._widget.image
        if self.is_on and image.layer is not None and image.source(True).window != self._part:
            self._start_afresh()

    def _refresh(self) -> None:
        widget = self._widget
        if widget.worker.busy or (
            self.rectangle.layer is not None and not self.rectangle.layer.nshapes
        ):
            return
        self.worker.drop()
        try:
            task = widget.task(one_plane=True)
            self._part = task.source.window
            self._window = window = self.window(task)
            read_reference = self._reference.reader(task)
        except ValueError as error:
            self.picture.remove()
            widget.bar.fail(str(error))
            return
        if self.picture.layer is None:
            widget.bar.say("Preparing the preview…")
        self.worker.start(partial(_solve, task, window, read_reference, self._cache), self._show)

    def _show(self, made: tuple[Outcome, LayerData, str]) -> None:
        outcome, layer_data, report = made
        self.picture.show(layer_data)
        self.rectangle.bring_to_front()
        self._widget.form.show_estimates(outcome.settings)
        self._widget.bar.say(report)

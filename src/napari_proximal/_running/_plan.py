"""The one runner: a tool on each plane or volume of a stack, whole or in tiles."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_proximal._core import (
    Array,
    Callback,
    CancelledError,
    Progress,
    Remarks,
    Settings,
    Shape,
    Status,
    Tool,
    check_image,
    checkpoint,
    with_remarks,
)
from napari_proximal._running._memory import check_whole, is_large, stays_in_memory
from napari_proximal._running._outcome import Outcome, in_common, summarise, worst
from napari_proximal._running._scenes import process_scene
from napari_proximal._running._store import SceneStore
from napari_proximal.io import PathLike, with_nan


@dataclass(frozen=True, eq=False)
class Plan:
    """Calls of a tool: one for each place on the `outer` axes, on an image of spatial `size`.

    `arguments(place, lazy)` gives those of one call, with any channels on the last axis. If `lazy`,
    the image is to be read only as far as it is sliced. `tiling` has the `tile` and `scheduler`
    of `process_scene`, if they were asked for. Large results are kept in `folder`.
    """

    tool: Tool
    name: str
    outer: Shape
    size: Shape
    channels: int
    arguments: Callable[[Shape, bool], dict[str, Any]]
    tiling: dict[str, Any] = field(default_factory=dict)
    folder: PathLike | None = None

    @property
    def is_tiled(self) -> bool:
        return bool(self.tiling) or is_large(self.tool, self.size, self.channels)

    @property
    def middle(self) -> Shape:
        return tuple(size // 2 for size in self.outer)

    def using(self, **arguments: Any) -> "Plan":
        """With these arguments in place of each call's own."""
        return replace(self, arguments=lambda place, lazy: self.arguments(place, lazy) | arguments)

    def run(self, on_step: Callback, start: Any = None) -> Outcome:
        """The images are (*outer, *size, channels). `start` is an earlier one to go on from.

        After a cancel they are NaN where nothing was done.
        """
        return self._each(on_step) if self.outer else self._one((), on_step, start)

    def _one(self, place: Shape, on_step: Callback, start: Any = None) -> Outcome:
        tool = self.tool
        if self.is_tiled:
            arguments = self.arguments(place, True)
            where: dict[str, Any] = {**self.tiling, "folder": self.folder, "on_step": on_step}
            return Outcome.of(tool, process_scene(tool.name, **arguments, **where), arguments)
        check_whole(self.name, self.size, self.channels)
        arguments = self.arguments(place, False)
        watched = {"on_step": on_step, "start": start}
        watched = {name: value for name, value in watched.items() if name in tool.parameters}
        return Outcome.of(tool, tool.function(**arguments, **watched), arguments)

    def _each(self, on_step: Callback) -> Outcome:
        count, unit = math.prod(self.outer), "Plane" if len(self.size) == 2 else "Volume"
        stacks: dict[str, _Stack] = {}
        statuses: list[Status] = []
        remarks: list[Remarks] = []
        middle = None
        for number, place in enumerate(np.ndindex(self.outer)):
            title = f"{unit} {number + 1} of {count}"
            report = as_one_of(on_step, f"{title}: {{}}", number, count, previews=False)
            try:
                checkpoint(report, "Reading")
                outcome = self._one(place, report)
            except CancelledError:
                if not number:
                    raise
                statuses.append("cancelled")
                break
            except ValueError as error:
                raise ValueError(f"{title}: {error}") from error
            if not number:
                asked, settings, extras = outcome.asked, outcome.settings, outcome.extras
                stacks = {name: _Stack(self, image) for name, image in outcome.images.items()}
            for name, stack in stacks.items():
                stack.put(place, outcome.images[name])
            middle = outcome.settings if place == self.middle else middle
            settings = in_common(settings, outcome.settings)
            extras, asked = in_common(extras, outcome.extras), in_common(asked, outcome.asked)
            statuses.append(outcome.status)
            remarks.append(Remarks(notes=outcome.notes, warnings=outcome.warnings))
            if outcome.status == "cancelled":
                break
        # An estimate that differs between planes stays unset, so that the settings repeat the run.
        images = {name: stack.array() for name, stack in stacks.items()}
        settings = dict.fromkeys(outcome.settings) | asked | settings
        whole = Outcome(images, settings, worst(statuses), None, extras, asked, middle)
        return with_remarks(whole, summarise(remarks, unit))


class _Stack:
    """Room for one image from each call of a plan, in memory or on disk."""

    def __init__(self, plan: Plan, like: Any) -> None:
        self._axis = -1 if like.ndim > len(plan.size) else None
        self._room: Any
        if not plan.is_tiled and stays_in_memory(math.prod(plan.outer) * like.size):
            self._room = np.full(plan.outer + like.shape, np.nan, like.dtype)
        else:
            shape = (
                like.shape[-1] if self._axis else 1,
                *plan.outer,
                *like.shape[: len(plan.size)],
            )
            self._room = SceneStore(shape, like.dtype, plan.folder)

    def put(self, place: Shape, image: Any) -> None:
        image = np.ma.filled(image, np.nan) if np.ma.isMaskedArray(image) else image
        if isinstance(self._room, SceneStore):
            self._room.fill(place, np.moveaxis(image, -1, 0) if self._axis else image[None])
        else:
            self._room[place] = image

    def array(self) -> Any:
        return self._room.lazy(self._axis) if isinstance(self._room, SceneStore) else self._room


def as_one_of(
    on_step: Callback, stage: str, done: int, total: int, previews: bool = True
) -> Callback:
    """The `on_step` of one run among `total` that share a progress bar.

    A {} in `stage` stands for the run's own stage.
    """

    def report(progress: Progress) -> Any:
        own = progress.stage[:1].lower() + progress.stage[1:]
        shared: dict[str, Any] = {
            "stage": stage.replace("{}", own),
            "fraction": (done + progress.fraction) / total,
        }
        return on_step(replace(progress, **shared, preview=progress.preview if previews else None))

    return report


def residual_of(plan: Plan, outcome: Outcome) -> Array:
    """The data minus what the tool's forward model predicts from the result."""
    found = {name: value for name, value in outcome.extras.items() if name in plan.tool.parameters}
    parts = []
    for place in np.ndindex(plan.outer):
        image, given = with_nan(np.asanyarray(outcome.main[place])), plan.arguments(place, False)
        if np.isnan(image).all():
            parts.append(np.full(plan.size + image.shape[len(plan.size) :], np.nan, image.dtype))
        else:
            unset = {name: value for name, value in found.items() if given.get(name) is None}
            parts.append(_misfit(plan, image, given | unset))
    return np.reshape(parts, plan.outer + parts[0].shape)


def _misfit(plan: Plan, image: Array, given: Settings) -> Array:
    tool, result = plan.tool, check_image(image, given["channel_axis"])
    predicted = tool.forward(result.values, plan.size, given) if tool.forward else result.values
    data = given[tool.inputs[0].name]
    data = with_nan(data[0] if tool.inputs[0].option.role == "images" else data)
    misfit = data - result.arrange(predicted).reshape(data.shape)
    for parameter in tool.inputs:
        value: Any = given.get(parameter.name)
        if parameter.option.role == "mask" and value is not None:
            misfit[value] = np.nan
        elif parameter.option.role == "positions" and np.ndim(value) == 2:
            return _scattered(misfit, np.asarray(value), image.shape)
    return misfit


def _scattered(values: Array, positions: Array, shape: Shape) -> Array:
    image = np.full(shape, np.nan, np.float32)
    pixels = np.clip(np.rint(positions), 0, np.subtract(shape[:2], 1)).astype(int)
    image[tuple(pixels.T)] = values.reshape(len(values), *shape[2:])
    return image

"""One call of a tool on a layer, whole, plane by plane or tile by tile. Nothing here knows Qt."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import psutil

from napari_proximal._core import Callback, CancelledError, Progress, Status, Tool
from napari_proximal.gui._layers import Source, Window

# Gives one data argument of a tool, for a part of the source. It may be called in any thread.
Reader: TypeAlias = Callable[[Source], Any]

_WORST_FIRST: tuple[Status, ...] = ("cancelled", "diverged", "limit", "finished", "converged")


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a task gave. A tiled run's images are lists of lazy arrays, finest first."""

    images: dict[str, Any]
    settings: dict[str, Any]
    status: Status
    result: Any = None

    @property
    def main(self) -> Any:
        """The restored image, or the geometry."""
        return next(iter(self.images.values()))

    @property
    def is_tiled(self) -> bool:
        return isinstance(self.main, list)


@dataclass(frozen=True, eq=False)
class Task:
    """A tool, its options, and the way to read each of its data arguments.

    The first argument is the source's pixels, unless `readers` has it too.
    """

    tool: Tool
    source: Source
    options: dict[str, Any]
    readers: dict[str, Reader] = field(default_factory=dict)
    by_plane: bool = False
    can_crop: bool = True

    def crop(self, window: Window) -> "Task":
        return replace(self, source=self.source.crop(window))

    def using(self, **options: Any) -> "Task":
        return replace(self, options=self.options | options)

    def given_settings(self, settings: dict[str, Any]) -> "Task":
        """This task with the estimates of an earlier run, so that it makes none of its own."""
        return self.using(**{key: settings[key] for key in self.options if key in settings})

    @property
    def stack(self) -> str:
        """How the planes of a stack are taken, in a recipe's words."""
        if len(self.source.shape) > 2 and not self.by_plane:
            return "volume"
        return "planes" if self.source.band_axis is None else "bands"

    @property
    def is_large(self) -> bool:
        """Whether a plane is too large to be solved whole."""
        from napari_proximal._running import needs_tiling

        source = self.source
        if len(source.shape) > 2 and not self.by_plane:
            return False
        shape = source.shape[-2:] + (source.channels,) * (source.channel_axis is not None)
        return needs_tiling(shape, source.channel_axis, self.tool.name)

    def arguments(self, lazy: bool = False) -> dict[str, Any]:
        """Read everything that the tool is called with."""
        readers = {self.tool.inputs[0].name: Source.lazy if lazy else Source.array} | self.readers
        arguments = {name: read(self.source) for name, read in readers.items()}
        if "channel_axis" in self.tool.parameters:
            arguments["channel_axis"] = self.source.channel_axis
        return arguments | self.options

    def settings(self) -> dict[str, Any]:
        """Every argument but those that are the subject of the work, as a recipe holds them."""
        subjects = (self.tool.inputs[0].name, "positions")
        data = {k: read(self.source) for k, read in self.readers.items() if k not in subjects}
        return data | self.options | {"channel_axis": self.source.channel_axis}

    def run(self, on_step: Callback, start: Any = None) -> Outcome:
        """Call the tool. `start` is an earlier result of the same shape to go on from."""
        if self.by_plane:
            return self._run_planes(on_step)
        if self.is_large:
            return self._run_tiles(on_step)
        check_memory(self.source, copies=4)
        arguments = self.arguments()
        extras = {"on_step": on_step, "start": start}
        extras = {key: value for key, value in extras.items() if key in self.tool.parameters}
        return self._outcome(self.tool.function(**arguments, **extras), arguments)

    def _outcome(self, result: Any, arguments: dict[str, Any]) -> Outcome:
        parts = ("geometry", "texture") if hasattr(result, "texture") else ("image",)
        inputs = {p.name: arguments[p.name] for p in self.tool.inputs[1:] if p.name in arguments}
        inputs.pop("positions", None)  # Half of the data, rather than a setting.
        status: Status = result.history.status if hasattr(result, "history") else "converged"
        images = {part: getattr(result, part) for part in parts}
        return Outcome(images, inputs | result.settings, status, result)

    def _run_tiles(self, on_step: Callback) -> Outcome:
        from napari_proximal._running import process_scene, pyramid

        arguments = self.arguments(lazy=True)
        options = dict(arguments)
        inputs = [options.pop(p.name) for p in self.tool.inputs if p.name in options]
        result = process_scene(self.tool.name, *inputs, on_step=on_step, **options)
        outcome = self._outcome(result, arguments)
        return replace(outcome, images={k: pyramid(v) for k, v in outcome.images.items()})

    def _run_planes(self, on_step: Callback) -> Outcome:
        planes = list(self.source.planes())
        if not self.is_large:
            check_memory(self.source, copies=2)
        done: list[Outcome] = []

        def report(progress: Progress) -> Any:
            stage = f"Plane {len(done) + 1} of {len(planes)}: {progress.stage.lower()}"
            share = (len(done) + progress.fraction) / len(planes)
            return on_step(replace(progress, stage=stage, fraction=share, preview=None))

        for plane in planes:
            try:
                if report(Progress(stage="Reading")):
                    raise CancelledError
                done.append(replace(self, source=plane, by_plane=False).run(report))
            except CancelledError:
                if not done:
                    raise
                break
            except ValueError as error:
                raise ValueError(f"Plane {len(done) + 1}: {error}") from error
        statuses = [outcome.status for outcome in done]
        if len(done) < len(planes):
            statuses.append("cancelled")
        leading = self.source.shape[:-2]
        images = {part: _stack([o.images[part] for o in done], leading) for part in done[0].images}
        # An estimate that differs between planes stays unset, so that the settings repeat the run.
        settings = {
            key: value
            if all(np.array_equal(o.settings[key], value) for o in done)
            else self.options.get(key)
            for key, value in done[0].settings.items()
        }
        return Outcome(images, settings, min(statuses, key=_WORST_FIRST.index))


def as_one_of(on_step: Callback, stage: str, done: int, total: int) -> Callback:
    """The `on_step` of one run among `total` that share a progress bar."""
    return lambda progress: on_step(
        replace(progress, stage=stage, fraction=(done + progress.fraction) / total)
    )


def _stack(planes: list[Any], leading: tuple[int, ...]) -> Any:
    """Stack the planes that were done; the others are missing."""
    if isinstance(planes[0], list):
        return [_stack(list(level), leading) for level in zip(*planes, strict=True)]
    planes = [np.ma.filled(p, np.nan) if np.ma.isMaskedArray(p) else p for p in planes]
    planes += [np.full_like(planes[0], np.nan)] * (math.prod(leading) - len(planes))
    return np.stack(planes).reshape(*leading, *planes[0].shape)


def check_memory(source: Source, copies: int) -> None:
    """Refuse work for which these float32 copies of the source would not fit."""
    needed = math.prod(source.shape) * source.channels * 4 * copies
    if needed > psutil.virtual_memory().available:
        raise ValueError(
            f"“{source.name}” needs at least {needed / 2**30:.0f} GiB here, which is more memory "
            "than is free. Run on one plane or on a crop."
        )

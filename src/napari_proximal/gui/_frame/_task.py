"""A tool on a part of a layer, as a plan for the runner. Nothing here knows Qt."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any, TypeAlias

from napari_proximal._core import Array, Callback, Shape, Tool
from napari_proximal._running import Outcome, Plan, residual_of
from napari_proximal.gui._layers import Source, Window

# Gives one data argument of a tool, for a part of the source. It may be called in any thread.
Reader: TypeAlias = Callable[[Source], Any]


@dataclass(frozen=True, eq=False)
class Task:
    """A tool, its options, and the way to read each of its data arguments.

    The first argument is the source's pixels, unless `readers` has it too. Each call takes the
    last `ndim` axes of the source, and the others are gone through one by one.
    """

    tool: Tool
    source: Source
    options: dict[str, Any]
    readers: dict[str, Reader] = field(default_factory=dict)
    can_crop: bool = True

    def crop(self, window: Window) -> "Task":
        return replace(self, source=self.source.crop(window))

    def using(self, **options: Any) -> "Task":
        return replace(self, options=self.options | options)

    def given_settings(self, settings: dict[str, Any]) -> "Task":
        """This task with the estimates of an earlier run, so that it makes none of its own."""
        return self.using(**{key: settings[key] for key in self.options if key in settings})

    def surveyed(self, on_step: Callback) -> "Task":
        """This task with what only the whole source can tell, such as a PSF, to hand to a crop."""
        if self.tool.survey is None:
            return self
        raster = self.source.raster
        shape = (raster.bands, *raster.spatial_shape)
        found = self.tool.survey(raster.floats, shape, self.settings(), on_step)
        data = {name: lambda _, v=v: v for name, v in found.items() if name in self.readers}
        return replace(self.given_settings(dict(found)), readers=self.readers | data)

    @property
    def ndim(self) -> int:
        return self.source.ndim

    @property
    def stack(self) -> str:
        """How the planes of a stack are taken, in a recipe's words."""
        if self.ndim > 2:
            return "frames" if self.source.stack == "frames" else "volume"
        return "planes" if self.source.band_axis is None else "bands"

    @property
    def plan(self) -> Plan:
        source, shape = self.source, self.source.shape
        return Plan(
            self.tool,
            f"“{source.name}”",
            shape[: -self.ndim],
            shape[-self.ndim :],
            source.channels,
            lambda place, lazy: self.at(place).arguments(lazy),
        )

    def at(self, place: Shape) -> "Task":
        """The one call at this place on the axes that are gone through."""
        source, window = self.source, list(self.source.window)
        for axis, index in zip(source.axes, place, strict=False):
            window[axis] = slice(window[axis].start + index, window[axis].start + index + 1)
        part = replace(source, window=tuple(window), axes=source.axes[len(place) :])
        return replace(self, source=part)

    @property
    def is_large(self) -> bool:
        """Whether a plane or a volume is too large to be solved whole."""
        return self.plan.is_tiled

    def arguments(self, lazy: bool = False) -> dict[str, Any]:
        """Read everything that the tool is called with."""
        image: Reader = attrgetter("raster") if lazy else Source.array
        readers = {self.tool.inputs[0].name: image} | self.readers
        arguments = {name: read(self.source) for name, read in readers.items()}
        if "channel_axis" in self.tool.parameters:
            arguments["channel_axis"] = self.source.channel_axis
        return arguments | self.options

    def settings(self) -> dict[str, Any]:
        """Every argument but those that are the subject of the work, as a recipe holds them."""
        subjects = {parameter.name for parameter in self.tool.subjects}
        data = {k: read(self.source) for k, read in self.readers.items() if k not in subjects}
        return data | self.options | {"channel_axis": self.source.channel_axis}

    def run(self, on_step: Callback, start: Any = None) -> Outcome:
        """Call the tool. `start` is an earlier result of the same shape to go on from."""
        return self.plan.run(on_step, start)

    def residual(self, outcome: Outcome) -> Array:
        """The data minus what the result predicts for it, on the pixels of the source."""
        return residual_of(self.plan, outcome)

"""A tool on a part of a layer, as a plan and in words. Nothing here knows Qt."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any, TypeAlias

from napari_proximal._core import Array, Callback, Shape, Tool
from napari_proximal._running import Outcome, Plan, residual_of
from napari_proximal.gui._layers import Source, Window
from napari_proximal.io import CODE_ROLES, Profile

# Gives one data argument of a tool, for a part of the source. It may be called in any thread.
Reader: TypeAlias = Callable[[Source], Any]
_MANNER = {
    "frames": ", each helped by its neighbours",
    "volume": " as a volume",
    "one volume": " as a volume",
}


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
        if CODE_ROLES.intersection((self.source.record.profile or Profile()).roles):
            raise ValueError(
                f"“{self.source.name}” has a band of codes, which a tool would turn into other "
                "codes. Open its file again, and that band becomes a layer of its own."
            )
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


def _noun(source: Source, axis: int) -> str:
    if axis in (source.band_axis, source.record.band_axis):
        return "band"
    return "frame" if source.letter(axis) == "T" else "plane"


def _every(count: int, noun: str) -> str:
    return f"both {noun}s" if count == 2 else f"all {count} {noun}s"


def _left_out(source: Source) -> list[int]:
    sizes = zip(source.window, source.data.shape, strict=False)
    used = (*source.axes, source.band_axis)
    return [axis for axis, (_, size) in enumerate(sizes) if size > 1 and axis not in used]


def is_partial(source: Source) -> bool:
    """Whether planes or channels of the image are left out."""
    count = source.record.channel.count if source.record.channel else 1
    return bool(_left_out(source)) or max(len(source.members), 1) < count


def places(source: Source) -> str:
    """Such as "frame 3, plane 8": where the sliders stand on the axes that are left out."""
    return ", ".join(f"{_noun(source, k)} {source.window[k].start}" for k in _left_out(source))


def coverage(source: Source) -> str:
    """Such as "both channels and all 17 planes as a volume"; nothing for a plain image."""
    parts = []
    if channel := source.record.channel:
        count, given = channel.count, len(source.members)
        if given:
            parts.append(
                _every(given, "channel") if given >= count else f"{given} of {count} channels"
            )
        elif count > 1:
            parts.append(f"only channel {channel.name}")
    if source.band_axis is not None:
        parts.append(_every(source.channels, "band") + " together")
    for axis in _left_out(source):
        noun, size = _noun(source, axis), source.data.shape[axis]
        parts.append(f"only {noun} {source.window[axis].start} (one of {size})")
    for position, (axis, size) in enumerate(zip(source.axes[:-2], source.shape, strict=False)):
        is_depth = source.ndim == 3 and position == len(source.axes) - 3
        manner = _MANNER[source.stack] if is_depth else " one by one"
        parts.append(_every(size, _noun(source, axis)) + manner)
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))

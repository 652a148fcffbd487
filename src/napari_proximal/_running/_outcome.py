"""What a run gave, in one form for every tool, however it was cut up."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_proximal._core import Remarks, Settings, Status, Tool

_WORST_FIRST: tuple[Status, ...] = ("diverged", "cancelled", "limit", "finished", "converged")


@dataclass(frozen=True, eq=False)
class Outcome(Remarks):
    """A tool's images by name, each an array or a dask array on disk.

    `settings` repeat the run, and hold the arguments that follow the image too; `asked` has them
    as they were given, with nothing estimated. `result` is the tool's own if there was just one,
    and `extras` are the outputs that are not images, by name. Of a stack, `middle` holds the
    settings of its middle plane or volume.
    """

    images: dict[str, Any]
    settings: dict[str, Any]
    status: Status
    result: Any = None
    extras: dict[str, Any] = field(default_factory=dict)
    asked: dict[str, Any] = field(default_factory=dict)
    middle: dict[str, Any] | None = None

    @classmethod
    def of(cls, tool: Tool, result: Any, arguments: Settings) -> "Outcome":
        """From what the tool returned for these arguments."""
        held = {o.name: getattr(result, o.name) for o in tool.outputs if o.kind != "removed"}
        images = {output.name: held.pop(output.name) for output in tool.images}
        extras = {name: value for name, value in held.items() if value is not None}
        subjects = {p.name for p in tool.subjects}
        defaults = {p.name: p.default for p in tool.options}
        asked = {
            name: v for name, v in (defaults | dict(arguments)).items() if name not in subjects
        }
        estimated = extras.keys() & tool.parameters.keys()  # As a PSF is, if none was given.
        found = {name: extras[name] for name in estimated if asked.get(name) is None}
        settings = {n: v for n, v in asked.items() if n not in defaults} | found | result.settings
        status: Status = result.history.status if "on_step" in tool.parameters else "converged"
        remarks = {"notes": result.notes, "warnings": result.warnings}
        return cls(images, settings, status, result, extras, asked, **remarks)

    @property
    def main(self) -> Any:
        """The restored image, or the geometry."""
        return next(iter(self.images.values()))

    @property
    def is_on_disk(self) -> bool:
        return not isinstance(self.main, np.ndarray)

    @property
    def is_plain_success(self) -> bool:
        """Whether the run came to its end with nothing to warn of."""
        return self.status in ("converged", "finished") and not self.warnings


def worst(statuses: Iterable[Status]) -> Status:
    return min(statuses, key=_WORST_FIRST.index)


def in_common(first: Settings, second: Settings) -> dict[str, Any]:
    """The entries that are the same in both."""
    return {name: v for name, v in first.items() if name in second and _same(v, second[name])}


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return first is second or np.array_equal(first, second)
    return first is second or (np.isscalar(first) and np.isscalar(second) and first == second)


def summarise(parts: Sequence[Remarks], unit: str, least: float = 0) -> Remarks:
    """What was said of the parts of a run, each a `unit`, by more than a share `least` of them.

    Sentences that differ only in their numbers are given once.
    """

    def gather(each: list[tuple[str, ...]]) -> Iterable[str]:
        alike: dict[str, list[tuple[int, str]]] = {}
        for number, texts in enumerate(each, start=1):
            for text in texts:
                alike.setdefault(re.sub(r"\d[\d.,e+-]*", "", text), []).append((number, text))
        for (number, text), *others in alike.values():
            if len(others) + 1 == len(parts) and all(text == other for _, other in others):
                yield text
            elif len(others) + 1 > least * len(parts):
                more = f" and {len(others)} more" if others else ""
                yield f"{unit} {number}{more}: {text}"

    notes, warnings = gather([p.notes for p in parts]), gather([p.warnings for p in parts])
    return Remarks(notes=tuple(notes), warnings=tuple(warnings))

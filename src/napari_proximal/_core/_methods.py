"""How a result was made: a record of each step, and a paragraph for a paper."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from numbers import Real
from typing import Any

from napari_proximal._core._references import REFERENCES
from napari_proximal._core._remarks import Remarks
from napari_proximal._core._traits import Settings

_STACKS = {
    "volume": "The stack was taken as a volume.",
    "frames": "The stack was taken as frames in time.",
    "bands": "The planes of the stack were taken as bands.",
}


@cache
def release() -> str:
    from importlib.metadata import version

    return version("napari-proximal")


@dataclass(frozen=True, eq=False)
class StepRecord:
    """One run of a tool.

    Attributes
    ----------
    tool, settings, stack, output : The fields of its `Recipe`, with nothing estimated.
    estimates : What the run found for the settings that were left to it.
    method : What was done, in sentences that cite papers by author and year.
    release : The version of napari-proximal that ran it.
    """

    tool: str
    settings: dict[str, Any]
    estimates: dict[str, Any]
    method: str
    stack: str = "planes"
    output: str | None = None
    release: str = field(default_factory=release)


@dataclass(frozen=True, eq=False, kw_only=True)
class ToolResult(Remarks):
    """What a tool returns. `provenance` has a record of each step that made it."""

    provenance: tuple[StepRecord, ...] = field(default=(), repr=False)

    def methods(self) -> str:
        """A paragraph for a paper: the algorithm, its values and the references."""
        return methods_of(self.provenance)


def methods_of(steps: Sequence[StepRecord]) -> str:
    """A paragraph on steps that ran in turn, then a line for each paper that it cites."""
    if not steps:
        return f"The image was left as it was by napari-proximal {release()}."
    releases = " and ".join(dict.fromkeys(step.release for step in steps))
    sentences = (text for step in steps for text in (step.method, _STACKS.get(step.stack)) if text)
    paragraph = " ".join([f"Images were processed with napari-proximal {releases}.", *sentences])
    cited = [f"{key}. {paper}" for key, paper in REFERENCES.items() if key in paragraph]
    return "\n".join([paragraph, "", "References", *cited]) if cited else paragraph


def values_text(asked: Settings, used: Settings, **labels: str) -> str:
    """The settings that have a label and a value, as "noise level 8.97 (estimated), gain 2"."""

    def spelt(value: Any) -> str:
        if isinstance(value, tuple | list):
            return "/".join(map(spelt, value))
        return f"{float(f'{value:.3g}'):g}" if isinstance(value, Real) else str(value)

    return ", ".join(
        f"{label} {spelt(value)}" + (" (estimated)" if asked.get(name) is None else "")
        for name, label in labels.items()
        if (value := used.get(name)) is not None
    )


def sentence(claim: str, values: str) -> str:
    return f"{claim}: {values}." if values else f"{claim}."

"""Recipes in turn, each on the result of the one before."""

import inspect
import json
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from napari_proximal._catalog import find_tool
from napari_proximal._core import Tool
from napari_proximal.io._atomic import PathLike, atomic_path
from napari_proximal.io.documents._recipe import FORMAT, Recipe, read_steps


@dataclass(frozen=True, eq=False)
class Chain:
    """Recipes that run in turn. Steps that cannot follow each other are refused.

    The steps before one that takes several images, as `fuse` and `detect_changes` do, are applied
    to each of those.
    """

    steps: Sequence[Recipe]

    def __post_init__(self) -> None:
        if not self.steps:
            raise ValueError("A chain needs at least one step.")
        # All that the last step gives is kept.
        object.__setattr__(self, "steps", (*self.steps[:-1], replace(self.steps[-1], output=None)))
        for number, step in enumerate(self.steps):
            if fault := _fault_of(step):
                raise ValueError(f"{self.name_of(number)} {fault}")
        tools = [find_tool(step.tool) for step in self.steps]
        for number, (before, tool) in enumerate(pairwise(tools), start=1):
            if misfit := _misfit(tools[:number], tool, self.steps[number]):
                raise ValueError(f"{self.name_of(number)} cannot follow {before.name}: {misfit}")

    def __str__(self) -> str:
        return " → ".join(
            f"{step.tool} ({step.output})" if step.output else step.tool for step in self.steps
        )

    def name_of(self, number: int) -> str:
        """What messages call a step, counted from 0."""
        tool = self.steps[number].tool
        return f"Step {number + 1} ({tool})" if len(self.steps) > 1 else f"The {tool} recipe"

    def to_json(self, *, as_stored: bool = False) -> str:
        """The text of the file. A single step is a recipe of version 1, which all releases read."""
        if len(self.steps) == 1:
            return self.steps[0].to_json(as_stored=as_stored)
        steps = textwrap.indent(
            ",\n".join(step.as_step(as_stored=as_stored) for step in self.steps), "    "
        )
        head = json.dumps({"format": FORMAT, "version": 2}, indent=2)
        return head[:-2] + ',\n  "steps": [\n' + steps + "\n  ]\n}\n"

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the chain, whole or not at all."""
        with atomic_path(path, overwrite=overwrite) as temporary:
            temporary.write_text(self.to_json(), encoding="utf-8")

    @classmethod
    def load(cls, *paths: PathLike) -> "Chain":
        """Read and check the steps of one or more recipe files."""
        return cls([step for path in paths for step in read_steps(path)])


def _fault_of(step: Recipe) -> str | None:
    tool = find_tool(step.tool)
    for parameter in tool.inputs:
        is_needed = parameter.default is inspect.Parameter.empty and parameter not in tool.subjects
        if is_needed and step.settings.get(parameter.name) is None:
            return f'has no "{parameter.name}", and cannot run without one.'
    return tool.refuses_stack(step.stack)


def _misfit(earlier: list[Tool], tool: Tool, step: Recipe) -> str | None:
    role = tool.inputs[0].option.role
    if not earlier[-1].images:
        return "that gives a report, not an image. Put it last."
    if tool.takes_several and any(other.takes_several for other in earlier):
        return "it takes several images, and only one is left by then."
    if role == "values" and step.settings.get("positions") is None:
        return "it takes a table of samples, not an image. Put it first."
    # A step that makes such damage on purpose is the exception.
    if role == "source" and all(output.kind != "jpeg" for output in earlier[-1].outputs):
        return "it needs the image just as it was decoded. Put it first."
    return None

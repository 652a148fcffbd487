"""Write docs/reference.md from the signatures and docstrings of the public names."""

import inspect
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import napari_proximal as px
from napari_proximal._catalog import TOOL_NAMES, find_tool
from napari_proximal._core import Parameter

PAGE = Path(__file__).resolve().parents[1] / "docs" / "reference.md"
INTRODUCTION = """# Reference

`import napari_proximal as px` imports neither napari nor Qt. This page lists the tools and their
results in a line each; `help()` and the tooltips say more. `python scripts/reference.py` writes it.
The other public packages are [`operators`, `functions` and `solvers`](research.md),
[`io`](files.md) and [`tiling`](large-scenes.md). What this manual shows keeps working in later
releases, or the changelog gives the upgrade step. All else is private.

## What every tool does

- **Units.** Results, `weight`, `sigma` and `step` are in the image's own units. Nothing is rescaled
  or clipped unasked.
- **Types.** Any real dtype, byte order and layout goes in, and is never written to. float64 stays
  float64; all else gives float32.
- **Missing data.** NaN and masked pixels carry no weight, never spread, and stay missing, except in
  `inpaint`.
- **`None` is estimated.** `.settings` holds every value used, so that the run can be repeated.
- **Errors.** Bad input raises `ValueError`, which says what is wrong and what to do. No option may
  pass ±1e36 (±1e100 with a float64 image).
- **Cancelling.** When `on_step` returns `True`, the result so far comes back. If there is none yet,
  as in `detect_changes`, `CancelledError` is raised.
- **Threads.** All cores are used; `NUMBA_NUM_THREADS` sets fewer. Tools may be called from several
  threads at once.
"""
RESULTS = ("Restoration", "Decomposition", "Changes", "Region", "ChangeReview")
OTHERS = "`help()` describes `Alignment`, `Accuracy`, `Degradation`, `History` and `Progress`.\n"


def cell(text: str) -> str:
    """The first sentence, on one line."""
    return re.split(r"(?<=\.) ", " ".join(text.split()))[0]


def row(parameter: Parameter) -> str:
    given = parameter.default is not inspect.Parameter.empty
    default = f"={parameter.default!r}".replace("'", '"') if given else ""
    meaning = cell(parameter.option.help)
    if parameter.choices:
        meaning = f"{parameter.option.label}: {', '.join(f'`{c}`' for c in parameter.choices)}."
    return f"- `{parameter.name}{default}`: {meaning} {parameter.limits}".rstrip()


def tools() -> list[str]:
    """Each tool with its own arguments, then those that two or more tools share."""
    described, users = [find_tool(name) for name in TOOL_NAMES], defaultdict(list)
    for tool in described:
        for parameter in tool.parameters.values():
            users[row(parameter)].append(tool.name)
    lines, shared = [], {}
    for tool in described:
        own = [p for p in tool.parameters.values() if len(users[row(p)]) < 2 or not p.keyword_only]
        rest = [p for p in tool.parameters.values() if p not in own]
        shared |= dict.fromkeys(map(row, rest))
        inputs = ", ".join(parameter.name for parameter in tool.inputs)
        returns = inspect.signature(tool.function).return_annotation.__name__
        lines += [f"## {tool.name}", "", f"`px.{tool.name}({inputs}, *, ...)` → `{returns}`", ""]
        lines[-2] += f". {tool.summary}"
        lines += [*(row(p) for p in own if p.name != "image"), ""]
    scope = "Each tool takes those that apply to it."
    return [*lines, "## Shared options", "", scope, "", *shared, ""]


def members(kind: Any) -> list[str]:
    summary, _, attributes = inspect.getdoc(kind).partition("\n\nAttributes\n----------\n")
    rows = re.findall(r"^(\w+) : (.*(?:\n .*)*)", attributes, re.MULTILINE)
    for name, member in vars(kind).items():
        if not name.startswith("_") and name not in getattr(kind, "__dataclass_fields__", ()):
            if inspect.isfunction(member):
                name += f"({', '.join(list(inspect.signature(member).parameters)[1:])})"
            rows.append((name, member.__doc__ or ""))
    table = [f"- `{name}`: {cell(text)}" for name, text in rows]
    return [f"### {kind.__name__}", "", cell(summary), "", *table, ""]


def page() -> str:
    results = [line for name in RESULTS for line in members(getattr(px, name))]
    return "\n".join([INTRODUCTION, *tools(), "## Results", "", *results, OTHERS])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

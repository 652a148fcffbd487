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

`import napari_proximal as px` imports neither napari nor Qt. `help()` and the tooltips say more
than this page, which `scripts/reference.py` writes. `restore` and `diagnose` have
[their own](restore.md).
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


# Names that are listed without their meaning: options that a page explains, and plain members.
EXPLAINED = {
    "denoise": "blend varying channel_noise correlated spectrum noise_curve together "
    "channel_mixing radius",
    "priors": "denoiser potential knee fit fit_to",
    "deblur": "psf_region gamma saturation psf_error deblock",
    "volumes": "background light_factor",
}
PLAIN = ("undo", "redo", "merge", "redraw", "reject", "annotate")
INTERNAL = ("adding", "dated", "client_map")


def cell(text: str) -> str:
    """The first sentence, on one line."""
    return re.split(r"(?<=\.) ", " ".join(text.split()))[0]


def signature(parameter: Parameter) -> str:
    given = parameter.default is not inspect.Parameter.empty
    default = f"={parameter.default!r}".replace("'", '"') if given else ""
    return f"`{parameter.name}{default}`"


def row(parameter: Parameter) -> str:
    meaning = cell(parameter.option.help)
    if parameter.choices:
        others = [f"`{choice}`" for choice in parameter.choices if choice != parameter.default]
        meaning = f"Or {', '.join(others)}."
    return f"- {signature(parameter)}: {meaning} {parameter.limits}".rstrip()


def rows(parameters: list[Parameter]) -> list[str]:
    """A line for each option, or for each page that explains some."""
    pages = {name: page for page, names in EXPLAINED.items() for name in names.split()}
    lines, elsewhere = [], defaultdict(list)
    for parameter in parameters:
        if parameter.name in pages:
            limits = f" ({parameter.limits.lower().rstrip('.')})" if parameter.limits else ""
            elsewhere[pages[parameter.name]].append(signature(parameter) + limits)
        else:
            lines.append(row(parameter))
    return lines + [f"- {', '.join(names)}: see [{p}]({p}.md)." for p, names in elsewhere.items()]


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
        shared |= {row(parameter): parameter for parameter in rest}
        inputs = ", ".join(parameter.name for parameter in tool.inputs)
        returns = inspect.signature(tool.function).return_annotation.__name__
        lines += [f"## {tool.name}", "", f"`px.{tool.name}({inputs}, *, ...)` → `{returns}`", ""]
        lines[-2] += f". {tool.summary}"
        lines += [*rows([p for p in own if p.name != "image"]), ""]
    scope = "Each tool takes those that apply to it."
    return [*lines, "## Shared options", "", scope, "", *rows([*shared.values()]), ""]


def members(kind: Any) -> list[str]:
    summary, _, attributes = inspect.getdoc(kind).partition("\n\nAttributes\n----------\n")
    found = re.findall(r"^(\w+) : (.*(?:\n .*)*)", attributes, re.MULTILINE)
    skipped = (*INTERNAL, *getattr(kind, "__dataclass_fields__", ()))
    for name, member in vars(kind).items():
        if not name.startswith("_") and name not in skipped:
            if inspect.isfunction(member):
                name += f"({', '.join(list(inspect.signature(member).parameters)[1:])})"
            found.append((name, member.__doc__ or ""))
    plain = [name for name, _ in found if name.partition("(")[0] in PLAIN]
    table = [f"- `{name}`: {cell(text)}" for name, text in found if name not in plain]
    table += [f"- Also {', '.join(f'`{name}`' for name in plain)}."] if plain else []
    return [f"### {kind.__name__}", "", cell(summary), "", *table, ""]


def page() -> str:
    results = [line for name in RESULTS for line in members(getattr(px, name))]
    return "\n".join([INTRODUCTION, *tools(), "## Results", "", *results, OTHERS])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

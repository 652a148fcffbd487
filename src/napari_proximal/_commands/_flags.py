"""A tool's arguments as flags: how each is shown in the help, and read from its text."""

import inspect
import json
import re
import reprlib
import typing
from typing import Annotated, Any

import cyclopts

from napari_proximal._core import Parameter

_OPTIONS = cyclopts.Group("Options", sort_key=1)
_ADVANCED = cyclopts.Group("Advanced", sort_key=3)
_FILES = cyclopts.Group("Files and scenes", sort_key=2)
_FROM_FILE = {
    "psf": "Give a model, or a text or image file; repeat the flag for each channel. "
    "widefield and confocal take what is left out from the file.",
    "psfs": "Give a model, a file or none for each view, after the file names.",
    "mask": "Give an image file.",
    "map": "Give an image file.",
    "image": "Give an image file.",
    "positions": "Give a file.",
    "dates": "Give a text file with one a line. By default names and metadata tell.",
}
_MOST_CHOICES = 24
_ALIASES = {"psfs": "--psf", "missing": "--mask"}


def flag(
    name: str, kind: Any, text: str, *, group: Any = _FILES, default: Any = None, **more: Any
) -> inspect.Parameter:
    """One flag, in the form of a keyword argument that cyclopts reads."""
    more = {"negative": (), "show_default": False} | more
    annotation = Annotated[kind, cyclopts.Parameter(help=text, group=group, **more)]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, default=default
    )


def flag_name(name: str) -> str:
    return "--" + name.replace("_", "-")


def in_flags(text: str) -> str:
    """A message as one line, with options as the command spells them."""
    text = re.sub(r"\((\w+)=False\)", r"(--no-\1)", text)
    return " ".join(line.strip() for line in text.splitlines())


def is_tuple(parameter: Parameter) -> bool:
    return _depth(parameter.type) > 0


def _depth(kind: Any) -> int:
    """How many tuples lie within each other."""
    return 1 + _depth(typing.get_args(kind)[0]) if typing.get_origin(kind) is tuple else 0


def _pattern(depth: int) -> str:
    return "[" * depth + "N,N],[N,N" + "]" * depth if depth > 1 else "N,N"


def tool_flag(parameter: Parameter, with_choices: bool) -> inspect.Parameter:
    """The flag for an argument of a tool. It is None when it is not given."""
    option, default = parameter.option, parameter.default
    parts = [option.help, _FROM_FILE.get(option.role or "", "")]
    if (depth := _depth(parameter.type)) > 1:
        parts.append(f"Give lists in brackets, quoted: {_pattern(depth)}.")
    elif depth:
        parts.append("Separate the numbers with commas.")
    # Some lists of names are slow to import, and only the help needs them.
    suggested = option.suggestions() if option.suggestions and with_choices else ()
    if choices := [str(choice) for choice in parameter.choices or suggested]:
        shown = choices if len(choices) <= _MOST_CHOICES else [*choices[:_MOST_CHOICES], "..."]
        parts.append(f"[choices: {', '.join(shown)}]")
    if default not in (None, inspect.Parameter.empty):
        parts.append(f"[default: {default}]")
    more: dict[str, Any] = {"alias": _ALIASES.get(parameter.name), "metavar": _metavar(parameter)}
    kind: Any = str | None
    if parameter.type is bool:
        kind, more = bool | None, {"negative": flag_name(f"no_{parameter.name}")}
    elif option.role in ("psf", "psfs"):
        kind, more = list[str] | None, more | {"consume_multiple": option.role == "psfs"}
    required = default is inspect.Parameter.empty
    return flag(
        parameter.name,
        kind,
        " ".join(filter(None, parts)),
        group=_ADVANCED if option.advanced else _OPTIONS,
        default=default if required else None,
        **more,
    )


def _metavar(parameter: Parameter) -> str:
    if parameter.option.role:
        return "PSF" if parameter.option.role.startswith("psf") else "FILE"
    if depth := _depth(parameter.type):
        return "N,N" if depth == 1 else "LISTS"
    return "N" if parameter.type in (int, float) else "NAME"


def read_value(parameter: Parameter, text: Any) -> Any:
    """The value that a flag's text stands for. Files are left as their names."""
    if parameter.option.role == "psf" and isinstance(text, list) and len(text) == 1:
        text = text[0]
    if not isinstance(text, str):
        return text
    words = ("none", "auto") if parameter.type in (int, float) else ("none",)
    if parameter.optional and text.lower() in words:
        return None
    if parameter.choices:
        return next((choice for choice in parameter.choices if str(choice) == text), text)
    if (depth := _depth(parameter.type)) > 1:
        try:
            return _nested(json.loads(text), depth)
        except (ValueError, TypeError, OverflowError, RecursionError):
            raise ValueError(
                f"{flag_name(parameter.name)} takes lists of numbers, as {_pattern(depth)}, "
                f"not {reprlib.repr(text)}."
            ) from None
    if depth:
        numbers = [
            _number(parameter.name, part) for part in re.split(r"[,x× ]+", text.strip("()[] "))
        ]
        return tuple(numbers)
    return _number(parameter.name, text) if parameter.type in (int, float) else text


def _nested(value: Any, depth: int) -> Any:
    return tuple(_nested(part, depth - 1) for part in value) if depth else float(value)


def _number(name: str, text: str) -> float:
    try:
        return int(text) if re.fullmatch(r"[+-]?\d{1,300}", text) else float(text)
    except ValueError:
        hint = " Use a point for decimals." if "," in text else ""
        raise ValueError(f"{flag_name(name)} takes a number, not {text!r}.{hint}") from None


def read_bands(text: str) -> tuple[int, ...]:
    """Band numbers from "4,3,2" or "1-3,8"."""
    bands: list[int] = []
    for part in text.split(","):
        if not (found := re.fullmatch(r"\s*(\d{1,5})(?:-(\d{1,5}))?\s*", part)):
            raise ValueError(f"--bands takes numbers such as 4,3,2 or 1-4, not {text!r}.")
        first, last = int(found[1]), int(found[2] or found[1])
        bands += range(first, last + 1) if first <= last else range(first, last - 1, -1)
    return tuple(bands)


def read_nodata(text: str) -> float | str:
    """A value, "auto" or "none"."""
    return text.lower() if text.lower() in ("auto", "none") else float(_number("nodata", text))

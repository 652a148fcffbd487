"""A tool and its settings, saved as JSON. A recipe is data: loading one never runs code."""

import base64
import json
import math
import os
import shlex
import subprocess
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._catalog import find_tool
from napari_proximal._core import Parameter, Tool, unknown_choice
from napari_proximal.io._atomic import PathLike, atomic_path
from napari_proximal.io._text import read_text
from napari_proximal.io.rasters import check_memory

FORMAT, VERSION = "napari-proximal recipe", 1
STACK_MODES = ("planes", "volume", "bands")
# Larger arrays are packed in the file, and named rather than spelled out in a call.
_LEGIBLE = 65 * 65
_SHORT = 49


def subjects(tool: Tool) -> list[Parameter]:
    """The arguments that a tool works on, which a recipe leaves open."""
    roles = ("image", "images", "source", "values", "positions")
    return [parameter for parameter in tool.inputs if parameter.option.role in roles]


@dataclass(frozen=True, eq=False)
class Recipe:
    """A tool's name, and every argument but the image that it is applied to.

    `settings` is a result's `.settings`, with the arguments that follow the image (`psf`,
    `factor`, `missing`) added. A value of None is estimated anew for each image.
    `stack` says how the planes of a stack are taken: one by one, as a volume, or as bands.
    """

    tool: str
    settings: dict[str, Any]
    stack: str = "planes"

    def __post_init__(self) -> None:
        if self.stack not in STACK_MODES:
            raise ValueError(unknown_choice("stack", self.stack, STACK_MODES))
        tool = find_tool(self.tool)
        # A table of samples brings its positions; a displacement field can serve many images.
        left_open = [p.name for p in subjects(tool) if p.option.role != "positions"]
        known = {
            name: parameter
            for name, parameter in tool.parameters.items()
            if name not in left_open and not parameter.option.transient
        }
        for name, value in self.settings.items():
            if callable(value):
                raise ValueError(
                    f"A recipe is data, and cannot store the function given as {name}. Leave it "
                    "out, and pass it in Python beside the recipe's settings."
                )
            if name not in known:
                raise ValueError(unknown_choice(f"{self.tool} option", name, list(known)))
        checked = {name: known[name].check(value) for name, value in self.settings.items()}
        object.__setattr__(self, "settings", checked)

    def to_json(self) -> str:
        """The text of the file: one setting a line."""
        lines = [
            f"    {json.dumps(name)}: {json.dumps(value, default=_encode, ensure_ascii=False)}"
            for name, value in self.settings.items()
        ]
        facts = {"format": FORMAT, "version": VERSION, "tool": self.tool, "stack": self.stack}
        head = json.dumps(facts, indent=2)
        return head[:-2] + ',\n  "settings": {\n' + ",\n".join(lines) + "\n  }\n}\n"

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the recipe, whole or not at all."""
        with atomic_path(path, overwrite=overwrite) as temporary:
            temporary.write_text(self.to_json(), encoding="utf-8")

    @classmethod
    def load(cls, path: PathLike) -> "Recipe":
        """Read and check a recipe."""
        try:
            content = json.loads(read_text(Path(path)))
        except json.JSONDecodeError as error:
            raise ValueError(
                f"{path} is not a recipe: its JSON breaks at line {error.lineno} ({error.msg})."
            ) from error
        except RecursionError:
            content = None
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise ValueError(f'{path} is not a recipe: it lacks "format": "{FORMAT}".')
        if content.get("version") not in (VERSION, str(VERSION)):
            raise ValueError(
                f"{path} is a recipe of version {content.get('version')!r}, and this "
                f"napari-proximal reads version {VERSION}. Update napari-proximal."
            )
        tool, settings = content.get("tool"), content.get("settings")
        if not isinstance(tool, str) or not isinstance(settings, dict):
            raise ValueError(f'{path} is incomplete: a recipe needs a "tool" and its "settings".')
        try:
            decoded = {name: _decode(name, value) for name, value in settings.items()}
            return cls(tool, decoded, content.get("stack", "planes"))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error

    def _changed(self) -> dict[str, Any]:
        """The settings that differ from the defaults."""
        parameters = find_tool(self.tool).parameters
        return {
            name: value
            for name, value in self.settings.items()
            if _holds_array(value) or value != parameters[name].default
        }

    def python_call(self) -> str:
        """The call that repeats the run. Images and large arrays appear by name."""
        arguments = [p.name for p in subjects(find_tool(self.tool)) if p.name not in self.settings]
        for name, value in self._changed().items():
            arguments.append(f"{name}={_literal(value) or name}")
        return f"px.{self.tool}({', '.join(arguments)})"

    def command_line(
        self,
        inputs: Sequence[PathLike] = ("IN",),
        output: PathLike = "OUT",
        files: Mapping[str, Any] | None = None,
    ) -> str:
        """The command that repeats the run, quoted for this system's shell.

        `files` names the file of each argument that is an array. Where it names none, the command
        has a name in capitals to be replaced.
        """
        paths = [os.fspath(path) for path in (*inputs, output)]
        words = ["napari-proximal", self.tool.removeprefix("detect_")]
        words += [f".{os.sep}{path}" if path.startswith("-") else path for path in paths]
        named = {name: file for name, file in (files or {}).items() if file}
        for name, value in (self._changed() | named).items():
            if name != "channel_axis" or value != -1:  # Colour files say so themselves.
                words += _flag(name, value)
        words += ["--stack", self.stack] * (self.stack != "planes")
        return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _holds_array(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_array, value))
    return bool(getattr(value, "shape", ()))


def _literal(value: Any) -> str | None:
    if isinstance(value, list | tuple):
        parts = [_literal(part) for part in value]
        return None if None in parts else f"[{', '.join(map(str, parts))}]"
    if _holds_array(value):
        short = value.size <= _SHORT and np.isfinite(value).all()
        return repr(np.asarray(value).tolist()) if short else None
    return repr(value.item() if isinstance(value, np.generic) else value)


def _flag(name: str, value: Any) -> list[str]:
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return [f"--{flag}" if value else f"--no-{flag}"]
    several = name == "psfs" and isinstance(value, list | tuple)
    words = []
    for number, part in enumerate(value if several else [value], start=1):
        if _holds_array(part) or (isinstance(part, list | tuple) and np.ndim(part) > 1):
            text = f"{name.upper()}{number if several else ''}_FILE"
        elif isinstance(part, list | tuple):
            text = ",".join(map(str, part))
        else:
            text = "none" if part is None else str(part)
        words += [f"--{flag}={text}"] if text.startswith("-") else [f"--{flag}", text]
    return words


def _encode(value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"A recipe holds numbers, names and arrays, not {type(value).__name__}.")
    if array.ndim == 0:
        return array.item()
    described = {"dtype": array.dtype.name, "shape": array.shape}
    if array.size <= _LEGIBLE and array.dtype.kind == "f" and np.isfinite(array).all():
        return described | {"values": array.tolist()}
    packed = zlib.compress(array.astype(array.dtype.newbyteorder("<")).tobytes())
    return described | {"zlib": base64.b64encode(packed).decode()}


def _decode(name: str, value: Any) -> Any:
    if isinstance(value, list):
        parts = [_decode(name, part) for part in value]
        return tuple(parts) if all(isinstance(part, int | float) for part in parts) else parts
    if not isinstance(value, dict):
        return value
    try:
        dtype, shape = np.dtype(value["dtype"]), tuple(map(int, value["shape"]))
        if dtype.kind not in "biuf":
            raise TypeError(f"its type is {dtype}")
        if "values" in value:
            return np.array(value["values"], dtype).reshape(shape)
        size = math.prod(shape) * dtype.itemsize
        check_memory("it", size)
        raw = zlib.decompressobj().decompress(base64.b64decode(value["zlib"]), size + 1)
        return np.frombuffer(raw, dtype.newbyteorder("<")).reshape(shape).astype(dtype)
    except (KeyError, TypeError, ValueError, OverflowError, zlib.error) as error:
        raise ValueError(f"The array {name} is damaged ({error}).") from error

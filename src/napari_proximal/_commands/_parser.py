"""From the words of a command line to a job, by the description of its tool."""

import inspect
import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import cyclopts

from napari_proximal._catalog import find_tool
from napari_proximal._commands._flags import (
    flag,
    flag_name,
    is_tuple,
    read_value,
    tool_flag,
)
from napari_proximal._commands._overview import COMMANDS
from napari_proximal._core import Tool, count_text

_DTYPES = Literal["uint8", "uint16", "int16", "uint32", "int32", "float32", "float64"]
_FORMATS = Literal["tif", "ome.tif", "ome.zarr", "png", "jp2", "img", "npy"]
_SIDE_OUTPUTS = {"psf": "the PSF, as an image or as text", "removed": "what was removed"}
_FILES_HELP = (
    "An input is an image file (FILE#2 for one of several in it), or one file for each band or "
    "plane: a folder, a quoted pattern or a,b,c."
)
_SERIES_HELP = (
    "IN is a file for each date, a folder, a quoted pattern or one stack. To add dates to a saved "
    "review, name it first."
)
_OUT_HELP = (
    " The ending of OUT chooses its format: .tif .ome.tif .zarr .png .jp2 .img .npy .bmp .jpg"
)
_RUN_HELP = (
    "Several recipes run in turn, each on the result of the one before. IN is a file, a folder of "
    "images or a quoted pattern. Dates are taken in pairs. A .review file in place of the "
    "recipe maps many sites as it teaches: pairs, or series that are each a folder or a stack."
)


def run_command(words: list[str]) -> int:
    """Parse a subcommand's words and run it."""
    name, *words = words
    command, wants_help = COMMANDS[name], bool({"-h", "--help"} & set(words))
    tool = find_tool(command.tool) if command.tool else None
    offered = {} if tool is None else _offered(tool)
    tuples = {flag_name(name) for name, parameter in offered.items() if is_tuple(parameter)}
    summary = f"{command.purpose}.\n\n{_RUN_HELP}"
    if tool is not None:
        summary = f"{tool.summary}\n\n{_SERIES_HELP if tool.monitors else _FILES_HELP}"
        if command.files.endswith("OUT"):
            summary += _OUT_HELP
    if name in ("export", "methods", "diagnose", "restore"):
        summary = f"{command.purpose}.{_OUT_HELP if name == 'restore' else ''}"
    parsed = _parse(name, summary, flags_of(name, wants_help), _join_numbers(words, tuples))
    if parsed is None:
        return 0
    files, given = parsed
    wanted = command.files.partition(" --")[0]
    if len(files) < len(wanted.split()) or (
        len(files) > len(wanted.split()) and "..." not in wanted
    ):
        count = count_text(len(files), "name")
        raise ValueError(
            f"{name} takes {command.files}, not {count}. See napari-proximal {name} --help."
        )
    values = {
        key: read_value(offered[key], given.pop(key)) for key in list(given) if key in offered
    }
    from napari_proximal._commands._start import start

    return start(name, tool, files, values, given)


def flags_of(name: str, with_choices: bool = False) -> list[inspect.Parameter]:
    """Every flag of a subcommand."""
    if name == "export":
        return _export_flags()
    if name in ("diagnose", "restore"):
        return _restore_flags(writes=name == "restore")
    if name == "methods":
        return [flag("save_recipe", Path | None, "Also save its steps, for `run`.")]
    if (tool_name := COMMANDS[name].tool) is None:
        return _file_flags(None)
    tool = find_tool(tool_name)
    others = _series_flags() if tool.monitors else _file_flags(tool)
    return [*(tool_flag(one, with_choices) for one in _offered(tool).values()), *others]


def _offered(tool: Tool) -> dict[str, Any]:
    """The arguments that become flags: all but the images named first on the line."""
    offered = {}
    for name, parameter in tool.parameters.items():
        if parameter.option.role in ("positions", "dates"):  # The files may state these.
            offered[name] = replace(parameter, default=None)
        elif parameter not in tool.subjects and not parameter.option.transient:
            offered[name] = parameter
    return offered


def _file_flags(tool: Tool | None) -> list[inspect.Parameter]:
    """The flags that concern files, for a tool or for `run`."""
    flags = [
        flag("overwrite", bool | None, "Replace files that exist already."),
        flag("bands", str | None, "The bands to use, from 1: 4,3,2 or 1-4.", metavar="N,N"),
        flag(
            "nodata",
            str | None,
            "A value that marks missing pixels, besides the file's own. By default a collar that "
            "the file does not declare is looked for; none takes every value for data.",
            metavar="VALUE",
            allow_leading_hyphen=True,
        ),
        flag(
            "pixel_size",
            str | None,
            "That of an image on no map, as 30cm; or z, y and x, as 0.3/0.13/0.13um.",
            metavar="SIZE",
        ),
        flag("quiet", bool | None, "Print only warnings and errors.", alias="-q"),
    ]
    if tool is None or not tool.compares:
        flags += [
            flag("dtype", _DTYPES | None, "The type to write. Values are rounded and clipped."),
            flag("drop_gps", bool | None, "Leave the GPS position out of a photograph's Exif."),
            flag(
                "stack",
                Literal["planes", "volume", "frames", "bands"] | None,
                "Take a stack plane by plane (the default), as a volume with its voxel spacing, as "
                "frames in time that borrow from their neighbours, or as the bands of one image.",
            ),
        ]
    if tool is None or tool.takes_tiles:
        flags += [
            flag("tile", int | None, "Work in tiles of this side, as large scenes do anyway."),
            flag(
                "scheduler",
                str | None,
                "Run the tiles on the dask.distributed scheduler at this address.",
                metavar="ADDRESS",
            ),
        ]
    if tool is None or tool.compares:
        text = "A saved review of another site, whose settings and teaching are applied here."
        flags.append(flag("review", Path | None, text))
    if tool is not None and tool.compares:
        flags += _change_flags()
    if tool is not None:
        for output in tool.outputs:
            if what := _SIDE_OUTPUTS.get(output.kind):
                flags.append(flag(f"save_{output.name}", Path | None, f"Also save {what}."))
        return [*flags, flag("save_recipe", Path | None, "Also save the settings used, for `run`.")]
    return [
        flag("out", Path, "The folder for the results.", default=inspect.Parameter.empty),
        flag("format", _FORMATS | None, "The format of the results. [default: tif]"),
        flag(
            "resume",
            bool | None,
            "Skip what this recipe has already done in that folder. [default: True]",
            negative="--no-resume",
        ),
        *flags,
    ]


def _restore_flags(writes: bool) -> list[inspect.Parameter]:
    reading = ("bands", "nodata")
    if not writes:
        return [one for one in _file_flags(None) if one.name in reading]
    shared = (*reading, "overwrite", "pixel_size", "quiet", "dtype", "drop_gps")
    kinds = "Findings to leave as they are: compression, dust, hot-pixels, stripes, blur, noise."
    return [
        flag("skip", str | None, kinds, metavar="KIND,KIND"),
        *(one for one in _file_flags(None) if one.name in shared),
        flag("save_recipe", Path | None, "Also save the steps that ran, for `run`."),
    ]


def _report_flags() -> list[inspect.Parameter]:
    return [
        flag("truth", Path | None, "A raster, polygons or labelled points, for accuracy.csv."),
        flag(
            "truth_codes",
            str | None,
            "What the truth's codes mean, if that is in doubt: 1=unchanged,2=changed,255=unknown.",
            metavar="CODES",
            allow_leading_hyphen=True,
        ),
        flag("view", str | None, "The bands shown as red, green and blue.", metavar="N,N,N"),
        flag(
            "index",
            str | None,
            "Measure the change of ndvi, nbr or ndwi on each region. Name its bands if need be "
            "(ndvi:4,3), or any two (5,2).",
        ),
    ]


def _change_flags() -> list[inspect.Parameter]:
    quality = (
        "The quality band of the {} date: a file, the number of one of its own bands, or none. "
        "By default its own SCL or QA_PIXEL."
    )
    roles = {"metavar": "ROLES", "allow_leading_hyphen": True}
    return [
        *_report_flags(),
        flag(
            "footprints", Path | None, "Polygons, such as buildings, to score instead of regions."
        ),
        flag(
            "roles",
            str | None,
            "What the bands are, if the files do not say: blue,green,red,nir.",
            **roles,
        ),
        flag("roles_after", str | None, "Those of the second date, if they differ.", **roles),
        flag("quality_before", Path | None, quality.format("first")),
        flag("quality_after", Path | None, quality.format("second")),
        flag(
            "quality_flags",
            str | None,
            "What in a quality band rules a pixel out: scl, qa_pixel, values (3,8,9) or bits "
            "(bits:1,3,4). By default its name decides.",
        ),
        flag("save_review", Path | None, "Also save a .review file, to go on with in the viewer."),
    ]


def _series_flags() -> list[inspect.Parameter]:
    """Those of a pair that make sense for any number of dates."""
    shared = ("overwrite", "bands", "nodata", "pixel_size", "quiet", "scheduler", "review")
    own = ("index", "roles_after", "quality_before", "quality_after")
    quality = (
        "The quality bands or cloud masks of the dates: a folder, a pattern or a stack; the number "
        "of each date's own band; or none. By default its own SCL or QA_PIXEL."
    )
    return [
        *(one for one in _file_flags(None) if one.name in shared),
        flag("quality", Path | None, quality),
        *(one for one in _change_flags() if one.name not in own),
    ]


def _export_flags() -> list[inspect.Parameter]:
    return [
        flag("accepted_only", bool | None, "Leave out the regions that are still pending."),
        *_report_flags(),
        flag(
            "nodata",
            str | None,
            "The value that means unknown in a raster of truth. The dates keep the review's.",
            metavar="VALUE",
            allow_leading_hyphen=True,
        ),
        *(one for one in _file_flags(None) if one.name in ("overwrite", "quiet")),
    ]


def _join_numbers(words: list[str], tuples: set[str]) -> list[str]:
    """Let --shape 64 64 mean --shape=64,64."""
    joined: list[str] = []
    for word in words:
        name, equals, _ = joined[-1].partition("=") if joined else ("", "", "")
        if name in tuples and re.fullmatch(r"[-+.,\de]*\d[.,]?", word):
            joined[-1] += ("," if equals else "=") + word
        else:
            joined.append(word)
    return joined


def _parse(
    name: str, summary: str, flags: list[inspect.Parameter], words: list[str]
) -> tuple[list[str], dict[str, Any]] | None:
    """The file names and the flags that were given; None if the help was shown instead."""

    def collect(*files: str, **given: Any) -> tuple[list[str], dict[str, Any]]:
        return list(files), {key: value for key, value in given.items() if value is not None}

    hidden = Annotated[str, cyclopts.Parameter(show=False)]
    every = [
        inspect.Parameter("files", inspect.Parameter.VAR_POSITIONAL, annotation=hidden),
        *flags,
    ]
    collect.__signature__ = inspect.Signature(every)  # type: ignore[attr-defined]
    collect.__annotations__ = {parameter.name: parameter.annotation for parameter in every}
    app = cyclopts.App(
        name=name,
        help=summary,
        usage=f"Usage: napari-proximal {name} {COMMANDS[name].files} [OPTIONS]",
        default_command=collect,
        help_format="plaintext",
        version_flags=(),
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    app["--help"].show = False
    try:
        return app(words, print_error=False, exit_on_error=False)
    except cyclopts.CycloptsError as error:
        error.verbose = False
        raise ValueError(f"{error} See napari-proximal {name} --help.") from None

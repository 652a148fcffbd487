"""The tools by name, for the viewer, the command line and recipes."""

import napari_proximal
from napari_proximal._core import Tool, describe

TOOL_NAMES = (
    "denoise",
    "deblur",
    "destripe",
    "inpaint",
    "zoom",
    "fuse",
    "resample",
    "dequantize",
    "decompose",
    "detect_changes",
    "monitor_changes",
    "degrade",
)


def find_tool(name: str) -> Tool:
    """Describe one tool, importing only what it needs."""
    if name not in TOOL_NAMES:
        raise ValueError(f"There is no tool {name!r}. Choose from {', '.join(TOOL_NAMES)}.")
    return describe(getattr(napari_proximal, name))

"""The restoration tools that need little or nothing beyond the frame."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_proximal.gui._frame import SolverWidget, Task
from napari_proximal.gui._layers import path_of, record_of


class Denoise(SolverWidget):
    tool_name, suffix = "denoise", "denoised"
    stacks = (*SolverWidget.stacks, "frames")


class Zoom(SolverWidget):
    tool_name, suffix = "zoom", "zoomed"


class Dequantize(SolverWidget):
    """A layer that came from a JPEG file is restored from that file, by its own tables."""

    tool_name, suffix = "dequantize", "dequantized"
    skipped = ("orient",)
    spoilt_by = ("denoise", "deblur", "destripe", "zoom")

    def task(self, one_plane: bool = False) -> Task:
        # A crop would lose the grid of blocks or wavelets on which the damage was done.
        return from_jpeg_file(replace(super().task(one_plane), can_crop=False), self.image.layer)


def from_jpeg_file(task: Task, layer: Any) -> Task:
    """A task of `dequantize` on the file that the layer came from, if that is a JPEG."""
    from napari_proximal.restoration import is_jpeg

    file: Any = record_of(layer).jpeg
    if file is None and (path := path_of(layer)) and Path(path).is_file() and is_jpeg(path):
        file = path
    if file is None or layer.ndim > 2 or task.options["damage"] not in ("auto", "jpeg"):
        return task
    # Our reader turns a photograph upright, and napari's own does not.
    task = task.using(orient=record_of(layer).profile is not None)
    return replace(task, readers=task.readers | {"source": lambda _: file})

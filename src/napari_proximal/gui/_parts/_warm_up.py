"""Compiling kernels while the user is still choosing settings."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

from napari.layers import Shapes
from napari.utils.transforms import Affine

from napari_proximal._core import Callback, Progress, Tool, cancels
from napari_proximal._running import compile_in_background, compile_tool
from napari_proximal.gui._parts._waiting import compiler
from napari_proximal.gui._parts._worker import Job

_warmed: set[Hashable] = set()


def warm_up(key: Hashable, function: Callable[[Callback], Any]) -> None:
    """Call `function(on_step)` in the background, once for each key, to compile its kernels."""
    if key not in _warmed:
        _warmed.add(key)
        compiler()
        Affine(units=("pixel", "pixel"))  # Units load at first use, and not safely in two threads.
        job = Job(function, None)
        job.thread.name = "proximal-warm-up"
        job.thread.start()


def warm_up_shapes() -> None:
    """napari compiles the kernels of its first Shapes layer on the thread that makes it."""
    warm_up("shapes", _draw_shapes)


def _draw_shapes(_: Callback) -> None:
    Shapes().add([[(0, 0), (9, 9)]] * 2, shape_type=["rectangle", "line"])


def warm_up_tool(tool: Tool) -> None:
    """Have a tool's kernels ready before Run is pressed, and on a new install those of all."""
    warm_up(tool.name, partial(_compile, tool.name))


def _compile(name: str, on_step: Callback) -> None:
    # Compiling holds the GIL and slows any run, so all but the defaults go to another process.
    compile_tool(name, on_step, lambda: compiler().has_compiled_ours)
    if compiler().has_compiled_ours and not cancels(on_step, Progress()):
        warm_up("all tools", lambda _: compile_in_background(name))

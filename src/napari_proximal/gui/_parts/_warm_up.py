"""Compiling kernels while the user is still choosing settings."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Shapes
from napari.utils.transforms import Affine

from napari_proximal._core import Callback, Progress, Tool, cancels
from napari_proximal.gui._parts._waiting import compiler
from napari_proximal.gui._parts._worker import Job

_SIDE = 64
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
    """Run a tool on a tiny image, so that its kernels are ready before Run is pressed."""
    warm_up(tool.name, partial(_run_on_tiny_image, tool))


def _run_on_tiny_image(tool: Tool, on_step: Callback) -> None:
    """With its defaults, then with what is likeliest to be tried next."""
    rng = np.random.default_rng(0)
    image = (100 * np.tri(_SIDE) + rng.normal(100, 10, (_SIDE, _SIDE))).astype(np.float32)
    makers = {
        "image": lambda: image,
        "images": lambda: [image, image.T],
        "source": lambda: _as_jpeg(image),
        "values": image.ravel,
        "positions": lambda: rng.uniform(0, _SIDE - 1, (image.size, 2)),
        "psf": lambda: "gaussian:1",
        "psfs": lambda: ["gaussian:1", None],
        "mask": lambda: np.eye(_SIDE, dtype=bool),
    }
    inputs = {p.name: makers[p.option.role]() for p in tool.inputs if p.option.role}
    given = {"on_step": on_step, "max_iter": 12}
    given = {name: value for name, value in given.items() if name in tool.parameters}
    others: list[dict[str, str]] = [{"prior": "tv"}] if "prior" in tool.parameters else []
    if not others and "model" in tool.parameters:
        others = [{"model": model} for model in tool.parameters["model"].choices]
    for options in ({}, *others):
        if not cancels(on_step, Progress()):
            tool.function(**inputs, **given, **options)
    if not cancels(on_step, Progress()):
        warm_up_shapes()  # Last, since numba compiles one function at a time.


def _as_jpeg(image: Any) -> Any:
    from napari_proximal.simulation import degrade

    return degrade(image, damage="jpeg").jpeg

"""Compiling each tool's kernels before they are needed, by running it on a tiny image."""

import atexit
import gc
import os
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

import napari_proximal
from napari_proximal._catalog import TOOL_NAMES, find_tool
from napari_proximal._core import Array, Callback, Progress, Tool, cancels, listening

_SIDE = 96


def compile_tool(
    name: str, on_step: Callback | None = None, is_enough: Callable[[], bool] = lambda: False
) -> None:
    """Run a tool with its defaults, then, until it `is_enough`, with what may be tried next."""
    tool = find_tool(name)
    runs = _series_runs if tool.monitors else _pair_runs if tool.compares else _image_runs
    with listening(), np.errstate(all="ignore"):  # Remarks on a made-up image concern nobody.
        for run in runs(tool, on_step):
            if cancels(on_step, Progress()):
                break
            run()
            if is_enough():
                break


def compile_tools() -> None:
    """Compile every tool, in two processes, since numba compiles one kernel at a time.

    Tools that share kernels stay in one process.
    """
    tools = {name: find_tool(name) for name in TOOL_NAMES}
    of_changes = [name for name, tool in tools.items() if tool.compares or tool.monitors]
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        others = pool.submit(_compile_each, of_changes)
        _compile_each([name for name in tools if name not in of_changes])
        others.result()


def _compile_each(names: Iterable[str], on_step: Callback | None = None) -> None:
    """Only for a process of our own: the collector would take a sixth of the compiling."""
    gc.set_threshold(100_000)
    for name in names:
        compile_tool(name, on_step)


def compile_in_background(first: str) -> None:
    """Compile the tool `first`, then all, in a process of low priority that ends with this one."""
    quiet = subprocess.DEVNULL
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, first],
        stdin=quiet,
        stdout=quiet,
        stderr=quiet,
        creationflags=getattr(subprocess, "IDLE_PRIORITY_CLASS", 0)
        | getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    atexit.register(child.wait)
    atexit.register(child.terminate)


def _noisy(*shape: int) -> Array:
    """Planes of the same soft blobs, whose edges run every way, each with its own noise."""
    rng = np.random.default_rng(0)
    blobs = gaussian_filter(100.0 * (gaussian_filter(rng.normal(size=(_SIDE, _SIDE)), 4) > 0), 1.5)
    return (blobs + rng.normal(100, 3, (*shape, _SIDE, _SIDE))).astype(np.float32)


def _image_runs(tool: Tool, on_step: Callback | None) -> Iterator[Callable[[], Any]]:
    image = _noisy()
    makers = {
        "image": lambda: image,
        "images": lambda: [image, image.T],
        "source": lambda: napari_proximal.degrade(image, damage="jpeg").jpeg,
        "values": image.ravel,
        "positions": lambda: np.random.default_rng(0).uniform(0, _SIDE - 1, (image.size, 2)),
        "psf": lambda: "gaussian:1",
        "psfs": lambda: ["gaussian:1", None],
        "mask": lambda: np.eye(_SIDE, dtype=bool),
    }
    inputs = {p.name: makers[p.option.role]() for p in tool.inputs if p.option.role}
    short = {"on_step": on_step, "max_iter": 12}
    given = inputs | {name: value for name, value in short.items() if name in tool.parameters}
    run = partial(tool.function, **given)
    yield run
    if "psf" in inputs:
        yield partial(run, psf=None)
        yield partial(run, image=_noisy(8), psf=np.ones((3, 5, 5)))
    if "prior" in tool.parameters:
        yield partial(run, prior="tv")
    elif "model" in tool.parameters:
        yield from (partial(run, model=model) for model in tool.parameters["model"].choices)


def _pair_runs(tool: Tool, on_step: Callback | None) -> Iterator[Callable[[], Any]]:
    before, marks = _noisy(3), np.zeros((_SIDE, _SIDE), np.uint8)
    marks[8:16, 8:16], marks[40:48, 40:48] = 1, 2
    run = partial(tool.function, before, np.roll(before, 2, 2), channel_axis=0, on_step=on_step)
    detect = cache(run)
    yield detect
    yield partial(run, method="level-lines")  # Which "auto" tries on some pairs only.
    yield lambda: detect().refine(marks, on_step).questions()


def _series_runs(tool: Tool, on_step: Callback | None) -> Iterator[Callable[[], Any]]:
    yield partial(tool.function, _noisy(8), np.arange(8).astype("datetime64[D]"), on_step=on_step)


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(19)
    parent = os.getppid()  # If it crashes, nobody is left to end this process.
    _compile_each(dict.fromkeys([*sys.argv[1:], *TOOL_NAMES]), lambda _: os.getppid() != parent)

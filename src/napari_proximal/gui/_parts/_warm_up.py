"""Compiling kernels while the user is still choosing settings."""

from collections.abc import Callable, Hashable
from typing import Any

from napari.layers import Shapes
from napari.utils.transforms import Affine

from napari_proximal._core import Callback
from napari_proximal.gui._parts._worker import Job

_warmed: set[Hashable] = set()


def warm_up(key: Hashable, function: Callable[[Callback], Any]) -> None:
    """Call `function(on_step)` in the background, once for each key, to compile its kernels."""
    if key not in _warmed:
        _warmed.add(key)
        Affine(units=("pixel", "pixel"))  # Units load at first use, and not safely in two threads.
        job = Job(function, None, preview=False)
        job.thread.name = "proximal-warm-up"
        job.thread.start()


def compile_shapes_in_background() -> None:
    """napari compiles the kernels of its first Shapes layer on the thread that makes it."""
    warm_up("shapes", _draw_shapes)


def _draw_shapes(_: Callback) -> None:
    Shapes().add([[(0, 0), (9, 9)]] * 2, shape_type=["rectangle", "line"])

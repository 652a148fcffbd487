"""All that differs between the versions of napari that we support."""

from functools import partial
from typing import Any

import numpy as np

from napari_proximal._core import Array


def camera_of(viewer: Any) -> Any:
    return getattr(viewer, "scene", viewer).camera


def grid_of(viewer: Any) -> Any:
    return getattr(viewer, "canvas", viewer).grid


def text_overlay_of(viewer: Any) -> Any:
    return viewer.canvas.overlays.text if hasattr(viewer, "canvas") else viewer.text_overlay


def name_overlay_of(layer: Any) -> Any:
    """The caption that shows a layer's name on the canvas. None in older versions."""
    return getattr(layer, "name_overlay", None)


def world_units(viewer: Any) -> Any:
    """The unit of each axis of the world. None in older versions, which draw all units alike."""
    return getattr(viewer.layers.extent, "units", None)


def name_sliders(viewer: Any) -> None:
    """From now on, name the sliders after the axes of a new layer, as newer versions do."""
    if viewer is None or hasattr(viewer.layers, "axis_labels"):
        return
    inserted = viewer.layers.events.inserted
    if not any(getattr(call, "func", None) is _name_sliders for call in inserted.callbacks):
        inserted.connect(partial(_name_sliders, viewer.dims), position="last")


def _name_sliders(dims: Any, event: Any) -> None:
    if (labels := tuple(event.value.axis_labels))[-2:] == ("Y", "X"):
        dims.axis_labels = (*dims.axis_labels[: -len(labels)], *labels)


def view_events(viewer: Any) -> list[Any]:
    """The events that say that `view_box` has changed."""
    camera = camera_of(viewer).events
    resized = [viewer.canvas.events.size] if hasattr(viewer, "canvas") else []
    return [camera.center, camera.zoom, *resized]


def view_box(viewer: Any) -> Array:
    """The part of the world that is on the canvas, as [[top, left], [bottom, right]]."""
    camera = camera_of(viewer)
    return np.array(camera.center[-2:]) + np.outer([-0.5, 0.5], _canvas_size(viewer)) / camera.zoom


def _canvas_size(viewer: Any) -> tuple[int, int]:
    if hasattr(viewer, "canvas"):
        return viewer.canvas.size
    # Older versions do not publish it, but the canvas fills the main window's centre.
    from qtpy.QtWidgets import QApplication, QMainWindow

    windows = [w for w in QApplication.topLevelWidgets() if isinstance(w, QMainWindow)]
    centres = [centre for window in windows if (centre := window.centralWidget())]
    return max(((centre.height(), centre.width()) for centre in centres), default=(600, 800))

"""The napari reader of .review files, which opens them in their panel."""

from collections.abc import Callable
from typing import Any

from napari_proximal.gui._parts import bring_up
from napari_proximal.gui._review._widget import DetectChanges, MonitorChanges


def get_review_reader(path: str | list[str]) -> Callable[[str], Any] | None:
    return _read if isinstance(path, str) else None


def _read(path: str) -> list[tuple[None]]:
    import napari

    viewer = napari.current_viewer()
    if viewer is None:
        raise ValueError("A review opens in napari's window. In Python, use open_review.")
    panels = (one for one in viewer.window.dock_widgets.values() if isinstance(one, DetectChanges))
    name = "Monitor changes" if isinstance(next(panels, None), MonitorChanges) else "Detect changes"
    bring_up(viewer, name, DetectChanges).open(path)
    return [(None,)]  # napari's word for a file that was read, and gives no layer.

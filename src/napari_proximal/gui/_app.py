"""Opening napari with the plugin docked."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

_WIDTH, _HEIGHT, _TITLE_BAR = 1366, 800, 32


def open_viewer(paths: Sequence[str | Path] = ()) -> Any:
    """A viewer on these files or a sample, with Restore docked; or on two dates, or a review."""
    import napari

    from napari_proximal.gui._files import open_paths
    from napari_proximal.gui._parts import PLUGIN, bring_up, delayed
    from napari_proximal.gui._tools import Restore, are_two_dates
    from napari_proximal.io import SUFFIX, load_review, split_series

    for path in map(Path, paths):
        if not split_series(path)[0].exists():
            raise ValueError(f"There is no file {path}.")
    reviews = [path for path in paths if Path(path).suffix.lower() == SUFFIX]
    if len(reviews) > 1:
        raise ValueError("One review can be open at a time. Name only one.")
    for review in reviews:
        load_review(review)  # A damaged one is then one line, and no window.
    viewer = napari.Viewer(title="napari · Proximal", show=False)
    try:
        if paths:
            open_paths(viewer, [path for path in paths if path not in reviews])
        else:
            viewer.open_sample(PLUGIN, "noisy_photo")
    except Exception:
        viewer.close()
        raise
    if reviews or are_two_dates(viewer):
        from napari_proximal.gui._review import DetectChanges

        widget = bring_up(viewer, "Detect changes", DetectChanges)
        if reviews:
            widget.open(reviews[0])
    else:
        widget = bring_up(viewer, "Restore", Restore)
    viewer.show()
    _fit_screen(viewer)
    delayed(widget, viewer.reset_view).start()  # Once the canvas has its size.
    return viewer


def _fit_screen(viewer: Any) -> None:
    """napari's first window may leave a laptop no canvas, or be wider than its screen."""
    from qtpy.QtCore import QPoint
    from qtpy.QtWidgets import QApplication

    left, top, width, height = viewer.window.geometry()
    if screen := QApplication.screenAt(QPoint(left, top)) or QApplication.primaryScreen():
        room = screen.availableGeometry()
        if not min(_WIDTH, room.width()) <= width <= room.width() or height > room.height():
            room.adjust(0, _TITLE_BAR, 0, 0)
            width = min(max(width, _WIDTH), room.width())
            height = min(max(height, _HEIGHT), room.height())
            left, top = room.center().x() - width // 2, room.center().y() - height // 2
            viewer.window.set_geometry(left + 1, top + 1, width, height)


def launch(paths: Sequence[str | Path] = ()) -> None:
    """Open the viewer, and return when the user closes it."""
    import napari

    viewer = open_viewer(paths)  # noqa: F841  The window lives only as long as this name.
    napari.run()

"""Opening napari with the plugin docked."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

PLUGIN = "napari-proximal"


def open_viewer(paths: Sequence[str | Path] = ()) -> Any:
    """A viewer on these files, or on a sample, with the likeliest widget docked."""
    import napari

    from napari_proximal.gui._files._reader import open_paths

    for path in map(Path, paths):
        if not path.exists():
            raise ValueError(f"There is no file {path}.")
    viewer = napari.Viewer(title="napari · Proximal", show=False)
    try:
        if paths:
            open_paths(viewer, paths)
        else:
            viewer.open_sample(PLUGIN, "noisy_photo")
    except Exception:
        viewer.close()
        raise
    viewer.window.add_plugin_dock_widget(PLUGIN, "Denoise")
    viewer.show()
    viewer.reset_view()
    return viewer


def launch(paths: Sequence[str | Path] = ()) -> None:
    """Open the viewer, and return when the user closes it."""
    import napari

    viewer = open_viewer(paths)  # noqa: F841  The window lives only as long as this name.
    napari.run()

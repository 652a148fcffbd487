"""Remake the pictures of docs/changes.md and docs/compare.md, from the plugin's own samples.

    python scripts/review_screenshots.py

It needs a display: on a server, run it under `xvfb-run -a -s "-screen 0 1600x1000x24"`.
"""

import os
import tempfile

import napari
import numpy as np
from PIL import Image
from screenshots import IMAGES, dock, press, settle

from napari_proximal.change._review import UNTOUCHED
from napari_proximal.gui._compare import compare_with
from napari_proximal.gui._versions import camera_of


def save(widget, name):
    settle(widget)
    picture = Image.fromqpixmap(widget.window().grab()).convert("RGB")
    picture.save(IMAGES / f"{name}.jpg", quality=80, optimize=True)


def changes(viewer):
    widget = dock(viewer, "Detect changes", "town")
    press(widget, widget.bar.run)
    save(widget, "changes-detected")

    # A simulated operator, who answers as the truth does.
    tab, truth = widget.review, viewer.layers["Town truth"].data
    press(widget, tab.buttons["N"])
    for _ in range(4):
        if tab.tour.current is not None:
            patch = tab.tour.current.footprint()
            top, left, bottom, right = patch.box
            has_changed = truth[top:bottom, left:right][patch.block != UNTOUCHED].mean() > 0.3
            press(widget, tab.buttons["A" if has_changed else "R"])
    press(widget, tab.buttons["W"])
    save(widget, "changes-review")
    press(widget, tab.buttons["W"])

    viewer.theme = "light"
    tab.tour.leave()
    viewer.reset_view()
    widget.tabs.setCurrentWidget(widget.evaluation)
    for method in ("level-lines", "difference", "irmad"):
        widget.evaluation.methods[method].click()
    press(widget, widget.evaluation.start)
    save(widget, "changes-evaluate")


def compare(viewer):
    viewer.theme = "dark"
    widget = dock(viewer, "Denoise", "noisy_photo")
    noisy = viewer.layers[-1]
    press(widget, widget.bar.run)
    viewer.window.remove_dock_widget("all")
    widget = compare_with(viewer, noisy, viewer.layers[-1])
    settle(widget)
    viewer.reset_view()
    camera_of(viewer).zoom *= 1.15
    press(widget, widget.figures.draw_line)
    viewer.layers["Line and region"].add_lines(np.array([(330, 120), (330, 390)]))
    save(widget, "compare-curtain")
    viewer.theme = "light"
    press(widget, widget.modes["side by side"])
    save(widget, "compare-side-by-side")


def main():
    with tempfile.TemporaryDirectory() as folder:
        os.environ["PROXIMAL_AUTOSAVE"] = folder
        viewer = napari.Viewer()
        viewer.window.resize(1366, 740)
        for scene in (changes, compare):
            scene(viewer)
            viewer.window.remove_dock_widget("all")
            viewer.layers.clear()
        viewer.close()


if __name__ == "__main__":
    main()

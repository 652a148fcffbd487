"""Remake the viewer's pictures in docs/images, from the plugin's own samples.

    python scripts/screenshots.py [SCENE...]

It needs a display: on a server, run it under `xvfb-run -a -s "-screen 0 1600x1000x24"`.
"""

import os
import sys
import tempfile
import threading
import time
from pathlib import Path

import napari
import numpy as np
from PIL import Image
from qtpy.QtWidgets import QApplication

from napari_proximal.gui._compare import CompareLayers, FigureDialog
from napari_proximal.gui._parts._docks import PLUGIN
from napari_proximal.gui._parts._worker import Worker
from napari_proximal.gui._samples import clean_photo
from napari_proximal.gui._versions import camera_of

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"


def settle(widget):
    """Wait until nothing has been at work for some turns of the event loop, timers included."""
    workers, quiet = widget.window().findChildren(Worker), 0
    while quiet < 25:
        QApplication.processEvents()
        time.sleep(0.02)
        is_compiling = any(thread.name == "proximal-warm-up" for thread in threading.enumerate())
        quiet = 0 if is_compiling or not all(worker.idle for worker in workers) else quiet + 1


def dock(viewer, name, sample=None):
    viewer.window.remove_dock_widget("all")
    if sample:
        viewer.open_sample(PLUGIN, sample)
    widget = viewer.window.add_plugin_dock_widget(PLUGIN, name)[1]
    settle(widget)
    viewer.reset_view()
    return widget


def press(widget, button):
    button.click()
    settle(widget)


def save(widget, name):
    settle(widget)
    picture = Image.fromarray(widget.viewer.window.screenshot(flash=False)).convert("RGB")
    picture.save(IMAGES / name, optimize=True, quality=82)


def restored(viewer):
    photo = clean_photo()[0][0].astype(float)
    rng = np.random.default_rng(0)
    spoilt = (
        photo + rng.normal(0, 12, photo.shape) + rng.normal(0, 9, (len(photo), 1, 1)[: photo.ndim])
    )
    spoilt[rng.random(photo.shape) < 0.002] = 255
    viewer.add_image(spoilt.round().clip(0, 255).astype(np.uint8), name="Photo")
    widget = dock(viewer, "Restore")
    press(widget, widget.bar.run)
    press(widget, widget.compare)
    widget.parent().raise_()
    settle(widget)
    camera = camera_of(viewer)
    camera.center, camera.zoom = (0, 170, 240), 2.0
    save(widget, "restore.jpg")


def deblurred(viewer):
    widget = dock(viewer, "Deblur", "blurred_photo")
    press(widget, widget.bar.run)
    press(widget, widget.compare)
    widget.parent().raise_()  # The curtain stays while its widget is behind another.
    settle(widget)
    camera = camera_of(viewer)
    camera.center, camera.zoom = (0, 215, 247), 1.75
    save(widget, "viewer.png")


def preview(viewer):
    widget = dock(viewer, "Denoise", "noisy_photo")
    widget.preview.menu.setCurrentText("Drawn rectangle")
    widget.preview.rectangle.layer.add_rectangles([[(30, 140), (260, 330)]])
    save(widget, "viewer-preview.jpg")


def sweep(viewer):
    viewer.theme = "light"
    widget = dock(viewer, "Denoise", "noisy_photo")
    widget.form.set_values({"prior": "tv"})
    widget.tabs.setCurrentWidget(widget.sweep)
    press(widget, widget.sweep.start)
    save(widget, "viewer-sweep.jpg")


def models(viewer):
    widget = dock(viewer, "Decompose", "textured_photo")
    viewer.layers[0].data = viewer.layers[0].data[150:406, 130:386]
    press(widget, widget.models)
    save(widget, "viewer-models.jpg")


def solvers(viewer):
    viewer.theme = "light"
    widget = dock(viewer, "Compare solvers", "textured_photo")
    widget.form.set_values({"weight": 25})
    settle(widget)
    press(widget, widget.bar.run)
    save(widget, "viewer-solvers.jpg")


def changes(viewer):
    widget = dock(viewer, "Detect changes", "town")
    press(widget, widget.bar.run)

    # A simulated operator, who answers as the truth does.
    tab, truth = widget.review, viewer.layers["Town truth"].data
    widget.session.revise(widget.session.review.with_classes(["built", "demolished"]))
    press(widget, tab.buttons["N"])
    for _ in range(4):
        if (entry := tab.tour.current) is not None:
            patch = entry.footprint()
            verdict = tab.classes.buttons[entry.region.direction == "disappeared"]
            has_changed = truth[patch.window][patch.inside].mean() > 0.3
            press(widget, verdict if has_changed else tab.buttons["R"])
    press(widget, tab.buttons["W"])
    save(widget, "changes-review.jpg")
    press(widget, tab.buttons["W"])

    viewer.theme = "light"
    tab.tour.leave()
    viewer.reset_view()
    widget.tabs.setCurrentWidget(widget.evaluation)
    save(widget, "changes-evaluate.jpg")


def monitor(viewer):
    widget = dock(viewer, "Monitor changes", "forest")
    press(widget, widget.bar.run)
    press(widget, widget.review.buttons["N"])
    save(widget, "monitor.jpg")


def compare(viewer):
    tool = dock(viewer, "Denoise", "noisy_photo")
    press(tool, tool.bar.run)
    press(tool, tool.compare)
    widget = tool.window().findChild(CompareLayers)
    camera_of(viewer).zoom *= 1.15
    press(widget, widget.metrics.draw_line)
    viewer.layers["Line and region"].add_lines(np.array([(330, 120), (330, 390)]))
    save(widget, "compare-curtain.jpg")
    viewer.theme = "light"
    press(widget, widget.figure)
    dialog = widget.findChild(FigureDialog)
    dialog.pixel_size.setText("2 mm")
    press(widget, dialog.difference)
    dialog.grab().save(str(IMAGES / "compare-figure.jpg"), quality=82)
    dialog.close()


SCENES = {
    scene.__name__: scene
    for scene in (restored, deblurred, preview, sweep, models, solvers, changes, monitor, compare)
}


def main(names):
    with tempfile.TemporaryDirectory() as folder:
        os.environ["PROXIMAL_AUTOSAVE"] = folder
        for name in names or SCENES:
            viewer = napari.Viewer()
            viewer.theme = "dark"
            viewer.window.resize(1366, 740)
            SCENES[name](viewer)
            viewer.window.remove_dock_widget("all")
            viewer.close()


if __name__ == "__main__":
    main(sys.argv[1:])

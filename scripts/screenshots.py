"""Remake the viewer's pictures in docs/images, from the plugin's own samples.

    python scripts/screenshots.py [NAME...]

It needs a display: on a server, run it under `xvfb-run -a -s "-screen 0 1600x1000x24"`.
"""

import sys
from pathlib import Path

import napari
from PIL import Image
from qtpy.QtTest import QTest

from napari_proximal.gui._compare import CompareLayers
from napari_proximal.gui._parts._docks import PLUGIN
from napari_proximal.gui._parts._worker import Worker
from napari_proximal.gui._versions import camera_of

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"


def settle(widget):
    QTest.qWait(300)
    while not all(worker.idle for worker in widget.window().findChildren(Worker)):
        QTest.qWait(200)
    QTest.qWait(300)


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


def deblurred(viewer):
    widget = dock(viewer, "Deblur", "blurred_photo")
    press(widget, widget.bar.run)
    press(widget, widget.compare)
    # The curtain stays while its widget is out of sight.
    widget.window().findChild(CompareLayers).parent().hide()
    settle(widget)
    camera = camera_of(viewer)
    camera.center, camera.zoom = (0, 215, 247), 1.75


def preview(viewer):
    widget = dock(viewer, "Denoise", "noisy_photo")
    widget.preview.menu.setCurrentText("Drawn rectangle")
    widget.preview.rectangle.layer.add_rectangles([[(30, 140), (260, 330)]])
    QTest.qWait(1000)
    settle(widget)


def sweep(viewer):
    viewer.theme = "light"
    widget = dock(viewer, "Degrade", "clean_photo")
    press(widget, widget.bar.run)
    widget = dock(viewer, "Denoise")
    widget.form.set_values({"prior": "tv"})
    widget.tabs.setCurrentWidget(widget.sweep)
    press(widget, widget.sweep.start)


def models(viewer):
    widget = dock(viewer, "Decompose", "textured_photo")
    viewer.layers[0].data = viewer.layers[0].data[150:406, 130:386]
    press(widget, widget.models)


def solvers(viewer):
    viewer.theme = "light"
    widget = dock(viewer, "Compare solvers", "textured_photo")
    widget.form.set_values({"weight": 25})
    settle(widget)
    press(widget, widget.bar.run)


SCENES = {
    "viewer.png": deblurred,
    "viewer-preview.jpg": preview,
    "viewer-sweep.jpg": sweep,
    "viewer-models.jpg": models,
    "viewer-solvers.jpg": solvers,
}


def main(names):
    for name in names or SCENES:
        viewer = napari.Viewer()
        viewer.theme = "dark"
        viewer.window.resize(1366, 740)
        SCENES[name](viewer)
        QTest.qWait(500)
        picture = Image.fromarray(viewer.window.screenshot(flash=False)).convert("RGB")
        picture.save(IMAGES / name, optimize=True, quality=82)
        viewer.close()


if __name__ == "__main__":
    main(sys.argv[1:])

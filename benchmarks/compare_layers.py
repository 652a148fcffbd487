"""The cost of dragging the curtain over two large images."""

import json
import os
import shutil
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable

import numpy as np

from benchmarks._harness import ROOT, seconds, table

SIDE = 4096
MOVES = 12


def cost(move: Callable[[float], None], paint: Callable[[], None]) -> list[float]:
    """Median milliseconds for a move and with its repaint, and the most megabytes it allocates."""
    times = []
    for share in np.linspace(0.45, 0.3, MOVES):
        time.sleep(0.015)  # vispy drops moves that come faster than a mouse sends them.
        times.append((own := seconds(lambda x=share: move(x)), own + seconds(paint)))
    time.sleep(0.015)
    tracemalloc.start()
    move(0.25)
    paint()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [*(1000 * np.median(times, axis=0)), peak / 1e6]


def measure() -> None:
    import napari
    from qtpy.QtCore import QEvent, QPointF, Qt
    from qtpy.QtGui import QMouseEvent
    from qtpy.QtWidgets import QApplication, QOpenGLWidget

    from napari_proximal.gui._compare import compare_with
    from napari_proximal.gui._versions import camera_of

    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    rng, rows = np.random.default_rng(0), []
    makers = {
        "8-bit RGB": lambda: rng.integers(0, 256, (SIDE, SIDE, 3), np.uint8),
        "float32": lambda: rng.random((SIDE, SIDE), np.float32),
    }

    def settle(widget):
        QApplication.processEvents()
        while widget.comparison.busy or widget.metrics.metrics is None:
            time.sleep(0.02)
            QApplication.processEvents()

    def mouse(kind, share):
        at = QPointF(canvas.width() * share, canvas.height() / 2)
        left, none = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton
        button = none if kind == QEvent.Type.MouseMove else left
        held = none if kind == QEvent.Type.MouseButtonRelease else left
        modifier = Qt.KeyboardModifier.NoModifier
        QApplication.sendEvent(canvas, QMouseEvent(kind, at, at, button, held, modifier))

    def drag_to(share):
        shown = viewer.layers["Comparison"].data
        mouse(QEvent.Type.MouseMove, share)
        if viewer.layers["Comparison"].data is shown:
            raise RuntimeError("The curtain did not move.")

    def crop_to(share):
        second.data, second.translate = whole[:, int(share * SIDE) :], (0, int(share * SIDE))

    def paint():
        canvas.update()
        QApplication.processEvents()

    for kind, make in makers.items():
        first, second = (viewer.add_image(make()) for _ in range(2))
        widget = compare_with(viewer, first, second)
        canvas = widget.window().findChild(QOpenGLWidget)
        for view in ("whole image", "1:1"):
            settle(widget)
            viewer.reset_view()
            if view == "1:1":
                camera_of(viewer).zoom = 1
            settle(widget)
            mouse(QEvent.Type.MouseButtonPress, 0.5)
            rows.append([kind, f"curtain, {view}", *cost(drag_to, paint)])
            mouse(QEvent.Type.MouseButtonRelease, 0.5)
        widget.set_mode(None)
        viewer.reset_view()
        whole = second.data
        paint()
        rows.append([kind, "no change, repaint only", *cost(lambda _: None, paint)])
        rows.append([kind, "cropping the upper layer", *cost(crop_to, paint)])
        viewer.layers.clear()
    viewer.close()
    print(json.dumps(rows))


def run() -> str:
    command = [sys.executable, "-c", "from benchmarks.compare_layers import measure; measure()"]
    if not os.environ.get("DISPLAY") and shutil.which("xvfb-run"):
        command = ["xvfb-run", "-a", "-s", "-screen 0 1600x1000x24", *command]
    output = subprocess.run(command, cwd=ROOT, check=True, text=True, stdout=subprocess.PIPE).stdout
    rows = [
        [kind, way, *(f"{figure:.1f}" for figure in figures)]
        for kind, way, *figures in json.loads(output.splitlines()[-1])
    ]
    header = ["Images", "Way", "Move (ms)", "With repaint (ms)", "Allocated (MB)"]
    return f"""## Compare layers

The curtain is dragged by real mouse events over two {SIDE}² images in a 1366×768 window; times
are the median of {MOVES} moves. Beside it, the plain way to make a curtain in napari: cropping the
upper layer. Without a graphics card (as under Xvfb) the processor does the repaint. A move
copies no image, which would be {3 * SIDE**2 / 1e6:.0f} MB in RGB, and
{4 * SIDE**2 / 1e6:.0f} MB in float32.

{table(header, rows)}
"""

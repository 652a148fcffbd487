"""How soon the review answers a key or a click, with ten thousand regions."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time

import numpy as np

from benchmarks._harness import ROOT, table

ACROSS, PITCH, SIDE = 100, 14, 6
PRESSES = 11


def _dates() -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    before = rng.normal(100, 2, (ACROSS * PITCH,) * 2).astype(np.float32)
    cell = np.pad(np.ones((SIDE, SIDE)), (PITCH - SIDE) // 2)
    built = np.tile(80 * cell, (ACROSS, ACROSS))
    return before, (before + built + rng.normal(0, 1, before.shape)).astype(np.float32)


def measure(tiled: bool) -> None:
    import napari
    from qtpy.QtCore import QPoint, Qt
    from qtpy.QtTest import QTest
    from qtpy.QtWidgets import QApplication

    from napari_proximal._running.review import _pair
    from napari_proximal.change import Outline, Review, Step
    from napari_proximal.gui._review import DetectChanges

    _pair.needs_tiling = lambda *_: tiled
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    for name, date in zip(("before", "after"), _dates(), strict=True):
        viewer.add_image(date, name=name)
    viewer.window.add_dock_widget(widget := DetectChanges(viewer))
    widget.detect.form.set_values(
        {"method": "difference", "align": False, "scale": 0, "min_area": 9}
    )
    widget.run()
    while widget.worker.busy:
        QTest.qWait(50)
    session, regions, rows = widget.session, widget.review.table, []
    header, counts = regions.horizontalHeader(), []

    def timed(action, count: int) -> tuple[float, float]:
        QTest.qWait(500)
        counts.append(len(regions.entries))
        began = time.perf_counter()
        action(count)
        answered = time.perf_counter()
        QApplication.processEvents()
        return answered - began, time.perf_counter() - began

    def move(_: int) -> None:
        QTest.keyClick(regions, "n")

    def verdict(_: int) -> None:
        steps = len(session.review.steps)
        QTest.keyClick(regions, "a")
        if len(session.review.steps) != steps + 1:
            raise RuntimeError(f"No verdict was taken: {widget.bar.note.text()}")

    def sort(count: int) -> None:
        place = QPoint(header.sectionViewportPosition(count % 3) + 15, 8)
        QTest.mouseClick(header.viewport(), Qt.MouseButton.LeftButton, pos=place)

    for judged in (0, ACROSS**2 // 2):
        found = [entry for entry in session.current.entries if entry.outline is None][:judged]
        if found and tiled:
            labels = np.asarray(session.current.labels)
            found = [
                entry for entry in session.current.reading(labels).entries if not entry.outline
            ]
        put = (Outline.around(e.footprint(), e.id, 2, 1.0, "appeared") for e in found[:judged])
        steps = (Step("acceptance", put=(outline,)) for outline in put)
        session.revise(Review(session.review.shape, (*session.review.steps, *steps)))
        widget.review.press("N")
        counts.clear()
        sorts, verdicts, moves = (
            np.transpose([timed(action, count) for count in range(PRESSES)])
            for action in (sort, verdict, move)
        )
        row = ["tiled" if tiled else "in memory", min(counts), judged]
        for times in (sorts[1], verdicts[0], verdicts[1], moves[1]):
            row.append(f"{np.median(times):.2f} ({max(times):.2f})")
        rows.append(row)
    print(json.dumps(rows), flush=True)
    os._exit(0)  # The map is still learning.


def run() -> str:
    rows = []
    for tiled in (False, True):
        code = f"from benchmarks.review_speed import measure; measure({tiled})"
        command = [sys.executable, "-c", code]
        if not os.environ.get("DISPLAY") and shutil.which("xvfb-run"):
            command = ["xvfb-run", "-a", "-s", "-screen 0 1600x1000x24", *command]
        with tempfile.TemporaryDirectory() as folder:
            env = os.environ | {"PROXIMAL_AUTOSAVE": folder, "TMPDIR": folder}
            output = subprocess.check_output(command, cwd=ROOT, env=env, text=True)
        rows += json.loads(output.splitlines()[-1])
    header = [
        "Pair",
        "Fewest regions",
        "Judged",
        "Sort",
        "Verdict",
        "With repaint",
        "N, with repaint",
    ]
    return f"""## Reviewing many regions

Seconds to answer a real click or key on a simulated {ACROSS * PITCH}² pair, in a 1366×768 window:
the median (and the worst) of {PRESSES}, while the map learns and autosaves. A verdict is answered
once it is in the table and the view is on the next region. With no graphics card, the processor
then repaints the canvas, as it does for N alone.

{table(header, rows)}
"""

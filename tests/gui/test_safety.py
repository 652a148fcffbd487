"""Whatever the user does during a run, nothing crashes, hangs or is left behind."""

import gc
import os
import subprocess
import sys
import threading
import warnings
import weakref

import numpy as np
import pytest
from qtpy.QtCore import QCoreApplication, QEvent, QObject

from napari_proximal._core import Progress
from napari_proximal.gui._parts._panel import Panel
from napari_proximal.gui._parts._worker import Worker
from napari_proximal.gui._tools._basic import Denoise
from tests.gui.conftest import PATIENCE_MS
from tests.gui.scenes import ENDLESS, click, noisy


def threads(name):
    return [thread for thread in threading.enumerate() if thread.name == name]


@pytest.fixture
def running(viewer, dock, qtbot):
    """A widget in the middle of a run that never ends, with its live picture showing."""
    viewer.add_image(noisy(), name="scan")
    widget = dock(Denoise)
    widget.form.set_values(ENDLESS)
    click(widget.bar.run)
    qtbot.waitUntil(lambda: "scan (running)" in viewer.layers, timeout=PATIENCE_MS)
    return widget


def test_cancel_keeps_the_result_so_far_marked_unfinished(viewer, running, wait, qtbot):
    qtbot.waitUntil(lambda: bool(running.plot.curves))
    click(running.bar.cancel)
    wait(running)
    assert [layer.name for layer in viewer.layers] == ["scan", "scan denoised (unfinished)"]
    assert viewer.layers[-1].data.std() < noisy().std()
    assert running.image.choice.count() == 2


def test_the_source_and_the_live_picture_may_be_deleted_mid_run(viewer, running, wait, qtbot):
    viewer.layers.clear()
    qtbot.wait(450)
    assert not viewer.layers
    click(running.bar.cancel)
    wait(running)
    assert [layer.name for layer in viewer.layers] == ["scan denoised (unfinished)"]


def test_closing_the_widget_stops_its_run_and_removes_its_layer(viewer, running, wait):
    viewer.window.remove_dock_widget(running)
    wait(running)
    assert [layer.name for layer in viewer.layers] == ["scan"]
    assert not threads("proximal-job")


def test_a_numpy_warning_is_silent_and_a_bug_is_reported(qtbot):
    parent, results = QObject(), []
    worker = Worker(parent)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        worker.start(lambda _: np.ones(1) / 0, results.append)
        qtbot.waitUntil(lambda: worker.idle)
    assert results == [np.inf]
    with qtbot.waitSignal(worker.failed) as failure:
        worker.start(lambda _: {}["key"])
    assert "KeyError" in failure.args[0]


def test_a_stale_run_is_stopped_and_never_delivered(qtbot):
    def endless(job):
        while not job(Progress()):
            threading.Event().wait(0.001)
        return "stale"

    parent, results = QObject(), []
    worker = Worker(parent)
    for work in (endless, endless, lambda _: "fresh"):
        worker.start(work, results.append)
    qtbot.waitUntil(lambda: worker.idle)
    assert results == ["fresh"]


def callbacks(viewer):
    groups = (viewer, viewer.layers, viewer.layers.selection, viewer.dims, viewer.layers[0])
    return sum(len(e.callbacks) for group in groups for e in group.events.emitters.values())


def test_two_hundred_runs_and_cancellations_leave_nothing_behind(
    viewer, dock, wait, qtbot, monkeypatch
):
    image = noisy((128, 128))
    viewer.add_image(image)
    viewer.window.remove_dock_widget(dock(Panel))  # The first widget guards the window for good.
    unwatched = callbacks(viewer)
    monkeypatch.setattr("napari_proximal.gui._parts._worker._POLL_MS", 2)
    widget = Denoise(viewer)
    # Painting without a graphics card would take most of the time.
    viewer.window.add_dock_widget(widget).setUpdatesEnabled(False)
    results = []
    # The cost of a layer is napari's own, and far above that of these runs.
    monkeypatch.setattr(
        "napari_proximal.gui._frame._result_panel.add_results",
        lambda _, layers, *rest: results.append(weakref.ref(layers[-1][0].base)) or [None],
    )

    def cycle(widget, count):
        for number in range(count):
            widget.form.set_values(ENDLESS | {"max_iter": 10**9 if number % 2 else 3})
            click(widget.bar.run)
            if number % 2:
                click(widget.bar.cancel)
            wait(widget)
        gc.collect()
        return callbacks(viewer), len(widget.findChildren(QObject))

    def census():
        """Python's objects, and the bytes of the arrays that they hold."""
        things = gc.get_objects()
        arrays = {id(one): one for one in gc.get_referents(*things) if type(one) is np.ndarray}
        return np.array([len(things), sum(array.nbytes for array in arrays.values())])

    gc.unfreeze()  # Or the census would miss what the window had before this test.
    qtbot.waitUntil(lambda: not threads("proximal-warm-up"), timeout=PATIENCE_MS)
    before, held = cycle(widget, 20), census()
    assert cycle(widget, 180) == before
    objects, memory = census() - held
    assert objects < 2 * 180  # Of which this test's own weak references are up to 180.
    assert memory < image.nbytes
    assert len(results) >= 100
    assert not any(result() is not None for result in results[:-1])  # Residual needs one.
    assert not threads("proximal-job")

    viewer.window.remove_dock_widget(widget)
    assert callbacks(viewer) == unwatched
    gone = weakref.ref(widget)
    del widget
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect()
    assert gone() is None
    assert results[-1]() is None


TWO_TOOLS_THEN_QUIT = """
import time
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication
from napari_proximal.gui import _app

def drive():
    import napari
    viewer = napari.current_viewer()
    names = ("Denoise", "Decompose")
    widgets = [viewer.window.add_plugin_dock_widget("napari-proximal", name)[1] for name in names]
    for widget in widgets:
        widget.form.set_values({"prior": "tv", "weight": 20, "tol": 0, "max_iter": 10**9})
        widget.bar.run.click()
    while not all(widget.live.layer is not None for widget in widgets):
        assert all(widget.worker.busy for widget in widgets)
        QApplication.processEvents()
        time.sleep(0.01)
    print([layer.name for layer in viewer.layers])
    viewer.close()
    QApplication.quit()

from napari.qt import get_qapp
app = get_qapp()
QTimer.singleShot(0, drive)
_app.launch()
"""


def test_the_window_may_close_while_two_tools_run_under_workqueue():
    done = subprocess.run(
        [sys.executable, "-c", TWO_TOOLS_THEN_QUIT],
        env=os.environ | {"NUMBA_THREADING_LAYER": "workqueue", "NUMBA_NUM_THREADS": "2"},
        capture_output=True,
        text=True,
        timeout=PATIENCE_MS / 1000,
    )
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    assert done.stdout.count("Noisy photo (running)") == 2

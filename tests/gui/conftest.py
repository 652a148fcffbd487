"""One real napari window, shared by the viewer's tests because it is slow to make."""

import gc

import pytest
from qtpy.QtCore import QCoreApplication, QEvent

from napari_proximal.gui._parts import _warm_up
from napari_proximal.gui._parts._worker import Worker
from napari_proximal.gui._versions import grid_of

# Generous, since the first run of a tool compiles its kernels.
PATIENCE_MS = 300_000


@pytest.fixture(scope="session", autouse=True)
def _no_third_process():
    """On a new install it would compile what the tests are compiling anyway."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_warm_up, "compile_in_background", lambda _: None)
        yield


@pytest.fixture(scope="session")
def window(qapp):
    import napari
    from napari.settings import get_settings

    get_settings().application.save_window_geometry = False
    viewer = napari.Viewer()
    viewer.window.resize(1366, 740)
    yield viewer
    viewer.close()


@pytest.fixture
def viewer(window, qtbot, wait):
    gc.freeze()  # napari collects garbage for each layer that it removes, which is slow.
    yield window
    while docked := list(window.window.dock_widgets.values()):  # One may close another.
        widget = docked[0]
        window.window.remove_dock_widget(widget)
        wait(widget)
        widget.deleteLater()
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    window.layers.clear()
    grid_of(window).enabled = False
    window.dims.ndisplay = 2
    if window.theme != "dark":
        window.theme = "dark"
    gc.unfreeze()


@pytest.fixture
def wait(qtbot):
    """Wait until a widget's workers have nothing more to do."""

    def wait_for(widget):
        def idle():
            return all(worker.idle for worker in widget.findChildren(Worker))

        qtbot.waitUntil(idle, timeout=PATIENCE_MS)

    return wait_for


@pytest.fixture
def dock(viewer, wait):
    """Make a widget and dock it, for the length of one test."""
    docked = []

    def add(widget_class):
        docked.append(widget_class(viewer))
        viewer.window.add_dock_widget(docked[-1], name=f"{widget_class.__name__} {len(docked)}")
        QCoreApplication.processEvents()
        return docked[-1]

    yield add
    for widget in docked:
        if widget.is_closed:
            wait(widget)
            widget.deleteLater()

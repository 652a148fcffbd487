"""Several widgets in one window."""

import pytest
from qtpy.QtWidgets import QApplication, QLineEdit

from napari_proximal.gui._compare import CompareLayers
from napari_proximal.gui._parts._docks import bring_up
from napari_proximal.gui._tools._basic import Denoise
from tests.gui.canvas import Canvas
from tests.gui.conftest import PATIENCE_MS
from tests.gui.scenes import ENDLESS, click, noisy, run


def entries(menu):
    for action in menu.actions():
        yield from entries(action.menu()) if action.menu() else [action]


@pytest.fixture
def pick(viewer, qtbot):
    """Choose a widget in the Plugins menu, and return it once it is in front."""

    def from_menu(name):
        next(a for a in entries(viewer.window.plugins_menu) if a.text().startswith(name)).trigger()
        qtbot.wait(1)
        widget = viewer.window.dock_widgets[f"{name} (Proximal)"]
        qtbot.waitUntil(lambda: not widget.visibleRegion().isEmpty())
        return widget

    return from_menu


def test_widgets_from_the_menu_become_tabs_and_none_opens_twice(viewer, pick, qtbot):
    first = bring_up(viewer, "Denoise", Denoise)
    size = first.window().size()
    others = [pick(name) for name in ("Degrade", "Open raster", "Compare layers")]
    assert [widget.is_in_front for widget in (first, *others)] == [False, False, False, True]
    assert first.window().size() == size
    qtbot.waitUntil(lambda: others[-1].height() > 550)  # Once the layout has settled.
    assert pick("Denoise") is first
    assert bring_up(viewer, "Compare layers", CompareLayers) is others[-1]
    assert len(viewer.window.dock_widgets) == 4


def test_a_new_run_ends_the_comparison_that_it_would_cover(viewer, pick, wait, qtbot):
    source, widget = viewer.add_image(noisy(), name="scan"), pick("Denoise")
    run(widget, wait)
    click(widget.compare)
    qtbot.waitUntil(lambda: bool(Canvas(widget).captions), timeout=PATIENCE_MS)
    assert not source.visible

    pick("Denoise").form.set_values(ENDLESS)
    widget.bar.run.setFocus()
    click(widget.bar.run)
    assert not isinstance(QApplication.focusWidget(), QLineEdit), "keys would be typed into it"
    qtbot.waitUntil(lambda: source.visible, timeout=PATIENCE_MS)
    assert not Canvas(widget).captions
    assert [layer.name for layer in viewer.layers] == ["scan", "scan denoised", "scan (running)"]

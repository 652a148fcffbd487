import numpy as np
import pytest
from qtpy.QtCore import QPointF

from napari_proximal.gui._compare import CompareLayers, compare_with
from napari_proximal.gui._versions import camera_of, grid_of
from tests.gui.canvas import Canvas
from tests.gui.scenes import add_channels

DARK, LIGHT = (60, 60, 60), (180, 180, 180)


@pytest.fixture
def settle(qtbot, wait):
    def until_drawn(widget):
        qtbot.wait(1)
        qtbot.waitUntil(lambda: not widget.comparison.busy, timeout=60_000)
        wait(widget)

    return until_drawn


def add_flat_pair(viewer):
    return [
        viewer.add_image(np.full((100, 100), shade, np.uint8), name=name)
        for name, shade in (("dark", 60), ("light", 180))
    ]


def state(viewer):
    names = "name", "visible", "opacity", "gamma", "contrast_limits", "contrast_limits_range"
    return (
        [[getattr(layer, name) for name in names] + [id(layer.data)] for layer in viewer.layers],
        set(viewer.layers.selection),
        dict(viewer.keymap),
        list(viewer.mouse_drag_callbacks),
        dict(grid_of(viewer)),
    )


def test_the_curtain_follows_the_mouse_and_a_key_flickers(viewer, dock, settle):
    add_flat_pair(viewer)
    widget = dock(CompareLayers)
    viewer.reset_view()
    settle(widget)
    canvas, camera = Canvas(widget), camera_of(viewer)
    probes = (30, 10), (30, 35), (30, 65)
    assert canvas.colours(*probes) == [DARK, DARK, LIGHT]

    centre = camera.center
    canvas.drag((70, 50), (75, 20))
    assert canvas.colours(*probes) == [DARK, LIGHT, LIGHT]
    assert camera.center == pytest.approx(centre)

    canvas.drag((70, 80), (70, 55))  # Away from the line, the images slide under it.
    settle(widget)
    assert camera.center[-1] == pytest.approx(centre[-1] + 25, abs=1)
    assert canvas.colours((30, 40), (30, 50)) == [DARK, LIGHT]

    for shade, name in ((DARK, "dark"), (LIGHT, "light"), (DARK, "dark")):
        canvas.press("F")
        settle(widget)
        assert canvas.colours((30, 40), (30, 90)) == [shade, shade]
        assert canvas.captions == [name]


def test_each_view_shows_both_layers_and_closing_restores_everything(viewer, dock, settle):
    dark, light = add_flat_pair(viewer)
    light.contrast_limits, light.gamma = (20, 200), 0.5
    light.contrast_limits_range = 20, 200
    before = state(viewer)
    widget = dock(CompareLayers)
    canvas = Canvas(widget)

    widget.modes["checkerboard"].click()
    widget.squares.setValue(2)
    viewer.reset_view()
    settle(widget)
    assert canvas.colours((30, 25), (30, 75), (75, 25), (75, 75)) == [DARK, LIGHT, LIGHT, DARK]
    light.contrast_limits = 60, 180
    settle(widget)
    assert dark.contrast_limits == [60, 180]
    assert canvas.colours((30, 25), (30, 75)) == [(0, 0, 0), (255, 255, 255)]
    dark.contrast_limits = 0, 255

    widget.modes["difference"].click()
    settle(widget)
    assert (viewer.layers["Difference"].data == 120).all()
    assert viewer.layers["Difference"].contrast_limits == [-120, 120]

    widget.modes["side by side"].click()
    settle(widget)
    size = canvas.widget.size()
    halves = [QPointF(size.width() * x, size.height() / 2) for x in (0.25, 0.75)]
    assert canvas.colours_at(*halves) == [DARK, LIGHT]

    viewer.window.remove_dock_widget(widget)
    assert state(viewer) == before
    assert not canvas.captions


def test_a_drawn_region_and_line_are_measured(viewer, dock, settle):
    dark, light = add_flat_pair(viewer)
    light.data = np.where(np.arange(100) < 40, 70, light.data).astype(np.uint8)
    widget = dock(CompareLayers)
    viewer.reset_view()
    settle(widget)
    canvas, box = Canvas(widget), widget.metrics
    assert box.metrics.rmse == pytest.approx(np.sqrt(0.4 * 10**2 + 0.6 * 120**2))

    box.draw_region.click()
    canvas.drag((20, 5), (60, 30))
    box.draw_line.click()
    canvas.drag((80, 10), (80, 70))
    settle(widget)
    shown = {heading: value.text() for heading, value in box.values.items()}
    assert shown == {"RMS difference": "10", "Of the range": "3.92%", "Largest": "10"}
    box.has_reference.click()
    assert box.values["PSNR"].text() == "28.13 dB"
    distance, values = box.plot.curves["light"]
    assert distance[-1] == pytest.approx(60, abs=1), box.drawings.line
    assert distance[values == 180].min() == pytest.approx(30, abs=1.5)
    assert (box.plot.curves["dark"][1] == 60).all()
    widget.modes[None].click()
    assert list(viewer.layers) == [dark, light]


def test_a_stack_is_compared_on_the_plane_in_view(viewer, dock, settle):
    stack = viewer.add_image(np.arange(3.0)[:, None, None] + np.zeros((20, 20)), name="stack")
    flat = viewer.add_image(np.zeros((20, 20)), name="flat")
    widget = dock(CompareLayers)
    for plane in (2, 0):
        viewer.dims.set_point(0, plane)
        settle(widget)
        assert widget.metrics.metrics.rmse == plane
    viewer.dims.order = 1, 0, 2
    settle(widget)
    assert "no plane in common" in widget.note.text()
    assert list(viewer.layers) == [stack, flat]
    assert stack.visible
    viewer.dims.order = 0, 1, 2


def test_compare_with_and_what_ends_a_comparison(viewer, settle):
    dark, light = add_flat_pair(viewer)
    far = viewer.add_image(np.ones((50, 50)), translate=(500, 0), name="far")
    widget = compare_with(viewer, dark, far)
    assert "“dark” and “far” do not overlap" in widget.note.text()
    assert [layer.visible for layer in viewer.layers] == [True] * 3

    assert compare_with(viewer, light, dark) is widget
    settle(widget)
    assert Canvas(widget).captions == ["light", "dark"]
    viewer.layers.remove(dark)
    settle(widget)
    assert list(viewer.layers) == [light, far]
    assert light.visible
    assert widget.modes[None].isChecked()


def test_long_names_stay_apart_in_menus_and_on_the_canvas(viewer, dock, settle):
    name = "2026-03-12_mouse_cortex_section_{}_objective_63x_oil_zoom_2_average_4_raw_export"
    for section in ("A17", "B52"):
        viewer.add_image(np.eye(40), name=name.format(section))
    widget = dock(CompareLayers)
    settle(widget)
    for texts in ([widget.first.shown_text, widget.second.shown_text], Canvas(widget).captions):
        assert all("…" in text for text in texts)
        assert "A17" in texts[0]
        assert "B52" in texts[1]
    assert widget.metrics.note.text().startswith("They are identical")


def test_the_channels_of_two_images_are_compared_together(viewer, dock, settle):
    before = add_channels(viewer, np.full((2, 100, 100), 60, np.uint8), "before")
    after = add_channels(viewer, np.full((2, 100, 100), 180, np.uint8), "after")
    for layer in before + after:
        layer.contrast_limits = 0, 255
    widget = dock(CompareLayers)
    widget.compare(before[1], after[1])
    viewer.reset_view()
    settle(widget)
    assert Canvas(widget).colours((30, 10), (30, 90)) == [(60, 60, 0), (180, 180, 0)]
    assert Canvas(widget).captions == ["before", "after"]
    widget.set_mode(None)
    assert all(layer.visible for layer in before + after)

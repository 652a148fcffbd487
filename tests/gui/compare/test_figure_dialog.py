import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest

from napari_proximal.gui._compare import CompareLayers, FigureDialog
from napari_proximal.gui._compare._figure import world_unit
from napari_proximal.gui._layers import LayerRecord
from napari_proximal.io import Georeference
from tests.gui.scenes import LEFT, PLAIN, add_channels, choose, click
from tests.io.test_figure import texts


@pytest.fixture
def export(dock, qtbot):
    def open_dialog(prepare=lambda widget: None):
        widget = dock(CompareLayers)
        prepare(widget)
        click(widget.figure)
        dialog = widget.findChild(FigureDialog)
        choose(dialog.crop, dialog.crop.itemText(2) or "Whole image")
        qtbot.waitUntil(lambda: dialog.is_settled, timeout=60_000)
        return dialog

    return open_dialog


def test_a_figure_takes_the_drawn_region_the_line_the_units_and_a_click(
    viewer, export, qtbot, rng, tmp_path
):
    fine, options = rng.random((80, 120)), {"units": ("µm", "µm")}
    viewer.add_image(fine[::2, ::2], name="raw", scale=(1, 1), translate=(0.25, 0.25), **options)
    viewer.add_image(2 * fine, name="zoomed", scale=(0.5, 0.5), **options)

    def draw(widget):
        click(widget.metrics.draw_region)
        shapes = [[(4.8, 4.8), (34.8, 54.8)], [(10, 10), (10, 30)]]
        viewer.layers["Line and region"].add(shapes, shape_type=["rectangle", "line"])

    dialog = export(draw)
    dialog.layers.item(1).setText("Ours, $5")
    size = dialog.sheet.size()
    QTest.mouseClick(dialog.sheet, LEFT, PLAIN, QPoint(size.width() // 20, size.height() // 3))
    qtbot.waitUntil(lambda: dialog.is_settled, timeout=60_000)
    content, _ = dialog.plan().read()
    raw, zoomed = content.pictures
    assert np.array_equal(zoomed.values[..., 0], 2 * fine[10:70, 10:110])
    assert np.array_equal(raw.values[::2, ::2, 0], fine[10:70:2, 10:110:2])
    assert raw.limits == zoomed.limits
    assert raw.limits[0][1] == pytest.approx(2, abs=0.01)
    assert content.inset[1] == pytest.approx(9, abs=3)
    assert content.profile_curves(content.profile).curves["Ours, $5"][1] == pytest.approx(
        2 * fine[20, 20:61]
    )

    dialog.save(tmp_path / "figure.svg")
    qtbot.waitUntil(lambda: dialog.is_settled, timeout=60_000)
    assert {"raw", "Ours, $5", "10 µm"} <= set(texts(tmp_path / "figure.svg"))
    for index in (0, 1):
        dialog.layers.item(index).setCheckState(Qt.CheckState.Unchecked)
    dialog.save(tmp_path / "none.png")
    qtbot.waitUntil(lambda: dialog.is_settled, timeout=60_000)
    assert dialog.note.text() == "Tick at least one layer."
    dialog.close()


def test_channels_make_one_panel_and_a_stack_can_be_projected(viewer, export, qtbot, rng):
    stack = rng.integers(0, 255, (2, 5, 30, 40), np.uint8)
    before = add_channels(viewer, stack, "before", contrast_limits=(0, 255))
    after = add_channels(viewer, stack // 2, "after", contrast_limits=(0, 255))
    dialog = export(lambda widget: widget.compare(before[0], after[0]))
    assert dialog.plan().read()[0].scale_bar() is None
    dialog.pixel_size.setText("0,13 um")
    assert dialog.plan().read()[0].scale_bar() == (pytest.approx(1 / 0.13), "1 µm")
    dialog.projection.click()
    first, second = dialog.plan().read()[0].pictures
    assert (first.label, second.label) == ("before", "after")
    assert np.array_equal(first.paint()[..., :2], np.moveaxis(stack.max(axis=1), 0, -1))
    dialog.close()
    for layer in *before, *after:
        assert (layer.scale.tolist(), f"{layer.units[-1]:~}"[1]) == ([1, 0.13, 0.13], "m")
    # The comparison's own layers follow, or napari warns and draws without units.
    qtbot.waitUntil(lambda: len({layer.units[-1] for layer in viewer.layers}) == 1)
    qtbot.waitUntil(lambda: "Comparison" in viewer.layers, timeout=60_000)
    assert viewer.layers["Comparison"].units[-1] == before[0].units[-1]


def test_a_map_in_degrees_gets_a_scale_in_metres(viewer):
    place = Georeference("EPSG:4326", (1e-4, 0, 10, 0, -1e-4, 0))
    layer = viewer.add_image(
        np.eye(20), scale=(1e-4, 1e-4), metadata=LayerRecord(georeference=place).as_metadata()
    )
    assert world_unit(layer, viewer) == (pytest.approx(111_000, rel=0.01), "m")

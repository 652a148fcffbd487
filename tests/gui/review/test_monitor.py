"""A series in the panel."""

import numpy as np
import pytest
from qtpy.QtCore import Qt

from napari_proximal.gui._review import MonitorChanges, _map_layers
from napari_proximal.gui._review._legend import DATE_COLOURS
from tests.change.dated_scenes import EARLY, LATE, SPARE, make_series
from tests.gui.canvas import Canvas
from tests.io.test_series_review import write_dates


def run(widget, settle):
    widget.bar.run.click()
    settle(widget)
    assert widget.session.is_series, widget.bar.note.text()


def listed(widget):
    return [(one.status, str(one.region.date)) for one in widget.review.table.entries]


@pytest.mark.parametrize("is_large", [False, True])
def test_a_stack_is_dated_monitored_and_seen(
    viewer, dock, settle, qtbot, tmp_path, monkeypatch, is_large
):
    monkeypatch.setattr(_map_layers, "_MOST_OUTLINED", 0 if is_large else 10**6)
    series, days = make_series()
    series[9, 5:26, 5:26] = 0  # A cloud.
    viewer.add_image(series, name="stack")
    settle(widget := dock(MonitorChanges))
    widget.bar.run.click()
    assert "stack [1] has no date" in widget.bar.note.text()
    np.savetxt(tmp_path / "days.txt", days, "%s")
    widget.series.read_list(tmp_path / "days.txt")
    run(widget, settle)
    assert sorted(listed(widget)) == [("pending", str(days[10])), ("pending", str(days[20]))]
    layer, canvas = viewer.layers["Change date"], Canvas(widget)
    shades = np.asarray(layer.data[0] if is_large else layer.data)[[15, 45, 60], [15, 45, 5]]
    np.testing.assert_allclose(shades, np.array([10 / 29, 20 / 29, 0]) * len(DATE_COLOURS), atol=2)
    assert widget.stage.legend.isVisible()
    layer.visible = False
    assert not widget.stage.legend.isVisible()

    canvas.click((15, 15))
    settle(widget)
    assert [view.name for view in widget.stage.layers.views] == [str(days[8]), str(days[10])]
    tones = []
    for _ in range(2):
        widget.review.press("F")
        settle(widget)
        tones.append(canvas.colours((15, 15))[0][0])
    assert tones[0] > tones[1] + 50
    strip = widget.history.strip
    assert [strip.item(k).text() for k in range(strip.count())] == list(map(str, days))
    qtbot.mouseClick(
        strip.viewport(),
        Qt.MouseButton.LeftButton,
        pos=strip.visualItemRect(strip.item(11)).center(),
    )
    widget.history.correct.click()
    settle(widget)
    assert ("accepted", str(days[11])) in listed(widget)

    canvas.click((30, 28))
    settle(widget)
    assert "Row 30, column 28" in widget.history.title.text()
    np.testing.assert_allclose(widget.history.history.values[:9, 0], series[:9, 30, 28], atol=0.06)
    viewer.window.remove_dock_widget(widget)
    assert "History" not in viewer.window.dock_widgets


def test_a_date_is_added_to_a_saved_review(viewer, dock, settle, tmp_path):
    series, days = make_series(changes=((EARLY, 10), (LATE, 20), (SPARE, 29)))
    *paths, last = write_dates(tmp_path / "dates", series, days)
    widget = dock(MonitorChanges)
    widget.series.add_files(paths)
    settle(widget)
    run(widget, settle)
    for key in "NA":
        widget.review.press(key)
    settle(widget)
    before = listed(widget)
    widget.save(tmp_path / "site.review")
    settle(widget)
    viewer.window.remove_dock_widget(widget)
    viewer.layers.clear()

    widget = dock(MonitorChanges)
    widget.open(tmp_path / "site.review")
    settle(widget)
    (unclear := tmp_path / "03-04-2023.tif").write_bytes(last.read_bytes())
    widget.add_dates([unclear])
    settle(widget)
    assert "03-04-2023 may have the day or the month first" in widget.bar.note.text()
    assert listed(widget) == before
    widget.add_dates([last])
    settle(widget)
    assert listed(widget) == [("pending", str(days[29]))]
    assert widget.path == tmp_path / "site.review"
    widget.review.only_new.click()
    assert listed(widget)[:2] == before

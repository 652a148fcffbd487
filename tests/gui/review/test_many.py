"""Many regions at once, the list of a sample, and the map as a figure."""

from pathlib import Path

import numpy as np
import pytest
from qtpy.QtCore import Qt

import napari_proximal as px
from napari_proximal.gui._compare import FigureDialog
from napari_proximal.gui._review import DetectChanges
from napari_proximal.io import Georeference, Profile, load_review, write_raster
from tests.gui.review.dates import SPOTS, make_dates

KEYS = Qt.KeyboardModifier


def click(qtbot, view, row, keys=KEYS.NoModifier):
    at = view.visualRect(view.model().index(row, 0)).center()
    qtbot.mouseClick(view.viewport(), Qt.MouseButton.LeftButton, keys, at)


def statuses(widget):
    return [entry.status for entry in widget.session.current.entries]


def test_the_buttons_stay_in_place_when_messages_come_and_go(detected, qtbot):
    def places():
        qtbot.wait(30)
        return [one.mapTo(detected, one.rect().center()) for one in tab.buttons.values()]

    tab = detected.review
    usual = places()
    detected.bar.say("A collar on each date (collar=False). " * 2, "warning")
    assert len(detected.remedies.buttons) == 1
    assert places() == usual
    detected.bar.fail("An error of several lines. " * 5)
    assert places() == usual


def test_several_rows_are_judged_in_one_step(detected, qtbot, settle):
    tab, table = detected.review, detected.review.table
    tab.tour.visit(table.entries[2])
    tab.tour.annotate("mine")
    click(qtbot, table, 0)
    click(qtbot, table, 2, KEYS.ControlModifier)
    table.sort_by(1)
    assert {entry.id for entry in table.several} == {1, 3}
    qtbot.keyClick(table, "a")
    settle(detected)
    assert statuses(detected) == ["accepted", "pending", "accepted"]
    assert [entry.note for entry in detected.session.current.entries] == ["", "", "mine"]
    # napari outlines each value of the mask, so two values in a region hatch it.
    mask = np.asarray(detected.stage.layers.mask.data)
    values = [
        mask[e.footprint().window][e.footprint().inside] for e in detected.session.current.entries
    ]
    assert [len(set(own.tolist())) for own in values] == [2, 1, 2]
    tab.press("U")
    settle(detected)
    assert statuses(detected) == ["pending"] * 3

    areas = sorted(entry.region.area for entry in table.entries)
    tab.filter.area[0].setValue(areas[-1] + 1)
    assert (table.entries, tab.listed.text()) == ([], "Filtered: 0 of 3")
    tab.filter.clear()
    tab.filter.status.setCurrentText("pending")
    qtbot.keyClick(table, "a", KEYS.ControlModifier)
    qtbot.keyClick(table, "r")
    assert (statuses(detected), table.entries) == (["rejected"] * 3, [])


def test_an_answer_is_corrected_from_the_list_and_points_are_added(detected, qtbot, settle):
    names = ["agricultural clearance", "infrastructure", "deforestation", "new water", "regrowth"]
    detected.session.take(detected.session.state.with_classes(names))
    settle(detected)
    detected.tabs.setCurrentWidget(tab := detected.sample)
    tab.count.setValue(20)
    tab.start.click()
    settle(detected)
    for key in "01234" * 4:
        tab.press(key)
    settle(detected)
    tables = detected.evaluation.tables
    assert "Overall accuracy" in tables.toPlainText()
    assert tables.horizontalScrollBar().maximum() == 0
    detected.tabs.setCurrentWidget(tab)
    click(qtbot, tab.points, 1)
    tab.press("S")
    assert (tab.points.item(1).text(), tab.isVisible()) == ("2. cannot tell", True)
    answers = detected.session.review.answers
    tab.more.click()
    settle(detected)
    assert (detected.session.review.answers, tab.index) == (answers, 20)
    assert tab.points.count() > 35


@pytest.mark.parametrize("version", ["1-taught", "2-first-score", "3"])
def test_the_window_opens_a_review_of_each_version(dock, settle, version):
    widget, path = dock(DetectChanges), Path(__file__).parents[2] / f"io/version-{version}.review"
    widget.open(path)
    settle(widget)
    kept = load_review(path).review.outlines
    assert {e.id: e.status for e in widget.session.current.entries if e.outline} == {
        id: outline.status for id, outline in kept.items()
    }


def test_a_dropped_review_opens_and_its_figure_is_a_map(viewer, settle, qtbot, tmp_path):

    place = Profile(Georeference("EPSG:32631", (10, 0, 500_000, 0, -10, 4_800_000)))
    paths = [tmp_path / f"{day}.tif" for day in ("2020-03-01", "2022-04-05")]
    for path, date in zip(paths, make_dates(), strict=True):
        write_raster(path, date, place)
    px.review_changes(*paths).accept(1).save(tmp_path / "a.review")
    viewer.open(tmp_path / "a.review", plugin=None)
    (widget,) = viewer.window.dock_widgets.values()
    settle(widget)
    assert statuses(widget) == ["accepted", "pending", "pending"]

    widget.show_figure()
    dialog = widget.findChild(FigureDialog)
    qtbot.waitUntil(lambda: dialog.is_settled, timeout=60_000)
    content, _ = dialog.plan().read()
    assert "(EPSG:32631). Acquired 2020-03-01 and 2022-04-05." in content.caption
    np.testing.assert_allclose(
        np.divide(content.north, np.hypot(*content.north)), (-1, 0), atol=0.01
    )
    centres = [
        (s.centroid.y, s.centroid.x) for own in content.outlines.shapes.values() for s in own
    ]
    np.testing.assert_allclose(
        sorted(np.round(centres).tolist(), key=sum), sorted(SPOTS, key=sum), atol=2
    )
    dialog.close()

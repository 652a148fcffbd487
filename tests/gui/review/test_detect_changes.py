import csv
import shutil

import dask.array as da
import numpy as np
import pytest
import rasterio
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

from napari_proximal import detect_changes
from napari_proximal._running.review import _date, _pair
from napari_proximal.change import judge
from napari_proximal.gui._files._reader import open_paths
from napari_proximal.gui._layers import LayerRecord
from napari_proximal.gui._parts._panel import Panel
from napari_proximal.gui._review import DetectChanges, _marks
from napari_proximal.gui._versions import camera_of
from napari_proximal.io import Georeference, Profile, load_review, write_raster
from tests.gui.canvas import Canvas
from tests.gui.review.dates import SPOTS, make_dates


def found(viewer, points=SPOTS):
    return [bool(viewer.layers["Change mask"].data[point]) for point in points]


def click_line(table, line):
    middle = table.visualRect(table.model().index(line, 1)).center()
    QTest.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, pos=middle)


def test_a_review_by_mouse_and_keys_survives_a_crash_and_exports(
    detected, viewer, dock, settle, qtbot, autosave, tmp_path
):
    widget, tab, canvas = detected, detected.review, Canvas(detected)
    assert found(viewer) == [True] * 3
    first, second = (entry.region for entry in tab.table.entries[:2])

    click_line(tab.table, 0)
    assert camera_of(viewer).center[-2:] == pytest.approx(first.centroid, abs=3)
    QTest.keyClicks(tab.note, "=a barn")
    canvas.press("Return", on=tab.note)
    canvas.press("A", on=tab.table)
    assert camera_of(viewer).center[-2:] == pytest.approx(second.centroid, abs=3)
    canvas.press("R")
    settle(widget)
    assert found(viewer, [first.point, second.point]) == [True, False]
    assert "1 accepted, 1 rejected" in tab.summary.text()
    canvas.press("U")
    settle(widget)
    assert found(viewer, [second.point]) == [True]
    assert widget.session.review.marks()[second.point] == 0

    canvas.press("H")
    for name in ("before", "after"):  # The window is back on the square whose verdict was undone.
        canvas.press("F")
        settle(widget)
        assert canvas.captions == [name]
        assert (canvas.colours(np.add(second.centroid, 2))[0][0] > 220) == (name == "after")
    canvas.press("H")

    viewer.reset_view()
    canvas.press("C")
    canvas.drag((140, 130), (140, 145))
    canvas.press("Escape")
    settle(widget)
    assert found(viewer, [(140, 138)]) == [True]
    canvas.click(first.point)
    assert tab.note.text() == "=a barn"

    canvas.press("Q")
    settle(widget)
    asked = tab.tour.current.region.point
    canvas.press("R")
    tab.threshold.setValue(0.6)
    settle(widget)
    marks, mask = viewer.layers["Marks"].data.copy(), viewer.layers["Change mask"].data > 0
    assert widget.session.review.marks()[asked] == 1

    def is_autosaved():
        files = list(autosave.glob("*.review"))
        return bool(files) and load_review(files[0]).settings["threshold"] == 0.6

    # What is on disk while the widget still runs is what a crash would leave.
    qtbot.waitUntil(is_autosaved, timeout=60_000)
    shutil.copytree(autosave, tmp_path / "crashed")
    viewer.window.remove_dock_widget(widget)
    assert [layer.visible for layer in viewer.layers[:2]] == [True, True]
    assert not viewer.keymap
    viewer.layers.clear()
    shutil.copytree(tmp_path / "crashed", autosave, dirs_exist_ok=True)

    widget = dock(DetectChanges)
    assert widget.files.recover.isVisible()
    widget.files.recover.click()
    settle(widget)
    np.testing.assert_array_equal(viewer.layers["Marks"].data, marks)
    np.testing.assert_array_equal(viewer.layers["Change mask"].data > 0, mask)
    widget.export(tmp_path / "out")
    settle(widget)
    with (tmp_path / "out" / "regions.csv").open() as file:
        accepted = [row["note"] for row in csv.DictReader(file) if row["status"] == "accepted"]
    assert accepted == ["'=a barn"]
    widget.save(tmp_path / "barns.review")
    settle(widget)
    qtbot.waitUntil(lambda: not list(autosave.glob("*.review")), timeout=60_000)
    assert len(load_review(tmp_path / "barns.review").review.steps) == 4


def test_sliders_exclusion_and_evaluation(detected, viewer, settle):
    widget, tab, canvas = detected, detected.review, Canvas(detected)
    usual = tab.min_area.value()
    tab.threshold.setValue(1)
    settle(widget)
    assert not tab.table.entries
    assert widget.bar.note.kind == "warning"
    tab.retry.click()
    settle(widget)
    assert tab.table.entries
    tab.threshold.setValue(0)
    settle(widget)
    assert (viewer.layers["Change mask"].data > 0).mean() > 0.5
    assert widget.recipe.recipe().settings["threshold"] == 0

    canvas.press("X")
    tab.marks.layer.paint((80, 20), 1)
    widget.tabs.setCurrentWidget(widget.setup)
    viewer.reset_view()
    widget.detect.paint.click()
    viewer.layers["Leave out"].brush_size = 40
    canvas.click(SPOTS[0])
    widget.bar.run.click()
    settle(widget)
    canvas.press("L")
    assert np.isnan(viewer.layers["Change score"].data[SPOTS[0]])
    assert found(viewer) == [False, True, True]
    assert (viewer.layers["Marks"].data[80, 20], tab.min_area.value()) == (1, usual)
    assert len(viewer.layers) == 6, "the second run replaces the first"

    truth = np.zeros((160, 160), np.uint8)
    for row, column in SPOTS:
        truth[row - 9 : row + 9, column - 9 : column + 9] = 1
    viewer.add_labels(truth, name="truth")
    widget.tabs.setCurrentWidget(widget.evaluation)
    widget.evaluation.curves.expand()
    widget.evaluation.methods["difference"].click()
    settle(widget)
    assert list(widget.evaluation.plot.curves) == ["This map", "Difference"]
    assert all(result.auc > 0.95 for result in widget.evaluation.figures.curves.values())
    assert widget.evaluation.figures.accuracies[0].objects == (2, 2, 2)

    session = widget.session
    session.revise(judge(session.review, session.current.entries[0], 1))
    assert "Out of date" in widget.evaluation.state.text()
    settle(widget)
    assert widget.evaluation.figures.accuracies[0].objects[0] < 2


def test_tie_points_are_clicked_in_turn(viewer, dock, settle):
    before, after = (viewer.add_image(date) for date in make_dates(shift=(14, -9)))
    widget = dock(DetectChanges)
    viewer.reset_view()
    canvas = Canvas(widget)
    widget.detect.place.click()
    for date, other, point in ((before, after, (80, 80)), (after, before, (95, 70))):
        assert (date.visible, other.visible) == (True, False)
        canvas.click(point)
        settle(widget)
    widget.bar.run.click()
    settle(widget)
    changes = widget.session.current.changes
    np.testing.assert_allclose(changes.settings["tie_points"], [(80, 80, 95, 70)], atol=0.5)
    assert changes.alignment.shift == pytest.approx((14, -9), abs=0.3)
    assert widget.detect.alignment.text() == str(changes.alignment)
    assert viewer.layers[f"{after.name} aligned"].data[SPOTS[0]] > 220
    assert (before.visible, after.visible) == (True, True)

    viewer.window.remove_dock_widget(widget)
    widget = dock(DetectChanges)
    assert widget.detect.dates == (before, after), "the aligned copy is no date"
    widget.bar.run.click()
    settle(widget)
    assert [viewer.layers[f"Change mask{end}"].visible for end in ("", " [1]")] == [False, True]


def test_dates_on_different_grids_meet_on_their_common_ground(viewer, dock, settle, tmp_path):
    before, after = make_dates()
    grid = Georeference("EPSG:32631", (10, 0, 500_000, 0, -10, 4_800_000))
    # The southern twin of the zone: the same ground has other coordinates.
    south = Georeference("EPSG:32731", (5, 0, 500_200, 0, -5, 14_799_900))
    viewer.add_image(before, name="before", metadata=LayerRecord(georeference=grid).as_metadata())
    finer = after[10:, 20:].repeat(2, 0).repeat(2, 1)
    viewer.add_image(finer, name="after", metadata=LayerRecord(georeference=south).as_metadata())
    widget = dock(DetectChanges)
    widget.bar.run.click()
    settle(widget)
    mask = viewer.layers["Change mask"]
    assert (mask.data.shape, tuple(mask.translate)) == ((150, 140), (10, 20))
    assert all(mask.get_value(spot, world=True) for spot in SPOTS)
    area = widget.review.table.model().index(0, 1).data()
    assert float(area.replace(",", "")) == pytest.approx(
        widget.review.table.entries[0].region.area / 100, rel=0.005
    )
    widget.export(tmp_path)
    settle(widget)
    with rasterio.open(tmp_path / "mask.tif") as file:
        assert file.transform == grid.window(10, 20).affine


def test_a_saved_review_teaches_another_pair(detected, viewer, settle, tmp_path):
    for point in SPOTS:
        viewer.reset_view()
        detected.review.tour.pick(point)
        detected.review.buttons["R"].click()
    detected.save(path := tmp_path / "taught.review")
    settle(detected)
    viewer.layers.clear()
    for date in make_dates(seed=1):
        viewer.add_image(date)
    detected.apply(path)
    settle(detected)
    assert not detected.session.review.steps
    untaught = detect_changes(*make_dates(seed=1), **load_review(path).settings)
    score = detected.session.current.changes.score
    np.testing.assert_allclose(score, untaught.apply(load_review(path).lesson).score, atol=1e-6)
    assert not np.allclose(score, untaught.score, atol=0.01)


def test_the_keys_are_given_back_while_another_widget_is_in_front(detected, viewer, dock, qtbot):
    assert viewer.keymap
    dock(Panel)
    qtbot.waitUntil(lambda: not viewer.keymap)
    detected.parent().raise_()
    qtbot.waitUntil(lambda: bool(viewer.keymap))


def test_a_sample_is_taken_up_after_a_run_on_other_dates(detected, viewer):
    viewer.open_sample("napari-proximal", "spot_the_differences")
    assert [layer.name for layer in detected.detect.dates] == ["Puzzle before", "Puzzle after"]


def test_bad_input_and_deleting_or_closing_mid_run(viewer, dock, settle, tmp_path):
    widget = dock(DetectChanges)
    before, after = make_dates()
    viewer.add_image(before)
    widget.bar.run.click()
    assert "second date" in widget.bar.note.text()
    (tmp_path / "cut.review").write_bytes(b"PK")
    widget.open(tmp_path / "cut.review")
    settle(widget)
    assert "damaged" in widget.bar.note.text()

    viewer.add_image(after)
    widget.bar.run.click()
    viewer.layers.clear()
    settle(widget)
    assert found(viewer) == [True] * 3
    canvas = Canvas(widget)
    canvas.press("F")
    assert "no longer in the viewer" in widget.bar.note.text()
    for key in "NA":
        canvas.press(key)
    viewer.layers.clear()
    settle(widget)
    assert "1 accepted" in widget.review.summary.text()

    for date in (before, after):
        viewer.add_image(date)
    widget.bar.run.click()
    viewer.window.remove_dock_widget(widget)
    settle(widget)
    assert len(viewer.layers) == 2


def test_a_scene_is_reviewed_lazily_and_reopens_from_its_files(
    viewer, dock, settle, qtbot, tmp_path, monkeypatch
):
    monkeypatch.setattr(_pair, "needs_tiling", lambda *_: True)
    monkeypatch.setattr(_date, "_KEPT_ANYWAY", 0)
    monkeypatch.setattr("napari_proximal._running._store._COARSEST", 128)
    monkeypatch.setattr(_marks, "_LONGEST_SIDE", 128)
    place = Profile(Georeference("EPSG:32631", (10, 0, 500_000, 0, -10, 4_800_000)))
    paths = [tmp_path / "before.tif", tmp_path / "after.tif"]
    for path, date in zip(paths, make_dates(shift=(3, -2), side=320), strict=True):
        write_raster(path, np.stack([date, date // 2]).astype(np.uint16), place, channel_axis=0)
    open_paths(viewer, paths)
    widget = dock(DetectChanges)
    widget.bar.run.click()
    settle(widget)
    assert widget.session.map is not None, widget.bar.note.text()
    widget.review.buttons["L"].click()
    widget.bands.choose("The index")
    settle(widget)
    for name in ("Change score", "Change mask", "before view", "after aligned"):
        assert viewer.layers[name].multiscale
        assert isinstance(viewer.layers[name].data[0], da.Array)

    canvas = Canvas(widget)
    canvas.press("N")
    rejected = widget.review.tour.current.region.point
    canvas.press("R")
    canvas.press("C")
    marks = viewer.layers["Marks"]
    camera_of(viewer).center = (0, *viewer.layers["Change mask"].data_to_world((280, 280)))
    qtbot.waitUntil(lambda: max(marks.world_to_data(camera_of(viewer).center)) < 128)
    assert marks.data.shape == (128, 128)
    canvas.click(camera_of(viewer).center[-2:])
    canvas.press("W")
    settle(widget)
    mask = np.asarray(viewer.layers["Change mask"].data[0]) > 0
    assert (mask[rejected], mask[280, 280]) == (0, 1)

    widget.save(tmp_path / "scene.review")
    settle(widget)
    assert load_review(tmp_path / "scene.review").dates[0].pixels is None
    viewer.layers.clear()
    widget.open(tmp_path / "scene.review")
    settle(widget)
    widget.export(tmp_path / "out")
    settle(widget)
    with rasterio.open(tmp_path / "out" / "mask.tif") as file:
        np.testing.assert_array_equal(file.read(1), mask)

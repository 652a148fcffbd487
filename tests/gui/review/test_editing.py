"""Classes, edits, areas, bands and the sample, by mouse and keys."""

import csv
import subprocess
import sys

import numpy as np
import pytest
import shapely
from qtpy.QtCore import QPoint
from qtpy.QtTest import QTest

from napari_proximal import open_review
from napari_proximal.gui._layers import LayerRecord
from napari_proximal.gui._review import DetectChanges, _autosave
from napari_proximal.gui._review._keyed_tab import ClassDialog
from napari_proximal.gui._versions import camera_of
from napari_proximal.io import Georeference, Profile, load_review
from tests.gui.canvas import Canvas
from tests.gui.review.dates import SPOTS, make_dates
from tests.io.test_vectors import written

GRID = Georeference("EPSG:32631", (10, 0, 500_000, 0, -10, 4_800_000))


def outlines(widget):
    review = widget.session.review
    return [(review.name_of(one.mark), one.region.area) for one in review.outlines.values()]


def press(canvas, keys):
    for key in keys:
        canvas.press(key)


def test_a_verdict_only_hits_the_region_that_is_shown(detected, viewer, settle):
    canvas, tour = Canvas(detected), detected.review.tour
    viewer.reset_view()
    canvas.click(SPOTS[0])
    canvas.click((80, 20))
    canvas.press("R")
    assert "No region is chosen" in detected.bar.note.text()

    canvas.click(SPOTS[0])
    shown, button = tour.current.footprint(), detected.review.buttons["R"]
    place = button.mapToGlobal(QPoint())
    camera_of(viewer).zoom *= 8
    camera_of(viewer).center = (0, 140, 140)
    canvas.press("R")
    assert "out of sight" in detected.bar.note.text()
    assert not detected.session.review.steps

    # The map learns a larger region meanwhile, and the status takes many lines.
    canvas.press("C")
    canvas.drag((45, 45), (60, 45))
    canvas.press("Escape")
    settle(detected)
    detected.bar.say("A long message. " * 30)
    QTest.qWait(50)
    assert button.mapToGlobal(QPoint()) == place
    line = detected.session.current.at(SPOTS[0])
    assert line.region.area > shown.area
    shown = tour.current.footprint()
    assert (tour.current.id, shown.area) == (line.id, line.region.area)
    rim = canvas.colours((shown.box[0], SPOTS[0][1]), SPOTS[0])
    assert np.ptp(rim, axis=1).max() <= 2, "nothing tints the region that is being judged"
    canvas.press("A")
    assert outlines(detected) == [("changed", shown.area)]


def test_classes_and_edits_reach_the_export(detected, viewer, settle, tmp_path):
    canvas, tab = Canvas(detected), detected.review
    tab.naming.click()
    dialog = tab.findChild(ClassDialog)
    for field, name in zip(dialog.names, ("barn", "barn"), strict=False):
        field.setText(name)
    dialog.accept()
    assert "taken" in dialog.note.text()
    dialog.names[1].setText("shed")
    dialog.accept()
    viewer.reset_view()

    canvas.click(SPOTS[0])
    area = tab.tour.current.region.area
    canvas.press("S")
    for point in ((20, 38), (60, 38)):
        canvas.click(point)
    canvas.press("Return")
    assert len(outlines(detected)) == 2
    assert sum(area for _, area in outlines(detected)) == area
    canvas.press("M")
    canvas.click((40, 33))
    press(canvas, "2")
    assert outlines(detected) == [("shed", area)]

    canvas.press("D")
    for point in ((29.5, 29.5), (29.5, 49.5), (39.5, 49.5), (39.5, 29.5), (29.5, 29.5)):
        canvas.click(point)
    way = tab.tour.current.region.direction
    canvas.press("T")
    assert tab.tour.current.region.direction not in (way, "unsure")
    canvas.press("P")
    for point in ((129.5, 9.5), (129.5, 29.5), (149.5, 9.5)):
        canvas.click(point)
    canvas.press("Return")
    canvas.press("G")
    canvas.click(SPOTS[2])
    settle(detected)
    expected = [200, pytest.approx(200, abs=12), pytest.approx(18**2, rel=0.15)]
    assert outlines(detected) == [("shed", area) for area in expected]

    detected.export(tmp_path, accepted_only=True)
    settle(detected)
    with (tmp_path / "regions.csv").open() as file:
        rows = {int(row["id"]): (row["class"], int(row["area_px"])) for row in csv.DictReader(file)}
    assert rows == dict(zip(detected.session.review.outlines, outlines(detected), strict=True))
    press(canvas, "U" * 8)
    assert not detected.session.review.steps


def test_a_sample_is_judged_blind_and_teaches_nothing(detected, viewer, settle):
    canvas, tab, score = Canvas(detected), detected.sample, detected.session.current.changes.score
    detected.tabs.setCurrentWidget(tab)
    tab.count.setValue(12)
    tab.start.click()
    settle(detected)
    points = detected.session.review.sample.points
    for point in points:
        assert not viewer.layers["Change mask"].visible
        assert camera_of(viewer).center[-2:] == pytest.approx(point)
        canvas.press("1" if viewer.layers["after"].data[*point] > 200 else "0")
    settle(detected)
    assert detected.evaluation.isVisible()
    assert viewer.layers["Change mask"].visible
    assert f"{len(points)} of {len(points)} stratified" in detected.evaluation.tables.toPlainText()
    assert detected.session.current.changes.score is score


def test_bands_quality_vectors_and_rolled_axes(viewer, dock, settle, tmp_path):
    before, after = (date.astype(np.uint16) for date in make_dates())
    quality = np.full(before.shape, 4, np.uint16)
    quality[30:60, 100:130] = 9
    profile = Profile(band_names=("B02", "B03", "B04", "B08", "SCL"))
    for name, red, last in (("before", before, quality * 0 + 4), ("after", after, quality)):
        bands = np.stack([red + 900, red + 400, 4 * red, before + 700, last])
        metadata = LayerRecord(georeference=GRID, band_axis=0, profile=profile).as_metadata()
        viewer.add_image(bands, name=name, rgb=False, metadata=metadata)
    widget = dock(DetectChanges)
    for menu, layer in zip(widget.detect.quality.menus, viewer.layers, strict=True):
        menu.layer = layer
    widget.detect.aoi.load(written(tmp_path / "far.gpkg", [shapely.box(0, 0, 10, 10)]))
    assert "misses the scene" in widget.bar.note.text()
    north = shapely.box(499_000, 4_799_100, 502_000, 4_801_000)
    widget.detect.aoi.load(written(tmp_path / "north.shp", [north]))
    widget.bar.run.click()
    settle(widget)
    (found,) = widget.review.table.entries
    assert found.footprint().holds(SPOTS[0])
    colours = viewer.layers["before view"].data.reshape(-1, 3)
    assert np.ptp(colours.mean(axis=0)) < 5, "each band has its own stretch"

    widget.bands.choose_index("NDVI")
    settle(widget)
    red, infrared = 4.0 * np.stack([before, after]), before + 700.0
    change = np.diff((infrared - red) / (infrared + red), axis=0)[0]
    expected = change[found.footprint().mask(change.shape)].mean()
    assert widget.review.table.model().index(0, 4).data() == f"{expected:+.2f}"

    viewer.dims.roll()
    Canvas(widget).press("N")
    assert viewer.dims.displayed == (1, 2)
    assert camera_of(viewer).center[-2:] == pytest.approx(SPOTS[0], abs=2)

    plots = [
        shapely.box(500_310, 4_799_510, 500_490, 4_799_690),
        shapely.box(500_600, 4_799_200, 500_700, 4_799_300),
    ]
    widget.take_footprints(written(tmp_path / "plots.gpkg", plots[::-1], owner=["b", "a"]))
    settle(widget)
    listed = [(one.outline.fields["owner"], one.mark) for one in widget.review.table.entries]
    assert listed == [("a", 2), ("b", 1)]
    widget.save(tmp_path / "plots.review")
    settle(widget)
    score, entries = widget.session.current.changes.score, widget.session.current.entries
    again = open_review(tmp_path / "plots.review")
    np.testing.assert_array_equal(again.changes.score, score)
    assert [one.measures for one in again.regions] == [one.measures for one in entries]
    viewer.layers.clear()
    widget.open(tmp_path / "plots.review")
    settle(widget)
    widget.bar.run.click()
    settle(widget)
    np.testing.assert_array_equal(np.isnan(widget.session.current.changes.score), np.isnan(score))


def test_each_window_keeps_its_own_autosave(detected, viewer, dock, settle, autosave, monkeypatch):
    monkeypatch.setattr(_autosave.time, "strftime", lambda *_: "the same second")
    press(Canvas(detected), "NA")
    detected.autosave.flush()
    second = dock(DetectChanges)
    assert not second.files.recover.isVisible()
    second.open(detected.autosave.path)
    settle(second)
    second.review.tour.advance()
    second.review.tour.judge(1)
    second.autosave.flush()
    assert [len(load_review(path).review.steps) for path in sorted(autosave.glob("*.review"))] == [
        2,
        1,
    ]
    second.save(autosave.parent / "second.review")
    settle(second)
    second.autosave.flush()
    assert list(autosave.glob("*.review")) == [detected.autosave.path]
    assert not _autosave.unsaved_reviews()
    viewer.window.remove_dock_widget(detected)
    assert len(_autosave.unsaved_reviews()) == 1


@pytest.mark.skipif(sys.platform == "win32", reason="The other program locks as POSIX does.")
def test_the_autosave_of_another_program_is_offered_once_that_has_died(autosave):
    autosave.mkdir()
    (path := autosave / "work.review").touch()
    code = "import fcntl, sys; fcntl.flock(f := open(sys.argv[1], 'w'), fcntl.LOCK_EX); input('!')"
    command = [sys.executable, "-c", code, path.with_suffix(".lock")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.read(1)
        assert not _autosave.unsaved_reviews()
        other.kill()
    assert _autosave.unsaved_reviews() == [path]


def test_dates_that_differ_only_near_their_edges_reopen_in_order(viewer, dock, settle, tmp_path):
    before = make_dates(side=560)[0]
    after = before.copy()
    after[2:20, 100:130] = 250
    viewer.add_image(before, name="one")
    viewer.add_image(after, name="two")
    widget = dock(DetectChanges)
    widget.detect.form.set_values({"method": "difference", "align": False})
    widget.bar.run.click()
    settle(widget)
    widget.save(tmp_path / "edge.review")
    settle(widget)
    viewer.layers["one"].name, viewer.layers["two"].name = "x", "y"
    widget.open(tmp_path / "edge.review")
    settle(widget)
    assert [layer.name for layer in widget.detect.dates] == ["x", "y"]

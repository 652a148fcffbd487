import numpy as np

from napari_proximal.change import UNSEEN
from tests.gui.canvas import Canvas
from tests.gui.review.dates import SPOTS, make_dates


def test_a_direction_is_chosen_and_its_difference_shown_and_cut(detected, viewer, settle, qtbot):
    controls, extras = detected.detect.form.controls, detected.review.extras
    least = controls["min_difference"]
    assert not least.native.isVisibleTo(detected.detect)
    controls["look_for"].widget.native.setCurrentText("NDVI fell")
    assert controls["look_for"].get() == "ndvi-"
    controls["look_for"].widget.native.setCurrentText("Brighter")
    assert least.native.isVisibleTo(detected.detect)
    for entry in extras.entries.values():
        entry.trigger()
        qtbot.waitUntil(lambda entry=entry: entry.text() in extras.layers)
    assert min(extras.layers.values(), key=viewer.layers.index).name.startswith("Difference")
    least.set(40)
    detected.bar.run.click()
    settle(detected)
    qtbot.waitUntil(lambda: len(extras.layers) == 3)
    before, after = (np.atleast_3d(date).mean(2) for date in make_dates())
    shown = viewer.layers["Difference of brightness"].data
    np.testing.assert_allclose(shown, after - before, atol=1e-3)
    np.testing.assert_array_equal(viewer.layers["Change mask"].data > 0, shown > 40)
    extras.entries["Signed difference"].trigger()
    assert "Difference of brightness" not in viewer.layers


def test_the_unseen_brush_removes_a_region_until_it_is_undone(detected, viewer, settle):
    canvas = Canvas(detected)
    canvas.press("O")
    marks = viewer.layers["Marks"]
    assert marks.selected_label == UNSEEN
    assert not detected.review.buttons["C"].isChecked()
    marks.brush_size = 50
    marks.paint(SPOTS[0], UNSEEN)
    detected.stage.marks.collect()
    settle(detected)
    assert [bool(viewer.layers["Change mask"].data[at]) for at in SPOTS] == [False, True, True]
    assert detected.session.state.changes.lesson is None
    canvas.press("U")
    settle(detected)
    assert viewer.layers["Change mask"].data[SPOTS[0]]

import numpy as np
import pytest
from napari.layers import Labels

from napari_proximal.gui._review import DetectChanges
from tests.io.products import CLOUD, D_NDVI, FELLED, geotiff, landsat


def test_two_landsat_folders_need_nothing_typed_and_a_truth_is_asked_about(
    viewer, dock, settle, tmp_path
):
    widget = dock(DetectChanges)
    for folder in landsat(tmp_path, True), landsat(tmp_path, False, "LT05"):
        viewer.open(folder, plugin="napari-proximal")
    flags = viewer.layers[0]
    assert isinstance(flags, Labels)
    assert np.unique(flags.data).compute().tolist() == [0, 21824, 22280]
    widget.bar.run.click()
    settle(widget)
    state = widget.session.state
    assert np.isnan(state.changes.score[CLOUD]).all(), widget.bar.note.text()
    largest = max(state.regions, key=lambda one: one.region.area)
    felled = FELLED[largest.footprint().mask(FELLED.shape)].mean()
    assert felled > 0.7
    assert largest.measures["d_ndvi"] == pytest.approx(felled * D_NDVI, abs=0.01)

    tab = widget.evaluation
    widget.tabs.setCurrentWidget(tab)
    tab.truth.load(geotiff(tmp_path / "field.tif", FELLED.astype(np.uint8) + 1))
    settle(widget)
    assert (list(tab.codes.menus), tab.figures.accuracies) == (["1", "2"], [])
    tab.codes.menus["1"].textActivated.emit("unchanged")
    settle(widget)
    assert tab.codes.menus["2"].currentText() == "changed"
    assert tab.figures.accuracies[0].f1 == state.accuracy(FELLED).f1

    (tmp_path / "plots.csv").write_text("row,column,label\n30,35,changed\n5,80,unchanged\n")
    tab.truth.load(tmp_path / "plots.csv")
    settle(widget)
    assert tab.figures.accuracies[0].matrix.tolist() == [[1, 0], [0, 1]]

    widget.save(tmp_path / "a.review")
    settle(widget)
    widget.open(tmp_path / "a.review")
    settle(widget)
    assert widget.session.state.detection is not state.detection, widget.bar.note.text()
    np.testing.assert_allclose(widget.session.state.changes.score, state.changes.score, atol=1e-5)
    assert widget.session.state.view == state.view

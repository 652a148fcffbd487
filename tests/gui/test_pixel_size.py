"""A pixel size that is typed reaches the layers, the figure's bar and the saved file."""

import numpy as np
import pytest
import tifffile

from napari_proximal.gui._compare._figure import world_unit
from napari_proximal.gui._review import DetectChanges
from napari_proximal.gui._review._detect_tab import DetectTab
from napari_proximal.gui._tools._deblur import Deblur
from napari_proximal.io import open_raster
from tests.gui.review.dates import make_dates


def test_a_voxel_typed_among_the_optics_is_the_stack_s(viewer, dock, wait, tmp_path, rng):
    tifffile.imwrite(tmp_path / "a.tif", rng.poisson(100, (6, 24, 24)).astype("u2"))
    other = viewer.add_image(np.ones((9, 9)))
    (stack,) = viewer.open(tmp_path / "a.tif", plugin="napari-proximal")
    widget = dock(Deblur)
    points = viewer.add_points([[2, 5, 5]])
    widget.picker.kind.setCurrentText("Confocal")
    for name, text in {"na": "1.4", "wavelength": "520", "spacing": "0.3, 0.1, 0.1"}.items():
        widget.picker.optics.boxes[name].setText(text)
    widget.run()
    wait(widget)
    result = viewer.layers[-1]
    for layer in stack, points, result:
        assert layer.scale == pytest.approx([0.3, 0.1, 0.1])
    assert other.scale.tolist() == [1, 1]
    viewer.layers.remove(other)
    assert world_unit(result, viewer) == (1, "µm")
    result.save(str(tmp_path / "b.tif"), plugin="napari-proximal")
    saved = open_raster(tmp_path / "b.tif").profile
    assert (saved.spacing, saved.unit) == (pytest.approx({"Z": 0.3, "Y": 0.1, "X": 0.1}), "µm")


def test_a_size_typed_for_a_pair_gives_its_areas(viewer, dock, wait, tmp_path, monkeypatch):
    monkeypatch.setenv("PROXIMAL_AUTOSAVE", str(tmp_path))
    for date, name in zip(make_dates(), ("before", "after"), strict=True):
        viewer.add_image(date, name=name)
    widget = dock(DetectChanges)
    widget.findChild(DetectTab).pixel_size.setText("50 cm")
    widget.bar.run.click()
    wait(widget)
    assert {tuple(layer.scale) for layer in viewer.layers if layer.ndim == 2} == {(0.5, 0.5)}
    assert widget.session.state.detection.pixel_area(np.zeros(1), np.zeros(1)) == [0.25]

"""A saved result brings its steps back."""

from qtpy.QtWidgets import QApplication

from napari_proximal.gui._files import open_paths
from napari_proximal.gui._files._writer import write_layer
from napari_proximal.gui._tools._decompose import Decompose
from napari_proximal.io import Chain
from tests.io.rasters import scene


def test_a_reopened_result_has_its_steps_and_its_methods(viewer, dock, wait, tmp_path):
    viewer.add_image(scene(40, 48, noise=5))
    widget = dock(Decompose)
    widget.bar.run.click()
    wait(widget)
    weight = viewer.layers[-1].metadata["settings"]["weight"]
    write_layer(str(tmp_path / "a.tif"), *viewer.layers[-1].as_layer_data_tuple()[:2])
    viewer.layers.clear()
    open_paths(viewer, [tmp_path / "a.tif"])
    widget.recipes.save_steps(tmp_path / "steps.json")
    assert str(Chain.load(tmp_path / "steps.json")) == "decompose"
    dialog = widget.recipes.show_methods()
    dialog.copy.click()
    assert f"Fatemi 1992: weight {weight:.3g} (estimated)" in QApplication.clipboard().text()
    dialog.close()

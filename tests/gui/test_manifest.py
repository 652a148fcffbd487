"""The plugin as napari sees it: every widget, on every sample and on the wrong layers."""

from importlib.resources import files

import numpy as np
import pytest
from napari.components import ViewerModel
from npe2 import PluginManager, PluginManifest
from npe2.manifest.utils import import_python_name
from qtpy.QtWidgets import QAbstractButton, QAbstractSpinBox, QComboBox, QLineEdit, QSlider

from napari_proximal.gui._frame._tool_widget import ToolWidget
from napari_proximal.gui._layers import record_of
from tests.gui.scenes import refusal

CONTRIBUTIONS = PluginManifest.from_file(files("napari_proximal") / "napari.yaml").contributions
COMMANDS = {command.id: command.python_name for command in CONTRIBUTIONS.commands}
WIDGETS = {widget.display_name: COMMANDS[widget.command] for widget in CONTRIBUTIONS.widgets}
TOOLS = [name for name, python_name in WIDGETS.items() if "._tools." in python_name]
TOOLS.remove("Restore")  # It has no form, and runs the others.


def test_every_command_exists_and_every_tool_has_a_menu_entry_and_a_sample():
    assert all(callable(import_python_name(name)) for name in COMMANDS.values())
    in_menus = {item.command for items in CONTRIBUTIONS.menus.values() for item in items}
    assert {widget.command for widget in CONTRIBUTIONS.widgets} <= in_menus
    served = {sample.display_name.rpartition("(")[2][:-1] for sample in CONTRIBUTIONS.sample_data}
    assert set(WIDGETS) - served == {
        "Compare layers",
        "Compare solvers",
        "Open raster",
        "Restore",
        "Run on a folder",
    }


@pytest.fixture(scope="module")
def samples():
    PluginManager.instance().discover()  # A viewer does this, and a bare model does not.
    model = ViewerModel()
    return {
        sample.display_name: model.open_sample("napari-proximal", sample.key)
        for sample in CONTRIBUTIONS.sample_data
    }


@pytest.mark.parametrize("name", TOOLS)
def test_a_widget_is_ready_on_its_samples_and_clear_on_the_others(name, samples, qtbot, wait):
    model = ViewerModel()
    widget = import_python_name(WIDGETS[name])(model)
    try:
        for title, layers in samples.items():
            model.layers.clear()
            model.layers.extend(layers)
            try:
                arguments = widget.task().arguments()
            except ValueError as error:
                assert f"({name})" not in title
                assert str(error).startswith("Choose")  # noqa: PT017
                continue
            if title.startswith("Blurred") and "psf" in arguments and name != "Degrade":
                assert arguments["psf"].shape == layers[0].data.shape
            if title.startswith("Scratched") and name == "Inpaint":
                assert (arguments["missing"] == layers[1].data).all()
            if name != "Resample":
                assert record_of(widget.image.layer).role is None
    finally:
        widget.close()
        wait(widget)
        model.layers.clear()


def test_every_widget_fits_a_small_screen_has_tooltips_and_refuses_wrong_layers(
    viewer, wait, qtbot
):
    viewer.add_labels(np.ones((20, 20), int))
    viewer.add_points([(1, 2)])
    for name in TOOLS:
        _, widget = viewer.window.add_plugin_dock_widget("napari-proximal", name)
        try:
            assert isinstance(widget, ToolWidget)
            assert refusal(widget, wait).startswith(("Choose an image", "The points of"))
            widget.form.advanced.expand()
            wait(widget)
            qtbot.wait(50)  # Qt lays a dock out some turns of its loop later.
            assert widget.window().minimumSizeHint().height() <= 720
            assert widget.width() <= 400
            assert widget.scroll_area.horizontalScrollBar().maximum() == 0
            for kind in (QAbstractButton, QAbstractSpinBox, QComboBox, QLineEdit, QSlider):
                for control in filter(lambda c: c.isVisible(), widget.findChildren(kind)):
                    parent = control.parent()
                    tips = (control.toolTip(), parent.toolTip(), parent.parent().toolTip())
                    assert any(tips), (name, control)
        finally:
            viewer.window.remove_dock_widget(widget)
            wait(widget)

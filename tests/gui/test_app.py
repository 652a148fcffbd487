import pytest
from qtpy.QtWidgets import QApplication

from napari_proximal.gui._app import _fit_screen


@pytest.mark.parametrize("extra", [(200, 0), (0, 200)])
def test_a_first_window_larger_than_the_screen_is_brought_inside_it(viewer, extra):
    room, before = QApplication.primaryScreen().availableGeometry(), viewer.window.geometry()
    viewer.window.set_geometry(0, 0, room.width() + extra[0], room.height() + extra[1])
    _fit_screen(viewer)
    after = viewer.window.geometry()
    viewer.window.set_geometry(*before)
    assert room.contains(type(room)(*after))

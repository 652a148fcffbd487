import numpy as np
import pytest
from numpy.testing import assert_allclose
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

import napari_proximal as px
from napari_proximal.gui._frame._task import Task
from napari_proximal.gui._tools._basic import Denoise, Zoom
from napari_proximal.gui._versions import camera_of
from tests.gui.canvas import Canvas
from tests.gui.conftest import PATIENCE_MS
from tests.gui.scenes import choose, corners, noisy, run

IMAGE = noisy((200, 240))


@pytest.fixture
def settle(qtbot):
    return lambda widget: qtbot.waitUntil(lambda: widget.preview.is_settled, timeout=PATIENCE_MS)


def window_of(layer):
    corner = np.round(layer.translate).astype(int)
    return tuple(slice(a, a + size) for a, size in zip(corner, layer.data.shape, strict=True))


def test_the_preview_follows_the_view_and_the_slider(viewer, dock, settle, wait, monkeypatch):
    starts, real = [], Task.run
    monkeypatch.setattr(
        Task, "run", lambda task, job, start=None: starts.append(start) or real(task, job, start)
    )
    source = viewer.add_image(IMAGE)
    widget, camera = dock(Denoise), camera_of(viewer)
    widget.form.set_values({"prior": "tv"})
    camera.center, camera.zoom = (0, 100, 70), 12
    choose(widget.preview.menu, "Visible region")
    settle(widget)
    preview = viewer.layers["Preview"]
    rows, columns = window_of(preview)
    assert rows.start + rows.stop == pytest.approx(201, abs=1)
    assert 20 < columns.stop - columns.start < 100
    assert viewer.layers.selection.active is source
    assert widget.image.choice.count() == 1

    for _ in range(8):  # One doubling, quickly.
        QTest.keyClick(widget.form.controls["smoothing"].slider, Qt.Key.Key_Right)
    settle(widget)
    whole = px.denoise(IMAGE, prior="tv", smoothing=2).image
    assert_allclose(preview.data, whole[rows, columns], atol=2)
    assert [start is not None for start in starts] == [False, True]

    camera.center = (0, 100, 170)
    settle(widget)
    assert window_of(preview)[1].start == pytest.approx(columns.start + 100, abs=1)
    run(widget, wait)
    assert [layer.name for layer in viewer.layers] == [source.name, f"{source.name} denoised"]


def test_a_drawn_rectangle_is_previewed_where_it_was_drawn(viewer, dock, settle, qtbot):
    viewer.add_image(IMAGE)
    widget = dock(Zoom)
    widget.form.set_values({"prior": "tv", "max_iter": 20})
    viewer.reset_view()
    choose(widget.preview.menu, "Drawn rectangle")
    Canvas(widget).drag((60, 50), (100, 110))
    qtbot.waitUntil(lambda: not widget.preview.is_settled)
    settle(widget)
    preview = viewer.layers["Preview"]
    assert_allclose(corners(preview)[[0, -1]], [(60, 50), (100, 110)], atol=2)
    rows, columns = (slice(*ends) for ends in (corners(preview)[[0, -1]] + 0.5).astype(int).T)
    shrunk = preview.data.reshape(preview.data.shape[0] // 2, 2, -1, 2).mean(axis=(1, 3))
    assert_allclose(shrunk, IMAGE[rows, columns], atol=0.01)

    viewer.layers.remove(preview)
    assert not widget.preview.is_on
    assert len(viewer.layers) == 1

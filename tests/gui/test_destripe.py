import numpy as np
import pytest

from napari_proximal.gui._tools._destripe import Destripe
from tests.gui.canvas import Canvas
from tests.gui.scenes import click
from tests.restoration.test_destripe import TRUTH, error, slanted


def test_a_drawn_line_sets_the_angle_and_run_adds_both_parts(viewer, dock, wait, qtbot, rng):
    image = TRUTH + slanted(TRUTH.shape, 30, rng)
    viewer.add_image(image, name="scan")
    widget = dock(Destripe)
    viewer.reset_view()
    click(widget.draw)
    Canvas(widget).drag((160, 40), (96, 140))
    qtbot.waitUntil(lambda: len(viewer.layers) == 1, timeout=60_000)
    assert widget.form.controls["angle"].get() == pytest.approx(30, abs=0.1)

    click(widget.bar.run)
    wait(widget)
    clean, stripes = viewer.layers["scan destriped"].data, viewer.layers["scan stripes"].data
    assert error(clean) < 0.45 * error(image)
    np.testing.assert_allclose(clean + stripes, image, atol=1e-3)

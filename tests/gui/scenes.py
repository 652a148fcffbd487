"""Small images, and the gestures of a user, for the viewer's tests."""

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

from napari_proximal.gui._layers import ChannelTag, LayerRecord

LEFT, PLAIN = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
ENDLESS = {"prior": "tv", "tol": 0, "max_iter": 2**31 - 1}


def clean(shape=(48, 64)):
    rows, columns = np.indices(shape)
    disc = np.hypot(rows - shape[0] / 2, columns - shape[1] / 3) < shape[0] / 4
    return (60 + 100 * disc + 50 * (columns > 0.7 * shape[1] + 0.1 * rows)).astype(np.float32)


def noisy(shape=(48, 64), sigma=10, seed=0):
    return clean(shape) + np.random.default_rng(seed).normal(0, sigma, shape).astype(np.float32)


def click(widget):
    assert widget.isEnabled()
    QTest.mouseClick(widget, LEFT)


def choose(menu, text):
    """Pick an entry of a combo box, as the user would."""
    index = menu.findText(text)
    assert index >= 0, [menu.itemText(i) for i in range(menu.count())]
    menu.setCurrentIndex(index)
    menu.activated.emit(index)


def run(widget, wait):
    """Press Run, and return the top layer once it is over."""
    click(widget.bar.run)
    wait(widget)
    assert widget.bar.note.kind != "error", widget.bar.note.text()
    return widget.viewer.layers[-1]


def refusal(widget, wait):
    """Press Run, and return the message with which it is refused."""
    before = list(widget.viewer.layers)
    click(widget.bar.run)
    wait(widget)
    assert widget.bar.note.kind == "error"
    assert list(widget.viewer.layers) == before
    assert widget.bar.run.isEnabled()
    return widget.bar.note.text()


def corners(layer):
    """The outer corners of a layer's last two axes, in the world."""
    data = layer.data[0] if layer.multiscale else layer.data
    rows, columns = data.shape[layer.ndim - 2 : layer.ndim]
    lead = [0] * (layer.ndim - 2)
    ends = [(row, column) for row in (-0.5, rows - 0.5) for column in (-0.5, columns - 0.5)]
    return np.array([layer.data_to_world([*lead, *end]) for end in ends])


def add_channels(viewer, data, name="cells", **options):
    """Add a layer for each channel along the first axis, as the reader does."""
    return [
        viewer.add_image(
            channel,
            name=f"{name} C{index + 1}",
            colormap=("red", "green", "blue")[index],
            blending="additive",
            metadata=LayerRecord(
                channel=ChannelTag(name, name, index, f"C{index + 1}", len(data))
            ).as_metadata(),
            **options,
        )
        for index, channel in enumerate(data)
    ]

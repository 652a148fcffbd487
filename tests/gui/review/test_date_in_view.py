import numpy as np

from napari_proximal.gui._review import DetectChanges
from tests.gui.canvas import Canvas
from tests.gui.review.dates import SPOTS, make_dates


def test_the_canvas_shows_and_names_a_date_of_the_pair(viewer, dock, settle):
    dates = [*make_dates(), *np.zeros((2, 160, 160), np.uint8)]
    layers = [
        viewer.add_image(date, name=str(year), contrast_limits=(0, 255))
        for year, date in enumerate(dates, 2015)
    ]
    layers[0].visible = layers[1].visible = False
    widget = dock(DetectChanges)
    widget.detect.choose(*layers[:2])
    widget.detect.form.set_values({"align": False})
    widget.bar.run.click()
    settle(widget)
    canvas = Canvas(widget)
    assert canvas.captions == ["After: 2016"]
    assert canvas.colours(SPOTS[0])[0][0] > 220

    widget.stage.flicker()
    settle(widget)
    assert canvas.captions == ["2015"]
    widget.stage.comparison.stop()
    assert canvas.captions == ["After: 2016"]
    layers[3].visible = True
    assert canvas.captions == ["Not a date of this review: 2018"]

    viewer.window.remove_dock_widget(widget)
    assert [layer.visible for layer in layers] == [False, False, True, True]
    assert not canvas.captions

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qtpy.QtCore import QPointF
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication
from skimage.metrics import peak_signal_noise_ratio

import napari_proximal as px
from napari_proximal.gui._tools._basic import Denoise, Zoom
from napari_proximal.gui._tools._decompose import Decompose
from tests.gui.canvas import Canvas
from tests.gui.scenes import LEFT, PLAIN, clean, click, noisy, run


def start_sweep(widget, wait):
    bar = widget.tabs.tabBar()
    QTest.mouseClick(bar, LEFT, PLAIN, bar.tabRect(2).center())
    widget.sweep.count.selectAll()
    QTest.keyClicks(widget.sweep.count, "5")
    click(widget.sweep.start)
    wait(widget)
    assert widget.bar.note.kind == "info", widget.bar.note.text()
    return widget.viewer.layers[-1]


def click_point(plot, index):
    plot.view.repaint()
    QApplication.processEvents()
    x, y = next(iter(plot.curves.values()))
    place = plot.item.vb.mapViewToScene(QPointF(np.log10(x[index]), y[index]))
    QTest.mouseClick(plot.view.viewport(), LEFT, PLAIN, plot.view.mapFromScene(place))


def test_a_sweep_is_scored_browsed_and_used_by_mouse_and_keys(viewer, dock, wait):
    truth = viewer.add_image(clean())
    viewer.add_image(noisy())
    widget = dock(Denoise)
    widget.reference.layer = truth
    widget.form.set_values({"prior": "tv", "tol": 1e-5})
    stack, sweep = start_sweep(widget, wait), widget.sweep

    weights = px.denoise(noisy(), prior="tv").settings["weight"] * np.array([0.25, 0.5, 1, 2, 4])
    images = [px.denoise(noisy(), prior="tv", weight=w, tol=1e-5).image for w in weights]
    scores = [peak_signal_noise_ratio(clean(), image, data_range=100) for image in images]
    assert_allclose(stack.data, images, atol=0.5)
    assert_allclose(sweep.plot.curves["PSNR"], (weights, scores), atol=0.05)
    assert sweep.index == np.argmax(scores)

    click_point(sweep.plot, 0)
    assert viewer.dims.current_step[0] == 0
    Canvas(widget).press("Right")
    assert sweep.reading.text() == f"Weight {weights[1]:.3g}"
    click(sweep.use)
    assert widget.form.values()["smoothing"] == 0.5
    assert_allclose(run(widget, wait).data, stack.data[1], atol=0.5)

    viewer.layers.remove(stack)
    assert not sweep.use.isEnabled()


def test_without_a_reference_the_error_is_estimated_and_its_least_recommended(viewer, dock, wait):
    viewer.add_image(noisy((96, 96)))
    widget = dock(Denoise)
    widget.form.set_values({"prior": "tv", "noise": "gaussian", "sigma": 10, "weight": 3})
    stack, swept = start_sweep(widget, wait), widget.sweep.swept
    errors = np.mean((stack.data - clean((96, 96))) ** 2, axis=(1, 2)) / 100
    assert_allclose(swept.scores - swept.scores.min(), errors - errors.min(), atol=0.05)
    assert widget.sweep.index == np.argmin(errors) == 4
    assert widget.bar.note.text().startswith("Recommended: weight 12")
    assert "sweep further" in widget.bar.note.text()


def test_where_there_is_no_noise_to_go_by_the_plot_is_the_l_curve(viewer, dock, wait):
    viewer.add_image(noisy())
    widget = dock(Decompose)
    stack = start_sweep(widget, wait)
    misfit, roughness = widget.sweep.plot.curves["L-curve"]
    assert_allclose(misfit, np.sqrt(np.mean((noisy() - stack.data) ** 2, axis=(1, 2))), rtol=1e-4)
    assert (np.diff(misfit) > 0).all()
    assert (np.diff(roughness) < 0).all()
    viewer.dims.set_point(0, 1)
    click(widget.sweep.use)
    assert widget.form.values()["texture_rms"] == pytest.approx(misfit[1], rel=1e-4)


def test_data_without_noise_is_swept_by_its_smoothing(viewer, dock, wait):
    image = noisy((24, 24))
    viewer.add_image(image)
    stack = start_sweep(dock(Zoom), wait).data
    ends = np.array([px.zoom(image, 2, smoothing=smoothing).image for smoothing in (0.25, 4)])
    assert np.std(stack[[0, -1]] - ends) < np.std(ends[0] - ends[1]) / 4


def test_a_sweep_that_could_change_nothing_says_so(viewer, dock, wait):
    viewer.add_image(noisy((24, 24)))
    widget = dock(Zoom)
    widget.form.set_values({"prior": "tv"})
    widget.tabs.setCurrentWidget(widget.sweep)
    click(widget.sweep.start)
    wait(widget)
    assert "Set a noise level" in widget.bar.note.text()
    assert len(viewer.layers) == 1
    widget.form.set_values({"sigma": 10})
    stack = start_sweep(widget, wait).data
    assert np.abs(np.diff(stack[-1])).mean() < 0.9 * np.abs(np.diff(stack[0])).mean()

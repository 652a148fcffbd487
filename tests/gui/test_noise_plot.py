import numpy as np
import pytest
from numpy.testing import assert_allclose

from napari_proximal.gui._frame._noise_plot import _spectrum
from napari_proximal.gui._tools._basic import Denoise, Zoom
from tests.gui.scenes import choose, noisy, run


def test_the_spectrum_is_that_of_the_filter_that_shaped_the_noise(rng):
    white = rng.normal(0, 3, (8, 128, 128))
    assert_allclose(_spectrum(white)[1][2:], 3, rtol=0.06)
    radius = np.hypot(np.fft.fftfreq(128)[:, None], np.fft.fftfreq(128))
    frequency, level = _spectrum(np.fft.ifft2(np.fft.fft2(white) * (1 - radius)).real)
    assert_allclose(level[2:], 3 * (1 - frequency[2:]), rtol=0.06)


def test_the_plot_sets_what_was_removed_against_the_noise(viewer, dock, wait):
    image = noisy((96, 96))
    viewer.add_image(image)
    widget = dock(Denoise)
    widget.form.set_values({"noise": "gaussian", "sigma": 10})
    removed = image - run(widget, wait).data
    plot = widget.noise
    assert widget.tabs.currentWidget() is plot
    assert plot.removed.ratio == pytest.approx(removed.std() / 10, rel=0.03)
    assert plot.reading.kind == "info"
    assert np.mean(plot.curves["Noise measured"][1]) == pytest.approx(10, rel=0.05)
    choose(plot.against, "By brightness")
    brightness, level = plot.curves["Removed"]
    assert (brightness[0], brightness[-1]) == pytest.approx((60, 160), abs=3)
    assert_allclose(level, 10, rtol=0.15)

    widget.form.set_values({"prior": "tv", "weight": 300})
    run(widget, wait)
    assert widget.tabs.currentWidget() is widget.plot
    assert "detail too" in plot.reading.text()


def test_a_stack_is_judged_by_the_noise_of_its_middle_plane(viewer, dock, wait):
    viewer.add_image(np.array([noisy(sigma=sigma) for sigma in (2, 6, 20)]))
    widget = dock(Denoise)
    run(widget, wait)
    assert np.mean(widget.noise.curves["Noise measured"][1]) == pytest.approx(6, rel=0.15)


def test_a_run_without_noise_says_so(viewer, dock, wait):
    viewer.add_image(noisy((24, 24)))
    widget = dock(Zoom)
    run(widget, wait)
    assert widget.noise.removed is None
    assert "no measured noise" in widget.noise.reading.text()

"""Run covers a whole hyperstack, and says so."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

import napari_proximal as px
from napari_proximal.gui._compare import CompareLayers, FigureDialog
from napari_proximal.gui._layers._contrast import fitted_limits
from napari_proximal.gui._tools._basic import Denoise
from napari_proximal.gui._tools._deblur import Deblur
from napari_proximal.gui._tools._decompose import Decompose
from napari_proximal.gui._tools._fuse import FuseViews
from tests.gui.scenes import add_channels, choose, clean, click, noisy, run

TV = {"prior": "tv", "noise": "gaussian", "sigma": 10, "weight": 8}


def hyperstack(*leading):
    planes = [noisy((24, 32), seed=seed) for seed in range(np.prod(leading))]
    return np.reshape(planes, (*leading, 24, 32))


def test_channels_and_depth_are_one_image_at_each_time(viewer, dock, wait):
    data, geometry = hyperstack(2, 3, 4), {"axis_labels": tuple("TZYX"), "scale": (1, 2, 1, 1)}
    sources = add_channels(viewer, data, **geometry)
    widget = dock(Denoise)
    widget.form.set_values(TV)
    covered = "both channels, all 3 frames one by one and all 4 planes as a volume."
    assert widget.image.covers.text() == f"Run covers {covered}"
    run(widget, wait)
    assert f"It covered {covered}" in widget.bar.note.text()

    results = viewer.layers[-2:]
    for time in range(3):
        expected = px.denoise(data[:, time], channel_axis=0, spacing=(2, 1, 1), **TV).image
        assert_allclose([layer.data[time] for layer in results], expected, atol=0.05)
    assert [layer.name for layer in results] == ["cells denoised · C1", "cells denoised · C2"]
    assert [layer.colormap.name for layer in results] == ["red", "green"]
    assert not any(layer.visible for layer in sources)

    click(widget.figure)
    dialog = widget.findChild(FigureDialog)
    assert [image.label for image in dialog.plan().images] == ["cells", "cells denoised"]
    assert "Noise spectrum" in dialog.plots
    dialog.close()
    click(widget.compare)
    comparison = widget.window().findChild(CompareLayers).comparison
    assert comparison.pairs == list(zip(sources, results, strict=True))


def test_a_narrowed_run_says_what_it_left_out(viewer, dock, wait):
    data = hyperstack(2, 4)
    first, second = add_channels(viewer, data, axis_labels=tuple("ZYX"))
    widget = dock(Denoise)
    widget.form.set_values(TV)
    choose(widget.image.stack, "This plane only")
    widget.image.channels.click()
    viewer.dims.set_point(0, 3)
    assert widget.image.covers.text() == "Run covers only channel C2 and only plane 3 (one of 4)."
    assert widget.image.covers.kind == "warning"
    result = run(widget, wait)
    assert result.name == "cells C2 denoised (plane 3)"
    assert_allclose(result.data[0], px.denoise(data[1, 3], **TV).image, atol=0.05)
    assert (first.visible, second.visible, result.blending) == (True, False, "additive")


def test_a_time_lapse_borrows_from_neighbouring_frames(viewer, dock, wait):
    viewer.add_image(hyperstack(6, 2), axis_labels=tuple("TZYX"), scale=(60, 1, 0.1, 0.1))
    widget, errors = dock(Denoise), []
    widget.form.set_values(TV)
    for way in ("Every plane", "A time-lapse"):
        choose(widget.image.stack, way)
        errors.append(np.std(run(widget, wait).data - clean((24, 32))))
    assert errors[1] < 0.8 * errors[0]
    assert "all 6 frames, each helped by its neighbours" in widget.bar.note.text()


def test_other_tools_and_the_preview_take_channels_too(viewer, dock, wait, qtbot):
    data = hyperstack(2)
    add_channels(viewer, data, "one")
    widget = dock(Decompose)
    run(widget, wait)
    widget.recombiner.apart.click()
    texture, geometry = np.reshape([layer.data for layer in viewer.layers[2:]], (2, 2, 24, 32))
    assert_allclose(texture + geometry, data, atol=1e-3)

    del viewer.layers[2:]
    add_channels(viewer, data + 2, "two")
    widget = dock(FuseViews)
    widget.form.set_values({"prior": "tv"})
    run(widget, wait)
    assert viewer.layers[-2].data.mean() == pytest.approx(data[0].mean() + 1, abs=0.2)
    viewer.reset_view()
    choose(widget.preview.menu, "Visible region")
    qtbot.waitUntil(lambda: widget.preview.is_settled, timeout=60_000)
    assert widget.preview.picture.layer.data.shape == (24, 32, 3)


def test_a_deconvolved_result_is_not_saturated_by_its_sources_contrast(viewer, dock, wait, rng):
    spots = np.zeros((64, 64), np.float32)
    spots[8::16, 8::16] = 1000
    source = viewer.add_image(gaussian_filter(spots, 2) + rng.normal(0, 0.05, spots.shape))
    widget = dock(Deblur)
    widget.set_settings({"psf": "gaussian:2", "prior": "tv"})
    result = run(widget, wait)
    assert result.contrast_limits[1] > 1.5 * source.contrast_limits[1]
    assert np.mean(result.data > result.contrast_limits[1]) < 0.001


def test_the_overshoot_of_a_sharpened_photograph_leaves_its_contrast_alone(rng):
    photo = rng.integers(0, 256, (200, 200))
    assert fitted_limits((0, 255), photo, photo * 1.2 - 25, 2) == (0, 255)

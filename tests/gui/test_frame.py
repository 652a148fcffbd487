"""What every tool's widget does, shown on Denoise."""

import csv
import shlex

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import napari_proximal as px
from napari_proximal._catalog import find_tool
from napari_proximal._running import _memory
from napari_proximal.gui._compare import CompareLayers
from napari_proximal.gui._layers import LayerRecord, amend, record_of
from napari_proximal.gui._tools._basic import Denoise
from napari_proximal.io import Georeference
from tests.gui.scenes import choose, clean, click, corners, noisy, refusal, run


@pytest.fixture
def widget(viewer, dock):
    viewer.add_image(noisy(), name="scan", scale=(2, 3), translate=(5, 7), colormap="green")
    return dock(Denoise)


def test_run_gives_what_python_gives_and_shows_the_estimates(viewer, widget, wait):
    source = viewer.layers["scan"]
    result, expected = run(widget, wait), px.denoise(noisy())
    assert [layer.name for layer in viewer.layers] == ["scan", "scan denoised"]
    assert_array_equal(result.data, expected.image)
    assert_array_equal(source.data, noisy())
    assert_allclose(corners(result), corners(source))
    assert (result.colormap.name, result.contrast_limits) == ("green", source.contrast_limits)
    assert result.metadata["settings"] == expected.settings
    sigma = f"{expected.settings['sigma']:.3g}"
    assert widget.form.controls["sigma"].native.placeholderText() == f"Auto: {sigma}"
    assert widget.bar.note.text().endswith(expected.notes[-1])
    assert widget.image.layer is source

    QTest.keyClick(widget.form.controls["smoothing"].slider, Qt.Key.Key_End)
    weight = run(widget, wait).metadata["settings"]["weight"]
    assert weight == pytest.approx(8 * expected.settings["weight"])


def test_bad_input_is_named_in_the_widget_and_makes_no_layer(viewer, widget, wait):
    box = widget.form.controls["sigma"].native
    for typed, words in (("-3", "Noise level is negative"), ("ten", "must be a number")):
        box.clear()
        QTest.keyClicks(box, typed)
        assert words in refusal(widget, wait)
    box.clear()
    viewer.layers["scan"].data[0, 0] = np.inf
    assert "1 infinite value" in refusal(widget, wait)
    viewer.layers.clear()
    assert "Choose an image layer" in refusal(widget, wait)
    viewer.add_image(noisy())
    assert not widget.bar.note.text()


def test_a_reference_gives_psnr_ssim_and_curves_that_can_be_kept_and_saved(
    viewer, widget, wait, tmp_path
):
    source, truth = widget.image.layer, clean()
    widget.reference.layer = viewer.add_image(truth, name="truth")
    widget.image.choice.layer = source
    widget.form.set_values({"prior": "tv", "weight": 4})
    result = run(widget, wait).data
    psnr = peak_signal_noise_ratio(truth, result, data_range=np.ptp(truth))
    ssim = structural_similarity(truth, result, data_range=np.ptp(truth))
    assert f"PSNR {psnr:.2f} dB" in widget.bar.note.text()
    assert f"SSIM {ssim:.3f}" in widget.bar.note.text()
    assert widget.plot.psnr_curve.yData[-1] == pytest.approx(psnr, abs=1e-3)

    widget.plot.keep.setChecked(True)
    widget.form.set_values({"weight": 9})
    run(widget, wait)
    assert list(widget.plot.curves) == ["Total variation, 4", "Total variation, 9"]
    history = px.denoise(noisy(), prior="tv", weight=9).history
    iterations, errors = widget.plot.curves["Total variation, 9"]
    assert (iterations[-1], errors[-1]) == (history.iteration[-1], history.error[-1])
    choose(widget.plot.against, "By time")
    assert widget.plot.labels[0] == "Seconds"

    widget.plot.save(tmp_path / "plot.csv")
    last = list(csv.DictReader((tmp_path / "plot.csv").read_text().splitlines()))[-1]
    assert float(last["objective"]) == history.objective[-1]
    widget.plot.save(tmp_path / "plot.png")
    assert QImage(str(tmp_path / "plot.png")).width() > 200

    click(widget.residual)
    wait(widget)
    assert_allclose(viewer.layers[-1].data, noisy() - viewer.layers[-2].data, atol=1e-4)


def test_advanced_offers_the_solvers_that_apply_unions_and_a_weight_map(viewer, widget, wait):
    solver, source = widget.form.controls["solver"], widget.image.layer
    widget.form.set_values({"prior": "tv", "solver": "accelerated-dual"})
    wait(widget)
    assert solver.offered == ["auto", *find_tool("denoise").solvers({"prior": "tv"})]
    choose(widget.form.controls["noise"].native, "Impulse")
    wait(widget)
    assert "accelerated-dual" not in solver.offered
    assert solver.get() == "auto"
    assert "cannot solve this problem" in widget.bar.note.text()

    for action in widget.menus.frames.actions()[:2]:
        action.trigger()
    assert widget.form.values()["prior"] == "wavelet+undecimated"

    weights = np.ones((48, 64), np.float32)
    weights[:8], weights[-8:] = np.inf, 0
    widget.inputs["weight_map"].choice.layer = viewer.add_image(weights, contrast_limits=(0, 2))
    widget.image.choice.layer = source
    widget.form.set_values({"prior": "tv", "noise": "gaussian", "weight": 10})
    result = run(widget, wait).data
    assert_allclose(result[:8], noisy()[:8], atol=1e-3)
    assert_array_equal(result, px.denoise(noisy(), prior="tv", weight=10, weight_map=weights).image)


def test_a_stack_runs_on_this_plane_every_plane_as_a_volume_or_as_bands(viewer, dock, wait):
    stack = np.stack([noisy(seed=seed, sigma=5 + 5 * seed) for seed in range(3)])
    viewer.add_image(stack, scale=(3, 1, 1))
    viewer.dims.set_point(0, 6)
    widget = dock(Denoise)
    widget.form.set_values({"prior": "tv"})
    planes = [px.denoise(plane, prior="tv").image for plane in stack]
    assert widget.image.covers.text() == "Run covers all 3 planes one by one."
    choose(widget.image.stack, "This plane only")
    result = run(widget, wait)
    assert_array_equal(result.data, planes[2][None])
    assert result.translate[0] == 6
    expected = {
        "Every plane": planes,
        "A 3D volume": px.denoise(stack, prior="tv", spacing=(3, 1, 1)).image,
        "All bands together": px.denoise(stack, prior="tv", channel_axis=0).image,
    }
    for mode, image in expected.items():
        choose(widget.image.stack, mode)
        assert_array_equal(run(widget, wait).data, image)
    assert widget.recipes.recipe().stack == widget.recipes.recipe(of_result=True).stack == "bands"


def test_a_large_layer_runs_in_tiles_and_comes_back_lazy(viewer, dock, wait, monkeypatch):
    monkeypatch.setattr(_memory, "_LARGEST_WHOLE", 500**2)
    ground = Georeference("EPSG:32631", (10, 0, 500_000, 0, -10, 4_800_000))
    image = noisy((300, 2200))
    source = viewer.add_image(
        image, scale=(10, 10), metadata=LayerRecord(georeference=ground).as_metadata()
    )
    widget = dock(Denoise)
    widget.form.set_values({"prior": "tv", "weight": 8})
    result = run(widget, wait)
    assert result.multiscale
    assert not isinstance(result.data[0], np.ndarray)
    assert record_of(result).georeference == ground
    assert_allclose(corners(result), corners(source))
    whole = px.denoise(image, prior="tv", weight=8).image
    assert_allclose(np.asarray(result.data[0]), whole, atol=0.01 * np.ptp(image))


def test_recipes_and_copied_calls_repeat_the_run(viewer, widget, wait, tmp_path):
    widget.form.set_values({"prior": "tv", "smoothing": 1.3, "lower": 55})
    first = run(widget, wait).data
    for of_result in (False, True):
        widget.recipes.save(tmp_path / "r.json", of_result)
        widget.recipes.reset()
        assert widget.form.values()["prior"] == "auto"
        widget.recipes.load(tmp_path / "r.json")
        assert_array_equal(run(widget, wait).data, first)
    widget.recipes.copy_python()
    repeated = eval(QApplication.clipboard().text(), {"px": px, "image": noisy()})
    assert_array_equal(repeated.image, first)

    amend(viewer.layers["scan"].metadata, path="my scans/été.tif")
    widget.recipes.copy_command()
    words = shlex.split(QApplication.clipboard().text())
    assert words[:3] == ["napari-proximal", "denoise", "my scans/été.tif"]
    assert words[words.index("--prior") + 1] == "tv"

    (tmp_path / "bad.json").write_text("{")
    widget.recipes.load(tmp_path / "bad.json")
    assert "not a recipe" in widget.bar.note.text()


def test_compare_with_source_finds_a_renamed_source(viewer, widget, wait):
    run(widget, wait)
    source = viewer.layers["scan"]
    source.name = "renamed"
    assert widget.image.choice.currentText() == "renamed"
    click(widget.compare)
    assert widget.window().findChild(CompareLayers).first.layer is source
    viewer.layers.remove(source)
    click(widget.compare)
    assert "no longer in the viewer" in widget.bar.note.text()

"""What each tool's widget adds to the frame."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.ndimage import convolve

import napari_proximal as px
from napari_proximal._catalog import find_tool
from napari_proximal.gui._layers import LayerRecord
from napari_proximal.gui._tools._basic import Dequantize
from napari_proximal.gui._tools._compare_solvers import CompareSolvers
from napari_proximal.gui._tools._deblur import Deblur
from napari_proximal.gui._tools._decompose import Decompose
from napari_proximal.gui._tools._degrade import Degrade
from napari_proximal.gui._tools._fuse import FuseViews
from napari_proximal.gui._tools._inpaint import Inpaint
from napari_proximal.gui._tools._resample import Resample
from napari_proximal.gui._versions import grid_of
from tests.gui.canvas import Canvas
from tests.gui.scenes import choose, clean, click, corners, noisy, refusal, run

QUICK = {"prior": "tv", "max_iter": 15}
PSF = np.array([[0, 1, 0], [1, 4, 3], [0, 2, 0]]) / 11


def test_deblur_takes_its_psf_from_a_layer_a_model_or_a_file(viewer, dock, wait, tmp_path):
    image = convolve(noisy(sigma=1), PSF)
    viewer.add_image(image, name="blurred")
    viewer.add_image(PSF, name="my PSF")
    widget = dock(Deblur)
    widget.form.set_values(QUICK)
    picker = widget.inputs["psf"]
    assert_array_equal(run(widget, wait).data, px.deblur(image, PSF, **QUICK).image)
    first_picture = picker.picture.pixmap().toImage()

    choose(picker.kind, "Motion")
    picker.numbers[0].setValue(5)
    result = run(widget, wait)
    assert_array_equal(result.data, px.deblur(image, "motion:5,30", **QUICK).image)
    assert result.name == "blurred deblurred (not converged) [1]"
    assert picker.picture.pixmap().toImage() != first_picture

    choose(picker.kind, "From a file")
    assert "Open the file of the PSF" in refusal(widget, wait)
    np.savetxt(tmp_path / "psf.txt", PSF.T)
    picker.open(tmp_path / "psf.txt")
    wait(widget)
    assert_array_equal(run(widget, wait).data, px.deblur(image, PSF.T, **QUICK).image)

    widget.recipes.save(tmp_path / "recipe.json")
    choose(picker.kind, "Disc")
    widget.recipes.load(tmp_path / "recipe.json")
    assert_array_equal(picker.value(), PSF.T)


def test_the_width_of_the_psf_is_measured_on_a_drawn_edge(viewer, dock, wait, qtbot):
    viewer.open_sample("napari-proximal", "slanted_edge")
    widget = dock(Deblur)
    picker = widget.inputs["psf"]
    choose(picker.kind, "Gaussian")
    viewer.reset_view()
    click(picker.measure)
    Canvas(widget).drag((90, 61), (160, 54))
    qtbot.waitUntil(lambda: len(viewer.layers) == 1, timeout=60_000)
    assert picker.numbers[0].value() == pytest.approx(1.8, abs=0.1)


def test_inpaint_takes_painted_drawn_or_missing_holes(viewer, dock, wait):
    source = viewer.add_image(noisy())
    widget = dock(Inpaint)
    widget.form.set_values(QUICK)
    holes = widget.inputs["missing"]
    assert "nothing to fill" in refusal(widget, wait)
    viewer.reset_view()
    click(holes.paint)
    Canvas(widget).drag((10, 10), (10, 40))
    painted = holes.choice.layer.data > 0
    assert painted[10, 10:40].all()
    assert_array_equal(run(widget, wait).data, px.inpaint(noisy(), painted, **QUICK).image)

    box = [(19.5, 9.5), (19.5, 19.5), (24.5, 19.5), (24.5, 9.5)]
    holes.choice.layer = viewer.add_shapes([box], shape_type="rectangle")
    changed = np.argwhere(run(widget, wait).data != noisy())
    assert_array_equal([changed.min(axis=0), changed.max(axis=0)], [(20, 10), (24, 19)])

    holes.choice.layer = viewer.add_labels(np.ones((5, 5), int))
    assert "5×5 pixels" in refusal(widget, wait)
    choose(holes.choice, "Missing data only")
    source.data = np.where(painted, np.nan, noisy())
    assert np.isfinite(run(widget, wait).data).all()


def test_degrade_hands_its_views_psf_and_truth_to_fuse(viewer, dock, wait):
    truth = viewer.add_image(clean(), name="truth")
    degrade = dock(Degrade)
    choose(degrade.form.controls["damage"].native, "Views")
    made = px.degrade(clean(), damage="views")
    assert_array_equal(run(degrade, wait).data, made.image)
    viewer.window.remove_dock_widget(degrade)

    fuse = dock(FuseViews)
    fuse.form.set_values(QUICK)
    views, psfs = [made.image, made.parts["second view"]], [made.parts["psf"], None]
    assert_array_equal(run(fuse, wait).data, px.fuse(views, psfs, **QUICK).image)
    assert fuse.reference.layer is truth
    assert "PSNR" in fuse.bar.note.text()
    click(fuse.more)
    assert "view 3" in refusal(fuse, wait)
    fuse.views[2].layer = truth
    assert len(run(fuse, wait).metadata["settings"]["sigmas"]) == 3


def test_resample_takes_points_a_table_or_a_displacement_field(viewer, dock, wait, rng, tmp_path):
    positions = np.vstack([rng.uniform(0, 19, (300, 2)), (0, 0), (19, 19)])
    values = positions.sum(axis=1)
    expected = px.resample(values, positions, (20, 20), **QUICK).image
    points = viewer.add_points(positions + 100, features={"height": values}, scale=(2, 2))
    widget = dock(Resample)
    widget.form.set_values(QUICK)
    result = run(widget, wait)
    assert_allclose(result.data, expected, atol=1e-3)
    assert_allclose(result.data_to_world((0, 0)), points.data_to_world((100, 100)))

    table = np.column_stack([positions, values])
    np.savetxt(tmp_path / "s.csv", table, delimiter=",", header="row,column,value", comments="")
    widget.open(tmp_path / "s.csv")
    wait(widget)
    assert_allclose(run(widget, wait).data, expected, atol=1e-3)

    field = rng.uniform(-0.5, 0.5, (2, 16, 20))
    viewer.add_image(field, name="field")
    widget.image.choice.layer = viewer.add_image(noisy((16, 20)))
    choose(widget.kind, "A displaced image")
    expected = px.resample(noisy((16, 20)), field, displacement=True, **QUICK).image
    assert_array_equal(run(widget, wait).data, expected)


def test_dequantize_goes_back_to_the_file_of_a_jpeg_layer(viewer, dock, wait, tmp_path):
    path, exif = tmp_path / "photo.jpg", Image.Exif()
    exif[0x0112] = 6  # To be turned a quarter, which napari's own reader does not do.
    Image.fromarray(noisy().astype(np.uint8)).save(path, quality=20, exif=exif)
    (source,) = viewer.open(path, plugin="napari")
    result = run(dock(Dequantize), wait)
    assert_array_equal(result.data, px.dequantize(path, orient=False).image)
    assert_allclose(corners(result), corners(source))


def test_decompose_gives_both_parts_and_compares_five_models_at_one_amount(viewer, dock, wait):
    image = noisy((24, 32))
    viewer.add_image(image, name="f")
    widget = dock(Decompose)
    run(widget, wait)
    split = px.decompose(image)
    geometry, texture = viewer.layers["f geometry"], viewer.layers["f texture"]
    assert_array_equal([geometry.data, texture.data], [split.geometry, split.texture])
    assert texture.contrast_limits[0] == -texture.contrast_limits[1]

    widget.form.set_values({"texture_rms": 8})
    click(widget.models)
    wait(widget)
    textures = [layer for layer in viewer.layers[3:] if "texture" in layer.name]
    assert len({layer.metadata["settings"]["model"] for layer in textures}) == 5
    assert_allclose([np.sqrt(np.mean(layer.data**2)) for layer in textures], 8, rtol=0.02)
    assert len(viewer.layers) == 13
    grid = grid_of(viewer)
    assert (grid.enabled, grid.shape) == (True, (-1, 4))
    grid.enabled = False
    assert grid.shape == (-1, -1)


def test_compare_solvers_plots_each_against_the_best_objective(viewer, dock, wait):
    source = viewer.add_image(noisy(), metadata=LayerRecord(suits="decompose").as_metadata())
    widget = dock(CompareSolvers)
    wait(widget)
    assert widget.solvers.count() == len(find_tool("denoise").solvers({"prior": "tv"}))
    names = list(widget.solvers.ticked())
    run(widget, wait)
    options = {"prior": "tv", "tol": 1e-6, "max_iter": 100}
    runs = [px.denoise(noisy(), solver=name, **options) for name in names]
    best = min(one.history.objective[-1] for one in runs)
    assert len(runs) == 3
    assert widget.image.layer is source
    curves = widget.plot.curves.values()
    for one, layer, (_, errors) in zip(runs, viewer.layers[1:], curves, strict=True):
        assert_allclose(layer.data, one.image, atol=1e-3)
        assert errors[-1] == pytest.approx(one.history.objective[-1] / best - 1, abs=1e-6)

import numpy as np
import pytest
import skimage.data
import tifffile
from numpy.testing import assert_allclose
from scipy import ndimage

import napari_proximal as px
from napari_proximal.gui._tools._deblur import Deblur
from napari_proximal.io import read_psf
from napari_proximal.restoration.physics.psf import check_psf, psf_from_model
from tests.gui.canvas import Canvas
from tests.gui.scenes import choose, click, refusal, run

QUICK = {"max_iter": 2}


def test_with_no_psf_one_is_estimated_from_a_region_shown_and_saved(
    viewer, dock, wait, qtbot, tmp_path
):
    image = ndimage.convolve(
        skimage.data.camera()[60:200, 160:320] / 255, psf_from_model("motion:7,30")
    )
    viewer.add_image(image, name="shaken")
    widget = dock(Deblur)
    widget.form.set_values(QUICK)
    picker = widget.picker
    assert picker.kind.currentData() == "estimate"
    assert not picker.keep.isEnabled()
    viewer.reset_view()
    click(picker.region)
    Canvas(widget).drag((10, 20), (120, 140))
    qtbot.waitUntil(lambda: widget.form.values()["psf_region"] is not None)
    region = widget.form.values()["psf_region"]
    assert_allclose(region, (10, 20, 120, 140), atol=2)

    run(widget, wait)
    expected = px.deblur(image, psf_region=region, **QUICK).psf
    assert_allclose(viewer.layers["shaken estimated PSF"].data, expected)
    assert not picker.picture.pixmap().isNull()
    picker.save(tmp_path / "psf.txt")
    wait(widget)
    assert_allclose(read_psf(tmp_path / "psf.txt"), expected, atol=1e-8)

    choose(picker.kind, "Disc")
    assert widget.form.values()["psf_region"] is None
    assert "Region of the estimate" not in viewer.layers


def test_the_optics_come_from_the_file_and_each_channel_has_its_wavelength(
    viewer, dock, wait, tmp_path, rng
):
    metadata = {"axes": "ZCYX", "spacing": 0.3, "unit": "um", "Info": "NA = 1.3"}
    stack = rng.poisson(100, (5, 2, 24, 24)).astype("u2")
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(8, 8), metadata=metadata)
    viewer.open(tmp_path / "a.tif", plugin="napari-proximal")
    widget = dock(Deblur)
    assert "whether the microscope was widefield" in refusal(widget, wait)
    widget.picker.kind.setCurrentText("Widefield")
    assert widget.image.stack.currentData() == "volume"
    assert "Fill in Emission" in refusal(widget, wait)
    widget.picker.optics.boxes["wavelength"].setText("0.52")
    assert "nanometres" in refusal(widget, wait)
    widget.picker.optics.boxes["wavelength"].setText("520, 610")
    assert "Fill in Immersion" in refusal(widget, wait)
    widget.picker.optics.boxes["immersion"].setText("Oil")
    model = "widefield:na=1.3,wavelength={},spacing=0.3/0.125/0.125,immersion=1.515"
    assert widget.settings()["psf"] == model.format("0.52/0.61")
    widget.image.choice.layer = viewer.layers[1]
    widget.image.channels.setChecked(False)
    assert widget.settings()["psf"] == model.format("0.61")


def test_a_bead_layer_is_put_on_the_images_pixels(viewer, dock, wait, rng):
    viewer.add_image(rng.random((64, 64)), scale=(0.1, 0.1), name="cells")
    bead = 100 + 1e5 * np.pad(psf_from_model("gaussian:3"), 10)
    viewer.add_image(bead, scale=(0.05, 0.05), name="bead PSF")
    widget = dock(Deblur)
    wait(widget)
    assert "resampled" in widget.picker.note.text()
    assert "background of 100" in widget.picker.note.text()
    kernel = check_psf(widget.settings()["psf"], (1, 64, 64))
    assert kernel.max() == pytest.approx(psf_from_model("gaussian:1.5").max(), rel=0.05)

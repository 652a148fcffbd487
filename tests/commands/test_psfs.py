import numpy as np
import pytest
import skimage.data
import tifffile
from numpy.testing import assert_allclose
from scipy import ndimage

import napari_proximal as px
from napari_proximal.cli import main
from napari_proximal.io import read_psf
from napari_proximal.restoration.physics.psf import check_psf, psf_from_model, same_size


@pytest.fixture
def deblur(tmp_path, monkeypatch, capsys):
    """Run on in.tif, and give the PSF that was used and all that was said."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        flags = ["--max-iter", "2", "--save-psf", "used.tif", "--overwrite"]
        status = main(["deblur", "in.tif", "out.tif", *flags, *words])
        said = " ".join("".join(capsys.readouterr()).split())
        return read_psf("used.tif") if status == 0 else None, said

    return run


def save(name, values, axes, pixel, **more):
    metadata = {"axes": axes, "unit": "um"} | more
    values = np.asarray(values, "f4")
    tifffile.imwrite(name, values, imagej=True, resolution=(1 / pixel,) * 2, metadata=metadata)


def test_an_estimated_psf_is_saved_and_used_again(deblur):
    image = ndimage.convolve(skimage.data.camera()[60:188, 160:288] / 255, psf_from_model("disc:3"))
    tifffile.imwrite("in.tif", image)
    psf, said = deblur()
    assert "defocus" in said
    assert_allclose(psf, px.deblur(image, max_iter=1).psf, atol=1e-7)
    np.savetxt("psf.txt", psf)
    assert_allclose(deblur("--psf", "psf.txt")[0], psf, atol=1e-7)


def test_optics_that_are_left_out_come_from_the_file(deblur, rng):
    stack = rng.poisson(100, (4, 2, 24, 24))
    save("in.tif", stack, "ZCYX", 0.125, spacing=0.3, Info="NA = 1.3")
    assert "needs the emitted wavelength" in deblur("--psf", "widefield")[1]
    psfs, said = deblur("--psf", "widefield:wavelength=520nm/610nm")
    model = "widefield:na=1.3,wavelength=0.52/0.61,spacing=0.3/0.125/0.125"
    assert_allclose(psfs, check_psf(model, (2, 4, 24, 24)), atol=1e-7)
    assert "na=1.3" in said
    info = "NA = 1.3\nWavelength 1 (in nm) = 520\nWavelength 2 (in nm) = 610"
    save("in.tif", stack, "ZCYX", 0.125, spacing=0.3, Info=info)
    assert "whether the microscope was widefield, confocal or two-photon" in deblur()[1]
    info += "\nAcquisition Mode = WideField"
    save("in.tif", stack, "ZCYX", 0.125, spacing=0.3, Info=info)
    assert "does not state the immersion" in deblur()[1]
    save("in.tif", stack, "ZCYX", 0.125, spacing=0.3, Info=f"{info}\nObjective = UPLFLN 40x Oil")
    assert_allclose(deblur()[0], psfs)
    assert "All 2 channels get the PSF of 520 nm" in deblur("--psf", "widefield:wavelength=0.52")[1]


def test_each_channel_takes_its_own_psf_on_the_images_pixels(deblur, rng):
    save("in.tif", rng.random((2, 32, 32)), "CYX", 0.1)
    save("bead.tif", 100 + 1e5 * np.pad(psf_from_model("gaussian:3"), 10), "YX", 0.05)
    (bead, disc), said = deblur("--psf", "bead.tif", "--psf", "disc:2")
    assert_allclose(*same_size([bead, psf_from_model("gaussian:1.5")]), atol=3e-3)
    assert_allclose(*same_size([disc, psf_from_model("disc:2")]), atol=1e-7)
    assert "resampled" in said
    assert "3 PSFs, but the image has 2 channels" in deblur(*["--psf", "disc:2"] * 3)[1]

from pathlib import Path

import numpy as np
import tifffile
from numpy.testing import assert_array_equal

import napari_proximal as px
from tests.restoration.test_diagnose import CLEAN, noisy, striped


def test_the_command_the_function_and_the_saved_steps_agree(command):
    tifffile.imwrite("in.tif", np.float32(noisy(striped(CLEAN))))
    said = command("diagnose in.tif").out
    assert said == f"{px.diagnose('in.tif')}\nRestore would run: destripe → denoise.\n"
    assert "Vertical stripes" in command("restore in.tif out.tif --save-recipe steps.json").out
    command("run steps.json in.tif --out again")
    result = px.restore("in.tif")
    assert_array_equal(tifffile.imread("out.tif"), result.image)
    assert_array_equal(tifffile.imread("again/in.tif"), result.image)
    assert command("methods out.tif").out.strip() == result.methods()
    assert "(destripe)" in command("restore in.tif less.tif --skip noise,hot-pixels").out


def test_a_clean_file_is_written_as_it_is(command):
    tifffile.imwrite("in.tif", np.uint16(100 * CLEAN))
    said = command("restore in.tif out.tif --save-recipe steps.json")
    assert "clean" in said.out
    assert "no step ran" in said.err
    assert not Path("steps.json").exists()
    assert_array_equal(tifffile.imread("out.tif"), tifffile.imread("in.tif"), strict=True)

import dask.array as da
import numpy as np
import pytest
import rasterio
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import napari_proximal as px
from napari_proximal._commands import COMMANDS
from napari_proximal.io import Recipe
from napari_proximal.tiling import process_scene
from tests.io.rasters import geotiff, scene

GROUND = np.float32(scene(128, 192, noise=3) + 500)
ROWS, COLUMNS = np.indices(GROUND.shape)
COLLAR = COLUMNS < 80 + ROWS / 5
GAPS = (ROWS % 32 < 3) & ~COLLAR


@pytest.mark.parametrize("name", [name for name in COMMANDS if name != "methods"])
def test_every_subcommand_that_reads_pixels_takes_nodata(command, name):
    assert "--nodata" in command(name, "--help").out


@pytest.mark.parametrize("value", ["-9999", "0", "-3.4e38"])
def test_a_value_declared_on_the_line_is_missing(command, value):
    image = np.where(GAPS, np.float32(value), GROUND)
    tifffile.imwrite("in.tif", image)
    command("denoise in.tif out.npy --prior tv --weight 3 --nodata", value)
    expected = px.denoise(np.where(GAPS, np.nan, GROUND), prior="tv", weight=3).image
    assert_array_equal(np.load("out.npy"), expected)


def test_an_undeclared_collar_is_noticed_unless_told_otherwise(command):
    geotiff("in.tif", np.where(COLLAR, -9999, GROUND))
    Recipe("denoise", {"prior": "tv", "weight": 3}).save("r.json")
    assert "nodata" in command("run r.json in.tif --out out").err
    with rasterio.open("out/in.tif") as result:
        assert_array_equal(result.read_masks(1) == 0, COLLAR)
    assert "1 done," in command("run r.json in.tif --out out --nodata none --overwrite").out
    with rasterio.open("out/in.tif") as result:
        assert result.read_masks(1).all()


def test_a_table_of_samples_can_have_nodata(command):
    table = np.c_[ROWS[:8, :8].ravel(), COLUMNS[:8, :8].ravel(), np.full(64, 7.0)]
    table[20, 2] = -9999
    np.savetxt("in.csv", table, delimiter=",", header="row,column,value", comments="")
    command("resample in.csv out.npy --prior tv --nodata -9999")
    assert_allclose(np.load("out.npy"), 7, atol=0.01)


def test_the_mask_of_a_dask_array_or_of_a_list_of_planes_counts():
    filled, options = np.where(GAPS, -9999, GROUND), {"prior": "tv", "weight": 3, "max_iter": 9}
    masked, lazy = np.ma.masked_equal(filled, -9999), da.ma.masked_equal(da.array(filled), -9999)
    expected = px.deblur(masked, "gaussian:1", **options).image.filled(np.nan)
    assert_array_equal(px.deblur(lazy, "gaussian:1", **options).image.filled(np.nan), expected)
    assert_array_equal(np.isnan(process_scene("denoise", lazy, tile=64, **options).image), GAPS)
    assert_array_equal(px.denoise([masked] * 2, channel_axis=0, **options).image.mask[1], GAPS)


@pytest.mark.parametrize("sigma", [0, 3])
def test_inpaint_fills_the_gaps_of_a_mask_and_leaves_the_collar(sigma):
    image, options = np.where(COLLAR | GAPS, np.nan, GROUND), {"prior": "tv", "sigma": sigma}
    image[70:90, 150:170] = np.nan  # Not in the mask, and no collar either.
    whole = px.inpaint(image, GAPS, **options)
    assert_array_equal(np.isnan(whole.image), COLLAR)
    assert np.abs(whole.image - GROUND)[GAPS].mean() < 0.1 * np.ptp(GROUND)
    assert "collar" in " ".join(whole.notes)
    tiled = process_scene("inpaint", image, GAPS, tile=64, **options).image.compute()
    assert_array_equal(np.isnan(tiled), COLLAR)


def test_inpaint_without_a_mask_says_that_it_filled_a_collar():
    filled = px.inpaint(np.where(COLLAR, np.nan, GROUND), prior="tv", max_iter=5)
    assert np.isfinite(filled.image).all()
    assert "collar" in " ".join(filled.warnings)

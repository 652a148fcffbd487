import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from rasterio.enums import ColorInterp
from scipy import ndimage

from napari_proximal.io import open_raster, write_raster
from tests.io.rasters import geotiff, scene

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
ROWS, COLUMNS = np.indices((90, 120))
COLLARS = {
    "edge": COLUMNS < 10 + ROWS / 5,
    "turned": abs(ROWS - 45) / 55 + abs(COLUMNS - 60) / 70 > 1,
    "strip": ROWS > 86,
}


@pytest.mark.parametrize("collar", COLLARS.values(), ids=list(COLLARS))
@pytest.mark.parametrize(
    ("dtype", "fill"),
    [("u1", 0), ("u2", 65535), ("i2", -9999), ("i2", -32768), ("f4", 0), ("f4", -3.4028235e38)],
)
def test_an_undeclared_collar_is_found_and_declared_in_the_output(tmp_path, collar, dtype, fill):
    values = np.where(collar, fill, [scene(90, 120, 3), scene(90, 120, 3, 1)]).astype(dtype)
    path = geotiff(tmp_path / "a.tif", values)
    np.testing.assert_array_equal(open_raster(path)[...], values, strict=True)
    raster = open_raster(path, nodata="auto")
    np.testing.assert_array_equal(np.isnan(raster[1]), collar)
    assert "taken as nodata" in raster.notes[0]
    write_raster(tmp_path / "b.tif", raster)
    with rasterio.open(tmp_path / "b.tif") as dataset:
        np.testing.assert_array_equal(dataset.read_masks(1) == 0, collar)


def test_a_picture_s_frame_is_only_pointed_out(tmp_path):
    values = np.where(COLLARS["turned"], 0, scene(90, 120, 3)).astype(np.uint8)
    Image.fromarray(values).save(tmp_path / "a.png")
    raster = open_raster(tmp_path / "a.png", nodata="auto")
    assert not raster.can_miss
    assert "set nodata to 0" in raster.notes[0]


def test_what_is_flat_for_another_reason_is_no_collar(tmp_path, rng):
    coast = ndimage.gaussian_filter(rng.normal(size=(90, 120)), 4) * 200 + 2 * (COLUMNS - 40)
    spots = ndimage.binary_dilation(rng.random((90, 120)) < 0.002, iterations=4)
    for values in coast.clip(0), (~COLLARS["edge"]).astype("u1"), spots * scene(90, 120, 3):
        assert open_raster(geotiff(tmp_path / "a.tif", values), nodata="auto").notes == ()


def test_real_images_have_no_collar_but_those_that_do(data, tmp_path):
    folders = "photos", "pairs/sar-*", "noisy/confocal", "volumes", "stripes", "rasters"
    paths = [path for folder in folders for path in data.glob(f"{folder}/*.*")]
    assert len(paths) > 30
    for path in paths:
        assert open_raster(path, nodata="auto").notes == (), path
    for path in data.glob("pairs/sar-*/*.*"):  # Calm water is black to radar.
        on_map = geotiff(tmp_path / "a.tif", open_raster(path)[0])
        assert open_raster(on_map, nodata="auto").notes == (), path
    for name in "RGB.byte.tif", "rgb1.tif", "rgb1_fake_nir_epsg3857.tif":
        bare = geotiff(tmp_path / "a.tif", open_raster(data / "rasters" / name, nodata="none")[...])
        assert open_raster(bare, nodata="auto").profile.nodata == 0, name


@pytest.mark.parametrize("name", ["a.tif", "stack.tif", "a.npy"])
@pytest.mark.parametrize(("stored", "typed"), [(-999.9, -999.9), (-3.4028235e38, -3.4e38), (0, 0)])
def test_a_given_nodata(tmp_path, name, stored, typed):
    values = np.where(COLLARS["edge"], stored, scene(90, 120)).astype(np.float32)
    write = np.save if name == "a.npy" else tifffile.imwrite
    write(tmp_path / name, np.stack([values] * 2) if name == "stack.tif" else values)
    missing = np.isnan(open_raster(tmp_path / name, nodata=typed)[...])
    assert (missing == COLLARS["edge"]).all()


def test_a_given_nodata_adds_to_the_file_s_own_and_none_undoes_it(tmp_path):
    path = geotiff(tmp_path / "a.tif", np.array([[0, 5, 9]], np.uint8), nodata=9)
    np.testing.assert_array_equal(open_raster(path, nodata=0)[0], [[np.nan, 5, np.nan]])
    np.testing.assert_array_equal(open_raster(path, nodata="none")[0], [[0, 5, 9]])
    with pytest.raises(ValueError, match="a number, auto or none"):
        open_raster(path, nodata="black")


def test_a_collar_is_masked_before_its_band_is_resampled(tmp_path):
    fine = geotiff(tmp_path / "B2.tif", np.ones((8, 8), np.int16))
    with rasterio.open(fine) as dataset:
        coarse = dataset.transform * rasterio.Affine.scale(2)
    geotiff(tmp_path / "B1.tif", np.where(np.eye(4), -9999, 7).astype(np.int16), transform=coarse)
    raster = open_raster(tmp_path, nodata=-9999)
    assert raster.size == (8, 8)
    assert np.nanmin(raster[0]) == pytest.approx(7)
    assert raster.notes == ("Brought onto the grid of B2.tif: B1.tif.",)


@pytest.mark.parametrize(("count", "dtype"), [(1, "f4"), (3, "i2"), (3, "f4"), (5, "u2")])
@pytest.mark.parametrize("nodata", [None, 3])
def test_alpha_0_on_a_map_is_missing_beside_any_bands(tmp_path, count, dtype, nodata):
    values = np.full((count + 1, 4, 6), 9, dtype)
    values[:-1, 0, 0], values[-1], values[-1, 2:] = 3, 255, 0
    with rasterio.open(geotiff(tmp_path / "a.tif", values, nodata=nodata), "r+") as dataset:
        dataset.colorinterp = [*dataset.colorinterp[:-1], ColorInterp.alpha]
    expected = (values[-1] == 0) | (values[0] == nodata)
    raster = open_raster(tmp_path / "a.tif")
    assert (np.isnan(raster[...]) == expected).all()
    write_raster(tmp_path / "b.tif", raster)
    assert (np.isnan(open_raster(tmp_path / "b.tif")[...]) == expected).all()
    as_band = open_raster(tmp_path / "a.tif", bands=range(1, count + 2))
    assert np.isnan(as_band[0]).sum() == (nodata is not None)

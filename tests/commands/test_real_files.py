"""Public rasters through the command line, judged by rasterio."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
from PIL import Image

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


@pytest.mark.parametrize(
    "name",
    [
        "rasters/RGB.byte.tif",
        "rasters/RGBA.uint16.tif",
        "rasters/cogeo.tif",
        "rasters/float_raster_with_nodata.tif",
        "rasters/post_event_img1.tif",
        "rasters/pre_event_img1.tif",
        "rasters/rgb1.tif",
        "rasters/rgb1_fake_nir_epsg3857.tif",
        "rasters/rotated.tif",
        "pairs/landsat-taizhou/2000TM",
        "pairs/landsat-taizhou/2003TM",
    ],
)
@pytest.mark.parametrize("own_type", [False, True])
def test_a_result_lies_on_its_source_with_its_metadata(command, data, name, own_type):
    with rasterio.open(data / name) as source:
        dtype = f"--dtype {source.dtypes[0]}" * own_type
        command("denoise", data / name, "out.tif --prior tv --weight 0.03 --max-iter 2", dtype)
        with rasterio.open("out.tif") as result:
            for fact in "crs", "transform", "shape", "count", "nodata", "descriptions":
                assert getattr(result, fact) == getattr(source, fact), fact
            assert result.colorinterp[1:] == source.colorinterp[1:]
            found, expected = result.read(masked=True), source.read(masked=True)
            np.testing.assert_array_equal(
                found.mask[:3] if found.mask.any() else 0,
                expected.mask[:3] if expected.mask.any() else 0,
            )
            assert np.abs(found.astype(float) - expected).max() < 0.5


def test_a_raster_of_nothing_but_nodata_is_refused(command, data):
    for tiling in "", "--tile 64":
        said = command("denoise", data / "rasters/all-nodata.tif", "out.tif", tiling, status=1).err
        assert "Every pixel of the image is missing" in said
    assert not list(Path().iterdir())


def test_the_landsat_pair_gives_a_map_in_longitude_and_square_metres(command, data):
    pair = data / "pairs/landsat-taizhou"
    command("changes", pair / "2000TM", pair / "2003TM.HDR", "out --method irmad")
    with rasterio.open(pair / "2000TM") as source, rasterio.open("out/score.tif") as result:
        assert (result.crs, result.transform) == (source.crs, source.transform)
        score = result.read(1)
    changed, unchanged = (
        np.asarray(Image.open(pair / f"{n}.bmp")) > 0 for n in ("change", "unchanged")
    )
    assert np.nanmedian(score[changed]) > np.nanquantile(score[unchanged], 0.95)
    geometry = json.loads(Path("out/regions.geojson").read_text())["features"][0]["geometry"]
    corner = geometry["coordinates"]
    while isinstance(corner[0], list):
        corner = corner[0]
    assert corner == pytest.approx([119.9, 32.5], abs=0.1)
    with (
        rasterio.open("out/mask.tif") as mask,
        Path("out/regions.csv").open(encoding="utf-8-sig") as table,
    ):
        area = sum(float(row["area_m2"]) for row in csv.DictReader(table))
        assert area == pytest.approx(900 * (mask.read(1) == 1).sum(), rel=0.005)


def test_two_projections_are_compared_and_two_places_are_not(command, data):
    folder = data / "rasters"
    command(
        "changes",
        folder / "rgb1.tif",
        folder / "rgb1_fake_nir_epsg3857.tif",
        "out --method monotone",
    )
    with rasterio.open(folder / "rgb1.tif") as source, rasterio.open("out/mask.tif") as mask:
        assert (mask.crs, mask.transform, mask.shape) == (
            source.crs,
            source.transform,
            source.shape,
        )
    said = command("changes", folder / "rgb1.tif", folder / "cogeo.tif", "far", status=1).err
    assert "do not overlap" in said

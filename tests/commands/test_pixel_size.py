"""A pixel size that is typed reaches the saved files and the areas."""

import csv
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_proximal.io import PixelSize, open_raster
from tests.io.rasters import geotiff, scene


@pytest.mark.parametrize(
    ("text", "steps", "unit"),
    [
        ("30cm", (0.3, 0.3), "m"),
        (" 0,13 microns", (0.13, 0.13), "µm"),
        ("0.3,0.13,0.13um", (0.3, 0.13, 0.13), "µm"),
        ("300,130,130 nm", (300, 130, 130), "nm"),
        ("0,3 × 0,13 × 1e-1 µm", (0.3, 0.13, 0.1), "µm"),
    ],
)
def test_a_size_is_read_as_people_type_it(text, steps, unit):
    assert (
        PixelSize.read(text)
        == PixelSize(steps, unit)
        == PixelSize.read(str(PixelSize(steps, unit)))
    )


@pytest.mark.parametrize("text", ["0.13", "0 um", "-1 m", "3 kg", "1/2/3/4 um", "um"])
def test_what_is_no_size_is_refused(text):
    with pytest.raises(ValueError, match="a number and a unit"):
        PixelSize.read(text)


@pytest.mark.parametrize(
    "line",
    [
        "denoise --prior tv --pixel-size 300/100/100nm",
        "deblur --psf confocal:na=1.4,wavelength=0.52,spacing=0.3/0.1/0.1 --max-iter 2",
    ],
)
def test_a_stack_is_saved_with_the_voxel_that_was_typed(command, rng, line):
    tifffile.imwrite("in.tif", rng.poisson(100, (6, 24, 24)).astype("u2"))
    command(line, "in.tif out.tif")
    saved = open_raster("out.tif").profile
    microns = np.array([saved.spacing[axis] for axis in "ZYX"]) / {"nm": 1e3, "µm": 1}[saved.unit]
    assert microns == pytest.approx([0.3, 0.1, 0.1])


def test_a_pair_off_the_map_has_areas_and_its_review_keeps_them(command):
    before, after = scene(96, 96, 2, seed=1), scene(96, 96, 2, seed=1)
    after[30:50, 30:60] += 120
    tifffile.imwrite("a.tif", before)
    tifffile.imwrite("b.tif", after)
    command("changes a.tif b.tif first --pixel-size 50cm --save-review a.review")
    command("export a.review again")
    for folder in Path("first"), Path("again"):
        rows = list(csv.DictReader((folder / "regions.csv").read_text().splitlines()))
        assert [float(row["area_m2"]) for row in rows] == [int(row["area_px"]) / 4 for row in rows]
        assert " m² (" in (folder / "report.html").read_text("utf-8")
        mask = open_raster(folder / "mask.tif").profile
        assert (mask.spacing["X"], mask.unit) == (pytest.approx(50), "cm")
    geotiff("map.tif", before)
    assert "is on a map" in command("denoise map.tif c.tif --prior tv --pixel-size 1m").err

"""From two files to a map that is handed over, by the command and from Python."""

import csv
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
from rasterio.warp import transform_geom

import napari_proximal as px
from napari_proximal.io import Georeference, Profile, write_raster
from tests.gui.review.dates import SPOTS, make_dates
from tests.io.test_report import layer
from tests.io.test_vectors import written

GRID = Georeference("EPSG:32631", (10, 0, 500_000, 0, -10, 4_800_000))


def square(row, column, half=9):
    west, north = 500_000 + 10 * (column - half), 4_800_000 - 10 * (row - half)
    return shapely.box(west, north - 20 * half, west + 20 * half, north)


def table(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


def figures(folder):
    return {(r["measure"], r["class"]): r["value"] for r in table(f"{folder}/accuracy.csv")}


@pytest.fixture
def dates(command):
    before, after = make_dates()
    for name, red in (("before.tif", before), ("after.tif", after)):
        profile = Profile(GRID, band_names=("red", "nir"))
        write_raster(name, np.stack([red, before]), profile, channel_axis=0)


@pytest.mark.usefixtures("dates")
@pytest.mark.parametrize("tiling", ["", "--tile 64"])
def test_an_area_of_interest_and_a_truth_in_degrees(command, tiling):
    def in_degrees(shape):
        return shapely.geometry.shape(transform_geom(GRID.crs, "EPSG:4326", shape))

    written("aoi.geojson", [in_degrees(square(10, 80, 80))], "EPSG:4326")
    written("truth.shp", [in_degrees(square(*spot)) for spot in SPOTS], "EPSG:4326")
    command(
        "changes before.tif after.tif out --aoi aoi.geojson --truth truth.shp",
        tiling,
        "--index ndvi",
    )
    found = figures("out")
    assert [found[f"objects_{kind}", ""] for kind in ("matched", "mapped", "true")] == ["2.0"] * 3
    assert float(found["true_area_ha", "changed"]) == pytest.approx(2 * 3.24, rel=0.002)
    assert all(row["d_ndvi"] < -0.25 for row in layer(Path("out"))[2])
    with rasterio.open("out/classes.tif") as file:
        assert file.read_masks(1).any(axis=1).tolist() == [True] * 90 + [False] * 70


@pytest.mark.usefixtures("dates")
def test_footprints_keep_their_shapes_and_fields(command):
    plots = [square(*SPOTS[0]), square(90, 20), square(900, 900)]
    written("plots.gpkg", plots, id=[71, 72, 73], owner=["=a", "b", "c"])
    printed = command("changes before.tif after.tif out --footprints plots.gpkg")
    assert "1 of 2 footprints changed" in printed.out
    assert "1 of the 3 footprints lie off the map" in printed.err
    _, shapes, rows = layer(Path("out"))
    listed = [(row["source_id"], row["owner"], row["class"]) for row in rows]
    assert listed == [(71, "=a", "changed"), (72, "b", "unchanged")]
    assert shapely.hausdorff_distance(shapes, plots[:2]).max() < 1e-6


@pytest.mark.usefixtures("dates")
@pytest.mark.parametrize(
    ("name", "clear", "cloud", "flags"),
    [
        ("T31_SCL_20m", 4, 9, ""),
        ("QA_PIXEL", 21824, 22280, ""),
        ("q", 1, 5, "--quality-flags bits:2"),
    ],
)
def test_a_quality_band_leaves_out_only_what_it_flags(command, name, clear, cloud, flags):
    codes = np.full((80, 80), clear, np.uint16)
    codes[10:30, 10:30] = cloud
    write_raster(f"{name}.tif", codes, Profile(GRID.zoomed(0.5)))
    words = f"changes before.tif after.tif out --no-align --quality-after {name}.tif"
    assert "2 changed regions" in command(words, flags).out
    with rasterio.open("out/mask.tif") as file:
        missing = file.read_masks(1) == 0
    assert missing[21:59, 21:59].all()
    assert missing.sum() <= 40**2
    printed = command(f"changes before.tif after.tif bad --exclude {name}.tif", status=1)
    assert "quality" in printed.err


@pytest.mark.usefixtures("dates")
def test_bad_input_is_one_line_and_writes_nothing(command):
    written("far.gpkg", [square(9000, 9000)])
    for words, message in (
        ("--aoi far.gpkg", "misses the scene"),
        ("--truth none.gpkg", "no file"),
        ("--footprints before.tif", "polygons"),
        ("--view 1,2,7", "no band 7"),
        ("--index nbr", "which bands"),
        ("--quality-before 2", "Say what rules a pixel out"),
        ("--quality-before 2 --quality-flags cloudy", "Cannot read the flags"),
    ):
        assert message in command("changes before.tif after.tif out", words, status=1).err
    assert not Path("out").exists()
    assert (
        "Nothing was left out" in command("changes before.tif after.tif out --exclude far.gpkg").err
    )
    printed = command("changes before.tif after.tif out --truth out/mask.tif --overwrite", status=1)
    assert "mask.tif" in printed.err


@pytest.mark.usefixtures("dates")
@pytest.mark.parametrize("tile", [None, 64])
def test_a_review_in_python_is_exported_by_the_command(command, tile, monkeypatch):
    monkeypatch.setattr("napari_proximal._running.review._date._KEPT_ANYWAY", 0)
    review = px.review_changes("before.tif", "after.tif", tile=tile).with_classes(["barn", "shed"])
    barn, wrong, _ = sorted(review.regions, key=lambda one: one.region.centroid)
    review = review.accept(barn, "barn").annotate(barn, "new").reject(wrong)
    review = review.add([(139.5, 9.5), (139.5, 29.5), (149.5, 29.5), (149.5, 9.5)], "shed")
    marks = np.zeros((160, 160), np.uint8)
    marks[45:60, 30:50] = 2
    review = review.paint(marks).with_threshold(0.3)
    accepted = [(one.id, one.region.area) for one in review.regions if one.status == "accepted"]
    assert accepted[0] == (barn.id, barn.region.area)
    review.save("farm.review")
    written("truth.gpkg", [square(*SPOTS[0]), square(*SPOTS[2])], kind=["Barn", "shed"])
    command("export farm.review out --accepted-only --truth truth.gpkg")
    rows = layer(Path("out"))[2]
    assert [(row["id"], row["area_px"]) for row in rows] == accepted
    assert [(row["class"], row["note"]) for row in rows] == [("barn", "new"), ("shed", "")]
    assert [row["id"] for row in layer(Path("out"), "rejected")[2]] == [wrong.id]
    found = figures("out")
    assert float(found["producers_accuracy", "barn"]) > 0.9
    assert float(found["producers_accuracy", "shed"]) == 0

    with rasterio.open("after.tif", "r+") as file:
        file.write(np.zeros((1, 1), np.uint8), 1, window=((0, 1), (0, 1)))
    assert "its pixels differ" in command("export farm.review again", status=1).err

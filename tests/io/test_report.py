import base64
import csv
import io
import itertools
import json
from html.parser import HTMLParser

import dask.array as da
import numpy as np
import pytest
import rasterio
import shapely
from PIL import Image
from pyogrio import raw
from rasterio.features import rasterize
from rasterio.warp import transform_geom

from napari_proximal._core import CancelledError
from napari_proximal.change import Review, Truth, annotate, as_truth, judge, split
from napari_proximal.io import CHANGE_FILES, Georeference, export_changes
from tests.change.drawn_changes import SHAPE, Drawn, drawn_changes, mapped

BEFORE = np.full((*SHAPE, 3), 40, np.uint8)
UTM = Georeference("EPSG:32631", (10, 0, 500_000, 0, -10, 4_800_000))
pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def layer(folder, name="regions"):
    about, _, shapes, columns = raw.read(folder / "regions.gpkg", name)
    rows = [dict(zip(about["fields"], row, strict=True)) for row in zip(*columns, strict=True)]
    return about["crs"], shapely.from_wkb(shapes), rows


def table(folder, name="regions.csv", **dialect):
    with (folder / name).open(encoding="utf-8-sig", newline="") as file:
        return list((csv.reader if dialect else csv.DictReader)(file, **dialect))


def features(folder):
    return json.loads((folder / "regions.geojson").read_text())["features"]


@pytest.mark.parametrize("place", [None, UTM])
def test_rasters_and_polygons_give_the_map_back(tmp_path, place):
    changes = drawn_changes()
    export_changes(tmp_path, changes, BEFORE, georeference=place)
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(CHANGE_FILES[:8])
    with rasterio.open(tmp_path / "score.tif") as file:
        np.testing.assert_array_equal(file.read(1), changes.score)
    with rasterio.open(tmp_path / "mask.tif") as file:
        np.testing.assert_array_equal(file.read(1), changes.labels > 0)
        np.testing.assert_array_equal(file.read_masks(1) == 0, np.isnan(changes.score))
        grid, crs = file.transform, file.crs
    assert place is None or (grid, crs) == (place.affine, place.system)
    outlines = [feature["geometry"] for feature in features(tmp_path)]
    assert [outline["type"] for outline in outlines] == ["Polygon", "Polygon", "MultiPolygon"]
    x, y = np.subtract(outlines[0]["coordinates"][0], outlines[0]["coordinates"][0][0]).T
    assert x[:-1] @ y[1:] - x[1:] @ y[:-1] > 0, "outer rings run anticlockwise"
    outlines = transform_geom("EPSG:4326", crs, outlines) if place else outlines
    burnt = rasterize(zip(outlines, (1, 2, 3), strict=True), SHAPE, transform=grid)
    np.testing.assert_array_equal(burnt, changes.labels)


def test_areas_are_square_metres_on_the_ground_and_places_are_degrees(tmp_path):
    # At 60° north, a metre of Web Mercator is half a metre.
    mercator = Georeference("EPSG:3857", (10, 0, 1_113_195, 0, -10, 8_399_738))
    export_changes(tmp_path, drawn_changes(), BEFORE, georeference=mercator)
    bar = table(tmp_path)[1]
    assert float(bar["area_m2"]) == pytest.approx(120 * 25, rel=0.01)
    assert (float(bar["longitude"]), float(bar["latitude"])) == pytest.approx((10, 60), abs=0.01)
    assert features(tmp_path)[1]["properties"]["area_m2"] == float(bar["area_m2"])


@pytest.mark.parametrize(
    "note", ["=1+1", "@SUM(A1)", '-2;=3+3\n+4, "é"', "<script>x</script> &lt;"]
)
def test_names_and_notes_stay_text(tmp_path, note):
    review = annotate(Review(SHAPE), mapped().entries[0], note).with_classes([note, "other"])
    names, truth = ('"><script>a</script>', "</title><iframe>"), Truth(np.full(SHAPE, 3, np.uint8))
    export_changes(tmp_path, mapped(review), BEFORE, names=names, truth=truth)
    name = " ".join(note.split())
    assert [layer(tmp_path)[2][0][key] for key in ("note", "class")] == [note, name]
    page = Page(tmp_path)
    assert not page.tags & {"script", "iframe"}
    assert all(text in page.text for text in (note, name, *names))
    assert table(tmp_path)[0]["note"].replace("'", "") == note
    for delimiter, file in itertools.product(",;", ("regions.csv", "areas.csv", "accuracy.csv")):
        cells = [cell for line in table(tmp_path, file, delimiter=delimiter) for cell in line]
        assert not any(cell.startswith(tuple("=+-@")) for cell in cells)
    assert features(tmp_path)[0]["properties"]["note"] == note


def test_the_report_holds_its_pictures_and_the_review(tmp_path):
    ring, bar, _ = mapped().entries
    review = annotate(judge(judge(Review(SHAPE), ring, 2), bar, 1), bar, "a cloud")
    export_changes(tmp_path, mapped(review), BEFORE)
    assert [row["status"] for row in table(tmp_path)] == ["accepted", "pending"]
    page = Page(tmp_path)
    assert "1 pending, 1 accepted, 1 rejected" in page.text
    assert "a cloud" in page.text
    assert len(page.sources) == 1 + 2 + 2 * 3
    pictures = [Image.open(io.BytesIO(base64.b64decode(s.split(",")[1]))) for s in page.sources]
    before, after = (picture.convert("L").getpixel((65, 65)) for picture in pictures[3:5])
    assert before < 10
    assert after > 220


def test_a_lazy_map_exports_the_same(tmp_path):
    review = judge(Review(SHAPE), mapped().entries[1], 2)
    export_changes(tmp_path / "whole", mapped(review), BEFORE)
    lazy = mapped(review, wrap=lambda image: da.from_array(image, 32))
    names = [path.name for path in export_changes(tmp_path / "lazy", lazy, da.from_array(BEFORE))]
    for name in set(names) - {"regions.gpkg"}:  # It holds the time.
        assert (tmp_path / "whole" / name).read_bytes() == (tmp_path / "lazy" / name).read_bytes()


def test_the_columns_of_a_plain_map_are_those_of_the_first_release(tmp_path):
    export_changes(tmp_path, drawn_changes(), BEFORE, georeference=UTM)
    assert ",".join(table(tmp_path)[0]) == (
        "id,status,direction,score,area_px,row,column,top,left,bottom,right,"
        "area_m2,longitude,latitude,note"
    )


@pytest.mark.parametrize("accepted_only", [False, True])
def test_the_geopackage_and_the_classes_are_the_review(tmp_path, accepted_only):
    ring, bar, _ = mapped().entries
    review = judge(Review(SHAPE).with_classes(["built", ("cleared", "#102030")]), ring, 1)
    review = split(review, bar, np.array([(38, 20), (46, 31)]))
    review = judge(review, mapped(review).entries[2], 3)
    export_changes(tmp_path, mapped(review), BEFORE, georeference=UTM, accepted_only=accepted_only)
    crs, shapes, rows = layer(tmp_path)
    listed = [(2, "accepted", "built"), (3, "accepted", "cleared"), (4, "pending", "built")]
    listed = listed[: 3 - accepted_only]
    assert [(row["id"], row["status"], row["class"]) for row in rows] == listed
    assert [int(row["id"]) for row in table(tmp_path)] == [row["id"] for row in rows]
    assert (crs, shapely.is_valid(shapes).all()) == ("EPSG:32631", True)
    np.testing.assert_allclose(shapely.area(shapes), [row["area_m2"] for row in rows], rtol=0.1)
    assert (shapes[0] & shapes[1]).area < 1e-3
    _, (rejected,), (row,) = layer(tmp_path, "rejected")
    assert (row["id"], rejected.bounds) == (1, (500_050, 4_799_750, 500_250, 4_799_950))
    with rasterio.open(tmp_path / "classes.tif") as file:
        classes = file.read(1, masked=True)
        assert (file.colormap(1)[3][:3], file.tags(1)["CLASS_3"]) == ((16, 32, 48), "cleared")
    assert classes.mask[0].all()
    assert [(classes == mark).sum() for mark in (2, 3)] == [
        sum(row["area_px"] for row in rows if row["class"] == name) for name in ("built", "cleared")
    ]
    total = table(tmp_path, "areas.csv")[8]
    assert (total["class"], total["status"]) == ("all classes", "total")
    assert float(total["area_ha"]) == pytest.approx(1.2 if accepted_only else 1.7, rel=0.002)


def test_an_outline_is_cut_at_180_degrees(tmp_path):
    across = Georeference("EPSG:3857", (10, 0, 20_037_358, 0, -10, -19e5))
    export_changes(tmp_path, drawn_changes(), BEFORE, georeference=across)
    parts = shapely.get_parts(shapely.geometry.shape(features(tmp_path)[1]["geometry"]))
    assert sorted(np.round(shapely.bounds(parts)[:, 0])) == [-180, 180]
    assert np.abs(shapely.bounds(parts)).max() == 180


def test_the_accuracy_of_an_earlier_export_does_not_outlive_it(tmp_path):
    changes = drawn_changes()
    export_changes(tmp_path, changes, BEFORE, truth=as_truth(changes.labels == 1, Review(SHAPE)))
    figures = {row["measure"]: row["value"] for row in table(tmp_path, "accuracy.csv")}
    assert float(figures["f1_pixel"]) == pytest.approx(2 * 375 / (375 + 545))
    assert "0.815" in Page(tmp_path).text
    export_changes(tmp_path, changes, BEFORE, overwrite=True)
    assert not (tmp_path / "accuracy.csv").exists()


def test_a_map_without_changes_exports(tmp_path):
    export_changes(tmp_path, Drawn(np.zeros(SHAPE, np.float32)), BEFORE, georeference=UTM)
    assert table(tmp_path) == features(tmp_path) == layer(tmp_path)[2] == []
    assert "No change was found" in Page(tmp_path).text


def test_nothing_is_left_by_a_cancelled_export_or_replaced_unasked(tmp_path):
    with pytest.raises(CancelledError):
        export_changes(
            tmp_path / "out", drawn_changes(), BEFORE, on_step=lambda p: "report" in p.stage
        )
    assert not list(tmp_path.iterdir())
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(ValueError, match="already exists"):
        export_changes(tmp_path, drawn_changes(), BEFORE)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]

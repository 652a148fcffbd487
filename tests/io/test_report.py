import base64
import csv
import io
import json
from html.parser import HTMLParser

import dask.array as da
import numpy as np
import pytest
import rasterio
from PIL import Image
from rasterio.features import rasterize
from rasterio.warp import transform_geom

from napari_proximal._core import CancelledError
from napari_proximal.change import Review
from napari_proximal.io import CHANGE_FILES, Georeference, export_changes
from tests.change.drawn_changes import SHAPE, drawn_changes, entries_of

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


def table(folder, **dialect):
    with (folder / "regions.csv").open(encoding="utf-8-sig", newline="") as file:
        return list((csv.reader if dialect else csv.DictReader)(file, **dialect))


def features(folder):
    return json.loads((folder / "regions.geojson").read_text())["features"]


@pytest.mark.parametrize("place", [None, UTM])
def test_rasters_and_polygons_give_the_map_back(tmp_path, place):
    changes = drawn_changes()
    export_changes(tmp_path, changes, BEFORE, georeference=place)
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(CHANGE_FILES)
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
    changes = drawn_changes()
    review = Review(SHAPE).annotate(entries_of(Review(SHAPE), changes)[0], note)
    names = '"><script>a</script>', "</title><iframe>"
    export_changes(tmp_path, changes, BEFORE, names=names, review=review)
    page = Page(tmp_path)
    assert not page.tags & {"script", "iframe"}
    assert all(text in page.text for text in (note, *names))
    assert table(tmp_path)[0]["note"].replace("'", "") == note
    for delimiter in ",;":
        cells = [cell for line in table(tmp_path, delimiter=delimiter) for cell in line]
        assert not any(cell.startswith(tuple("=+-@")) for cell in cells)
    assert features(tmp_path)[0]["properties"]["note"] == note


def test_the_report_holds_its_pictures_and_the_review(tmp_path):
    ring, bar, _ = entries_of(Review(SHAPE), drawn_changes())
    review = Review(SHAPE).decide(ring, True).annotate(bar, "a cloud").decide(bar, False)
    export_changes(tmp_path, drawn_changes(review.marks()), BEFORE, review=review)
    assert [row["status"] for row in table(tmp_path)] == ["accepted", "pending"]
    page = Page(tmp_path)
    assert "1 pending, 1 accepted, 1 rejected" in page.text
    assert "a cloud" in page.text
    assert len(page.sources) == 2 + 2 * 3
    pictures = [Image.open(io.BytesIO(base64.b64decode(s.split(",")[1]))) for s in page.sources]
    before, after = (picture.convert("L").getpixel((65, 65)) for picture in pictures[2:4])
    assert before < 10
    assert after > 220


def test_a_lazy_map_exports_the_same(tmp_path):
    changes, lazy = drawn_changes(), drawn_changes()
    lazy.score, lazy.labels = da.from_array(lazy.score, 32), da.from_array(lazy.labels, 32)
    lazy.aligned = da.from_array(np.moveaxis(lazy.aligned, -1, 0), 32)
    lazy.settings["channel_axis"] = 0
    export_changes(tmp_path / "whole", changes, BEFORE)
    export_changes(tmp_path / "lazy", lazy, da.from_array(np.moveaxis(BEFORE, -1, 0)))
    for name in CHANGE_FILES:
        assert (tmp_path / "whole" / name).read_bytes() == (tmp_path / "lazy" / name).read_bytes()


def test_a_map_without_changes_exports(tmp_path):
    export_changes(tmp_path, drawn_changes(np.ones(SHAPE, np.uint8)), BEFORE, georeference=UTM)
    assert table(tmp_path) == features(tmp_path) == []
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

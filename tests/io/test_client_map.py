"""The report's map and chart, and the files of a sample."""

import numpy as np
import pytest
import shapely
from pyogrio import raw

import napari_proximal as px
from napari_proximal.io import Georeference, Profile, stated_day, write_figure
from tests.change.dated_scenes import make_series
from tests.io.test_report import table
from tests.io.test_series_review import write_dates


@pytest.fixture(scope="module")
def review(tmp_path_factory):
    folder = tmp_path_factory.mktemp("series")
    write_dates(folder, *make_series())
    return px.review_series(folder)


def test_the_chart_and_its_table_have_each_region_in_its_month(review, tmp_path):
    review = review.with_classes(["_felled $x$", "<b>burnt"])
    review = review.accept(1, "<b>burnt").accept(2, 2).with_sample(20, 0).answer(3, "<b>burnt")
    review.export(tmp_path)
    expected = {row["date"][:7]: float(row["area_m2"]) for row in table(tmp_path)}
    months = {row["month"]: 1e4 * float(row["area_ha"]) for row in table(tmp_path, "months.csv")}
    assert months == pytest.approx(expected, rel=1e-3)
    drawn = review.client_map()
    assert drawn.chart.y_label == "Area (m²)"
    heights = zip(drawn.chart.labels, sum(drawn.chart.heights.values()), strict=True)
    assert {month: area for month, area in heights if area} == pytest.approx(expected, rel=1e-4)

    grid = review.detection.pair.grid
    write_figure(tmp_path / "map.svg", drawn.over(review.seen, "a", grid, None))
    text = (tmp_path / "map.svg").read_text()
    for part in (
        "_felled $x$",
        "&lt;b&gt;burnt",
        "north-arrow",
        "scale-bar",
        "EPSG:",
        "2020-01-05",
    ):
        assert part in text

    points = table(tmp_path, "sample.csv")
    assert [row["answer"] for row in points[2:5]] == ["", "<b>burnt", ""]
    x, y = shapely.get_coordinates(shapely.from_wkb(raw.read(tmp_path / "sample.gpkg")[2])).T
    columns, rows = ~grid.affine * (x, y)
    np.testing.assert_allclose(np.c_[rows, columns] - 0.5, review.sample, atol=1e-6)


@pytest.mark.parametrize(
    ("crs", "transform", "north", "width", "tallness"),
    [
        ("EPSG:32631", (0, 10, 500_000, 10, 0, 4_800_000), (0, 1), 640, 1),  # On its side.
        ("EPSG:4326", (1e-4, 0, 179.997, 0, -1e-4, 60), (-1, 0), 357, 2),
        ("EPSG:3857", (10, 0, 0, 0, -10, 8_399_738), (-1, 0), 321, 1),  # Twice too large at 60°.
        ("EPSG:3413", (10, 0, 2_188_000, 0, -10, 320), (0, -1), 640, 1),  # The pole lies left.
    ],
)
def test_north_and_the_scale_are_those_of_the_ground(
    review, crs, transform, north, width, tallness
):
    content = review.client_map().over(review.seen, "a", Georeference(crs, transform), None)
    np.testing.assert_allclose(np.divide(content.north, np.hypot(*content.north)), north, atol=0.01)
    assert content.pixel[0] * content.shape[1] == pytest.approx(width, rel=0.01)
    assert content.shape[0] / content.shape[1] == pytest.approx(tallness, rel=0.01)


def test_a_map_states_no_day_that_is_in_doubt():
    saved = Profile(tags={"TIFFTAG_DATETIME": "2024:06:07 10:00:00"})
    assert stated_day("site_2019-03-04.tif", saved) == "2019-03-04"
    assert stated_day("site_2019.tif", saved) == "2019"
    assert stated_day("before.tif", saved) == ""
    assert stated_day("03-04-2019.tif", Profile()) == ""
    assert stated_day("2019.tif", Profile(tags={"SENSING_TIME": "2019-05-06"})) == "2019-05-06"

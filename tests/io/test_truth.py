import csv

import numpy as np
import pytest
import shapely
from numpy.testing import assert_array_equal
from PIL import Image
from pyogrio import raw
from rasterio.warp import transform

import napari_proximal as px
from napari_proximal.cli import main
from tests.io.products import FELLED, SIDE, geotiff, stack

CODES = FELLED.astype(np.uint8)
UNLABELLED = np.indices(FELLED.shape)[0] > 70
# Rows, columns and whether it changed. The last is a change that the map cannot have found.
POINTS = [(30, 35, 1), (25, 30, 1), (70, 70, 0), (5, 80, 0), (0, 0, 0), (85, 10, 1)]


@pytest.fixture(scope="module")
def dates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dates")
    return [stack(folder / f"{k}.tif", {"red": "red"}, bool(k)) for k in (0, 1)]


@pytest.fixture(scope="module")
def review(dates):
    return px.review_changes(*dates, align=False)


def matrix(review, where=True):
    mapped = review.class_map > 0
    return [[(where & (mapped == a) & (b == FELLED)).sum() for b in (0, 1)] for a in (0, 1)]


def test_each_way_to_store_a_mask_gives_the_same_figures(review, tmp_path):
    Image.fromarray(255 * CODES).save(tmp_path / "ringing.jpg", quality=40)
    Image.fromarray(np.dstack([255 * CODES, 0 * CODES, 0 * CODES])).save(tmp_path / "red.png")
    for name, codes, palette in (("a", CODES, [255] * 4), ("b", 1 - CODES, [255])):
        picture = Image.fromarray(codes)
        picture.putpalette([*palette, *[0] * (6 - len(palette))])
        picture.save(tmp_path / f"{name}.png")
    geotiff(tmp_path / "nodata.tif", CODES, nodata=0)
    geotiff(tmp_path / "palette.tif", CODES, palette={0: (255, 255, 255), 1: (255, 0, 0)})
    geotiff(tmp_path / "coarse.tif", 9 * CODES[::3, ::3], metres=90, nodata=0)
    for path in tmp_path.iterdir():
        assert review.accuracy(path).matrix.tolist() == matrix(review), path.name


@pytest.mark.parametrize("fill", [255, -9999, np.nan])
def test_a_usual_fill_is_unknown_and_is_shown(review, fill):
    found = review.accuracy(np.where(UNLABELLED, fill, 1.0 * CODES))
    assert found.matrix.tolist() == matrix(review, ~UNLABELLED)
    assert f"1 as changed; {fill} as unknown".replace("nan", "missing") in found.basis


@pytest.mark.parametrize(
    ("codes", "stated"),
    [
        ((1, 2, np.nan), "1=unchanged"),
        ((2, 1, np.nan), {2: "unchanged", 1.0: "Changed"}),
        ((1, 2, 0), "0=unknown; 1=no change, 2=changed"),
        ((0, 1, -1), "-1=unknown"),
        ((0, 255, 128), "128=unknown"),
        ((np.nan, 1, 255), "missing=unchanged"),
    ],
)
def test_codes_in_doubt_are_refused_until_they_are_stated(review, codes, stated):
    truth = np.take(codes, np.where(UNLABELLED, 2, CODES))
    with pytest.raises(ValueError, match="not clear which mean"):
        review.accuracy(truth)
    assert review.accuracy(truth, stated).matrix.tolist() == matrix(review, ~UNLABELLED)


def test_a_third_level_under_ringing_is_not_split_in_two(review, tmp_path):
    Image.fromarray(np.uint8(np.where(UNLABELLED, 128, 255 * CODES))).save(tmp_path / "a.jpg")
    with pytest.raises(ValueError, match="not clear"):
        review.accuracy(tmp_path / "a.jpg")


def test_ground_beyond_a_truth_is_never_unchanged(review, tmp_path):
    path = geotiff(tmp_path / "a.tif", CODES[:71], nodata=0)
    assert review.accuracy(path).matrix.tolist() == matrix(review, ~UNLABELLED)


def on_map(row, column):
    return 399960 + 30 * column, 54e5 - 30 * row


def features(path, shapes, **fields):
    columns = [np.array(values) for values in fields.values()]
    options = {"geometry_type": "Unknown", "crs": "EPSG:32631"}
    raw.write(path, shapely.to_wkb(shapes), columns, list(fields), **options)
    return path


def test_polygons_may_have_numbers_for_labels(review, tmp_path):
    boxes = [
        shapely.box(*on_map(71, 0), *on_map(0, SIDE)),
        shapely.box(*on_map(42, 24), *on_map(18, 48)),
    ]
    right = matrix(review, ~UNLABELLED)
    assert review.accuracy(features(tmp_path / "a.gpkg", boxes, DN=[0, 1])).matrix.tolist() == right
    for name, fields, stated in (
        ("b", {"class": [1, 2]}, "1=unchanged"),
        ("c", {"checked": [1, 0], "cut": [0, 1]}, "field=cut"),
    ):
        path = features(tmp_path / f"{name}.gpkg", boxes, **fields)
        with pytest.raises(ValueError, match="not clear"):
            review.accuracy(path)
        assert review.accuracy(path, stated).matrix.tolist() == right


def test_labelled_points_are_scored_one_by_one(review, tmp_path):
    rows, columns, labels = np.transpose(POINTS)
    x, y = on_map(rows + 0.5, columns + 0.5)
    words = np.where(labels, "felled", "No change")
    features(tmp_path / "a.gpkg", shapely.points(x, y), plot_id=range(6), found=labels)
    for name, header, cells in (
        ("pixels", "id,row,col,changed", (range(6), rows, columns, labels == 1)),
        ("map", "label,X,Y", (words, x, y)),
        (
            "degrees",
            "Longitude,Latitude,class",
            (*transform("EPSG:32631", "EPSG:4326", x, y), labels),
        ),
    ):
        lines = [header, *(",".join(map(str, line)) for line in zip(*cells, strict=True))]
        (tmp_path / f"{name}.csv").write_text("\n".join(lines))
    for path in tmp_path.iterdir():
        found = review.accuracy(path)
        assert (found.matrix.tolist(), found.objects) == ([[3, 1], [0, 2]], None), path.name
        assert "on 6 points" in found.basis


def test_the_command_shows_the_codes_and_takes_them(dates, review, tmp_path, capsys):
    words = ["changes", *map(str, dates), str(tmp_path / "out"), "--no-align", "--truth"]
    words.append(str(geotiff(tmp_path / "a.tif", CODES + 1)))
    assert main(words) == 1
    assert main([*words, "--truth-codes", "1=unchanged,2=changed"]) == 0
    reading = "read with 1 as unchanged; 2 as changed"
    assert reading in capsys.readouterr().out
    assert reading in (tmp_path / "out" / "report.html").read_text()
    with (tmp_path / "out" / "accuracy.csv").open() as table:
        counts = [float(row[4]) for row in csv.reader(table) if row[1] == "confusion_px"]
    assert_array_equal(counts, np.ravel(matrix(review)))


def test_a_word_that_may_be_no_change_is_asked_about(review, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text('row;col;label;note\n30;35;Changed;"a\nb"\n5;80;no change.;\n9;9;cloud;\n')
    with pytest.raises(ValueError, match="as in cloud="):
        review.accuracy(path)
    assert review.accuracy(path, "cloud=unknown").matrix.tolist() == [[1, 0], [0, 1]]

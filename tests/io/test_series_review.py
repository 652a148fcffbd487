"""A series under review: its dates on disk, its file, and dates that arrive later."""

import csv
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import tifffile

import napari_proximal as px
from napari_proximal._running.review import _date
from napari_proximal.io import Georeference, Profile, load_review, write_raster
from tests.change.dated_scenes import EARLY, LATE, SPARE, make_series
from tests.io.rasters import GRID

PLACE = Georeference("EPSG:32633", GRID)


def write_dates(folder, series, days, place=PLACE):
    folder.mkdir(exist_ok=True)
    paths = [folder / f"site_{day}.tif" for day in days]
    for path, image in zip(paths, series, strict=True):
        write_raster(path, image, Profile(place))
    return paths


def at(review, window):
    return review.reviewed.at((window[0].start + 5, window[1].start + 5))


def facts(review):
    return [(one.id, one.status, one.region.date, one.region.area) for one in review.regions]


@pytest.mark.parametrize("is_copied", [True, False])
def test_an_added_date_keeps_the_verdicts_and_lists_what_is_new(tmp_path, monkeypatch, is_copied):
    if not is_copied:
        monkeypatch.setattr(_date, "_KEPT_ANYWAY", 0)
    series, days = make_series(changes=((EARLY, 10), (LATE, 20), (SPARE, 27)))
    paths = write_dates(tmp_path / "dates", series, days)
    review = px.review_series(paths[:27])
    review = review.redate(at(review, EARLY), "2020-10-01")
    review.save(tmp_path / "site.review")
    before = facts(review)

    review = px.open_review(tmp_path / "site.review").with_dates(paths[27])
    (new,) = review.new_regions
    assert (new.region.date, new.region.confirmed) == (days[27], False)
    assert [one[:3] for one in facts(review)[:2]] == [one[:3] for one in before]
    assert str(at(review, EARLY).region.date) == "2020-10-01"
    review = review.with_dates(paths[28])
    assert not review.new_regions
    review.save(tmp_path / "site.review", overwrite=True)

    review = px.open_review(tmp_path / "site.review")
    (confirmed,) = review.with_dates(tmp_path / "dates").new_regions
    assert (confirmed.id, confirmed.region.confirmed) == (new.id, True)
    assert at(review.accept(new.id).with_dates(paths[29]), SPARE).region.confirmed
    with pytest.raises(ValueError, match=f"has {paths[3].name} already"):
        review.with_dates(paths[3])


def test_rejected_ground_that_changes_later_is_listed_again():
    series, days = make_series(changes=((LATE, 27),))
    series[8:15, *LATE] -= 0.12
    review = px.review_series(series[:27], days[:27])
    review = review.reject(at(review, LATE)).with_dates(series[27:], days[27:])
    assert [one.status for one in review.regions] == ["rejected", "pending"]
    assert review.new_regions[0].region.date == days[27]
    assert not review.reject(review.new_regions[0]).new_regions


def test_a_bad_date_is_named_and_the_review_goes_on(tmp_path):
    series, days = make_series(13)
    paths = write_dates(tmp_path / "dates", series[:12], days[:12])
    review = px.review_series(tmp_path / "dates")
    far = Georeference("EPSG:32633", PLACE.window(5000, 5000).transform)
    (elsewhere,) = write_dates(tmp_path / "far", series[12:], days[12:], far)
    (cut := tmp_path / "site_2022-01-01.tif").write_bytes(paths[0].read_bytes()[:100])
    (unclear := tmp_path / "site_03-04-2022.tif").write_bytes(paths[0].read_bytes())
    for path, cause in (
        (elsewhere, "do not overlap"),
        (cut, "cut off|damaged"),
        (unclear, "month first"),
    ):
        with pytest.raises(ValueError, match=cause) as caught:
            review.with_dates(path)
        assert path.name in str(caught.value)
    (overcast,) = write_dates(tmp_path / "cloud", series[12:] * 0 + 0.1, days[12:])
    later = review.with_dates(overcast)
    assert overcast.name in later.changes.warnings[0]
    assert facts(later) == facts(review)


@pytest.mark.parametrize("form", ["stack", "bands", "band files", "folders"])
def test_a_series_in_any_form_gives_one_map_and_is_found_again(tmp_path, monkeypatch, form):
    monkeypatch.setattr(_date, "_KEPT_ANYWAY", 0)
    series, days = make_series(14, changes=((EARLY, 8),))
    both, source = np.stack([1 - series, 1 + series], axis=1), tmp_path / "in"
    source.mkdir()
    if form == "stack":
        tifffile.imwrite(source := source / "s.tif", both, imagej=True, metadata={"axes": "TCYX"})
        source.with_name("dates.txt").write_text("\n".join(map(str, days)))
    elif form == "bands":
        names = tuple(f"{day:%Y%m%d}_{band}" for day in days.tolist() for band in ("B4", "B8"))
        profile = Profile(PLACE, band_names=names)
        write_raster(source := source / "s.tif", both.reshape(-1, 64, 64), profile, channel_axis=0)
    for day, image in zip(days, both, strict=True):
        for band, plane in zip(("B04", "B08"), image, strict=True):
            if form == "band files":
                write_raster(source / f"T33UUP_{day}_{band}_10m.tif", plane, Profile(PLACE))
            elif form == "folders":
                write_raster(source / str(day) / f"{band}.tif", plane, Profile(PLACE))
    with pytest.warns(match="dates.txt") if form == "stack" else np.errstate():
        review = px.review_series(source, look_for="nd:2,1-")
    (region,) = review.regions
    assert (region.region.date, region.region.bbox) == (days[8], (10, 10, 22, 22))
    review.accept(region).save(tmp_path / "a.review")
    assert all(date.pixels is None for date in load_review(tmp_path / "a.review").dates)
    np.testing.assert_array_equal(px.open_review(tmp_path / "a.review").class_map, review.class_map)


def test_the_exports_hold_the_dates(tmp_path):
    series, days = make_series(changes=((EARLY, 10), (LATE, 29)))
    review = px.review_series(write_dates(tmp_path / "dates", series, days))
    review = review.redate(at(review, EARLY), "2020-10-15").add((30, 30))
    review.export(out := tmp_path / "out")
    with (out / "regions.csv").open() as file:
        rows = {(row["date"], row["confirmed"], row["status"]) for row in csv.DictReader(file)}
    assert {("2020-10-15", "1", "accepted"), (str(days[29]), "0", "pending")} < rows
    info = pyogrio.read_info(out / "regions.gpkg", "regions")
    assert dict(zip(info["fields"], info["dtypes"], strict=True))["date"] == "datetime64[D]"
    assert tifffile.imread(out / "dates.tif")[[15, 45, 60], [15, 45, 5]].tolist() == [
        20201015,
        20220524,
        0,
    ]
    page = (out / "report.html").read_text(encoding="utf-8")
    assert f"{days[29]} (unconfirmed)" in page
    assert f"<figcaption>{days[28]}</figcaption>" in page


def test_version_3_opens_whole():
    review = px.open_review(Path(__file__).with_name("version-3.review"))
    assert len(review.changes.dates) == 12
    assert [
        (one.id, one.status, str(one.region.date), one.note, one.is_new) for one in review.regions
    ] == [
        (1, "accepted", "2020-04-20", "felled", False),
        (2, "pending", "2020-11-30", "", True),
    ]
    assert review.undo().undo().regions[0].region.date.isoformat() == "2020-05-04"

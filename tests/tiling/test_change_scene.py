import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy import ndimage

import napari_proximal as px
from napari_proximal._core import CancelledError
from napari_proximal._running import detect_changes_in_scene, review_changes
from napari_proximal._running._change import SceneChanges
from napari_proximal._running.review import _date
from napari_proximal.change.review import _regions
from napari_proximal.io import load_review, write_raster
from napari_proximal.simulation import town_pair
from tests.change.scenes import box, f1, with_square
from tests.io.rasters import scene


@pytest.fixture(scope="module")
def strip():
    """A long pair, with a shift, nodata and a new road through every tile; whole and tiled."""
    before, after, truth = (np.concatenate([x[:, 410:]] * 2)[:1001] for x in town_pair())
    after = after.astype(np.float32)
    after[20:980, 44:50], after[500:520, :30] = 250, np.nan
    options = {"channel_axis": -1, "exclude": box(truth.shape, 240, 0, 30)}
    options["transform"] = (1, 0, 0.2, 0, 1, -0.1)
    tiled = detect_changes_in_scene(da.from_array(before), after, tile=256, **options)
    return px.detect_changes(before, after, **options), tiled, truth


def assert_same_map(whole, tiled):
    np.testing.assert_allclose(np.asarray(tiled.score), whole.score, atol=1e-3)
    for name in ("mask", "direction", "valid"):
        np.testing.assert_array_equal(np.asarray(getattr(tiled, name)), getattr(whole, name))
    # The strip repeats itself, and twin regions may swap ranks.
    labels = np.asarray(tiled.labels)
    by_place = (sorted(one.regions, key=lambda region: region.bbox) for one in (tiled, whole))
    for ours, theirs in zip(*by_place, strict=True):
        np.testing.assert_array_equal(labels == ours.label, whole.labels == theirs.label)
        assert (ours.area, ours.bbox) == (theirs.area, theirs.bbox)
        assert ours.score == pytest.approx(whole.regions[ours.label - 1].score, abs=1e-3)
        assert ours.centroid == pytest.approx(theirs.centroid)


def test_tiles_leave_no_seam_and_regions_cross_them(strip):
    whole, tiled, _ = strip
    assert_same_map(whole, tiled)
    assert max(region.bbox[2] - region.bbox[0] for region in tiled.regions) > 512
    np.testing.assert_allclose(np.asarray(tiled.aligned), whole.aligned, atol=1e-3)
    assert_same_map(whole.with_threshold(0.6, 30), tiled.with_threshold(0.6, 30))


def test_tiles_learn_what_the_whole_does(strip):
    whole, tiled, truth = strip
    marks = np.zeros(truth.shape, np.uint8)
    marks[:230] = 1 + truth[:230]
    refined = tiled.refine(marks)
    assert_same_map(whole.refine(marks), refined)
    assert_same_map(whole.apply(refined.lesson), tiled.apply(refined.lesson))


def test_what_is_taught_in_one_tile_holds_in_the_others():
    before, after = scene(96, 640, 1, 0), scene(96, 640, 0, 0)
    for left in 20, 520:
        after[20:40, left : left + 30], after[60:80, left + 50 : left + 80] = 255, 0
    tiled = detect_changes_in_scene(before, after, tile=256, align=False)
    bright, dark = np.s_[20:40, 520:550], np.s_[60:80, 570:600]
    assert np.asarray(tiled.mask)[dark].mean() > 0.8
    marks = np.zeros(before.shape, np.uint8)
    marks[24:36, 25:45], marks[62:78, 72:98], marks[:12, :128] = 2, 1, 1
    mask = np.asarray(tiled.refine(marks).mask)
    assert mask[bright].mean() > 0.8
    assert mask[dark].mean() < 0.2


def test_pieces_are_joined_across_sides_and_corners(strip, rng):
    tiled = strip[1]
    blank = detect_changes_in_scene(*np.zeros((2, 260, 270)), tile=128, align=False)
    score = rng.random((260, 270), np.float32)
    score[126:130, 126:130] = np.eye(4)[::-1]
    settings = tiled.settings | {"threshold": 0.62, "min_area": 0}
    labels = np.asarray(SceneChanges(da.from_array(score), settings, blank._comparison).labels)
    expected, count = _regions.label_pieces(score, 0.62, None)
    assert labels.max() == count == len(np.unique(labels * (count + 1) + expected)) - 1


@pytest.mark.parametrize("method", ["level-lines", "shapes", "irmad"])
def test_other_methods_leave_no_seam(method):
    before, after = (np.concatenate([x[:, 460:500, 0]] * 2) for x in town_pair()[:2])
    tiled = detect_changes_in_scene(before, after, tile=384, method=method, align=False)
    whole = px.detect_changes(before, after, **tiled.settings)
    np.testing.assert_allclose(np.asarray(tiled.score), whole.score, atol=1e-3)


def test_a_tile_of_nodata_stays_missing():
    before, after, truth = (np.pad(x, ((0, 900), (0, 0))) for x in with_square())
    before[128:] = np.nan
    tiled = detect_changes_in_scene(before, ndimage.shift(after, (0, 2), order=0), tile=256)
    assert tiled.alignment.shift == pytest.approx((0, 2), abs=0.2)
    assert np.isnan(np.asarray(tiled.score)[128:]).all()
    assert f1(np.asarray(tiled.mask), truth) > 0.8


def test_a_cluster_gives_the_same_map():
    before, after, _ = with_square(160)
    where = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=1, processes=False, **where) as cluster, Client(cluster) as client:
        tiled = detect_changes_in_scene(before, after, tile=128, scheduler=client)
    assert_same_map(px.detect_changes(before, after), tiled)


def test_cancelling_and_bad_options(tmp_path):
    before, after, _ = with_square()

    def cancel(progress):
        return progress.stage.startswith("Comparing")

    with pytest.raises(CancelledError):
        detect_changes_in_scene(before, after, align=False, folder=tmp_path, on_step=cancel)
    assert not list(tmp_path.iterdir())
    with pytest.raises(ValueError, match="Did you mean 'threshold'"):
        detect_changes_in_scene(before, after, treshold=0.5)
    with pytest.raises(ValueError, match="second date has infinite"):
        detect_changes_in_scene(before, np.where(after == after.max(), np.inf, after))
    with pytest.raises(ValueError, match=r"second date has the value -3.4e\+38"):
        detect_changes_in_scene(before, np.float32(np.where(after == after.max(), -3.4e38, after)))


def test_verdicts_not_yet_learnt_from_are_saved_though_a_date_was_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr(_date, "_KEPT_ANYWAY", 0)
    files, path = [tmp_path / "a.tif", tmp_path / "b.tif"], tmp_path / "site.review"
    for file, date in zip(files, town_pair()[:2], strict=True):
        write_raster(file, date[:256, :256, 0])
    review = review_changes(*files, tile=128, align=False)
    review.save(path)
    first, second, *_ = review.regions
    review = review.accept(first).reject(second)
    files[1].write_bytes(b"another program's")
    with pytest.warns(UserWarning, match="The last marks are saved"):
        review.save(path, overwrite=True)
    assert set(load_review(path).review.outlines) == {first.id, second.id}

import io
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from napari_proximal.change import Lesson, Patch, Review, Stroke
from napari_proximal.io import (
    Georeference,
    SavedDate,
    SavedReview,
    fingerprint,
    load_review,
    save_review,
)
from tests.change.drawn_changes import SHAPE, drawn_changes, entries_of

VERSION_1 = Path(__file__).with_name("version-1.review")


def example(folder):
    ring, bar, squares = entries_of(Review(SHAPE), drawn_changes())
    review = Review(SHAPE).decide(ring, True).annotate(ring, "château d’eau").decide(bar, False)
    review = review.then(Stroke(Patch.of(np.eye(4, dtype=bool), 1, (50, 70))))
    pixels = (np.indices(SHAPE).sum(axis=0) % 7).astype(np.uint8)
    place = Georeference("EPSG:32631", (10, 0, 500_000, 0, -10, 4_800_000))
    return SavedReview(
        dates=(
            SavedDate("2019", SHAPE, fingerprint(pixels), None, place, (0, 6), pixels=pixels),
            SavedDate("2024", (*SHAPE, 3), "0" * 32, folder / "dates" / "été.tif", rgb=True),
        ),
        settings={"method": "auto", "threshold": 0.4, "transform": (1.0, 0.0, 2.5, 0.0, 1.0, 0.0)},
        review=review.decide(squares, True).undo(),
        alignment="Shifted.",
        exclude=Patch.of(np.ones((2, 80), bool), 1),
        tie_points=np.array([[1.0, 2, 3.5, 2]]),
        lesson=Lesson(np.eye(2, dtype=np.uint8), np.array([True, False]), np.ones(2, np.float32)),
    )


def assert_same(loaded, saved):
    for one, other in zip(loaded.dates, saved.dates, strict=True):
        np.testing.assert_equal(vars(one) | {"path": None}, vars(other) | {"path": None})
    for one, other in ((loaded.review, saved.review), (loaded.review.redo(), saved.review.redo())):
        np.testing.assert_array_equal(one.marks(), other.marks())
        changes = drawn_changes(other.marks())
        assert entries_of(one, changes) == entries_of(other, changes)
    assert (loaded.settings, loaded.alignment) == (saved.settings, saved.alignment)
    np.testing.assert_equal(vars(loaded.exclude), vars(saved.exclude))
    np.testing.assert_equal(vars(loaded.lesson), vars(saved.lesson))
    np.testing.assert_array_equal(loaded.tie_points, saved.tie_points)


def rewritten(folder, edit=lambda document: None, **members):
    with zipfile.ZipFile(VERSION_1) as archive:
        contents = {name: archive.read(name) for name in archive.namelist()}
    edit(document := json.loads(contents["review.json"]))
    with zipfile.ZipFile(folder / "edited.review", "w") as archive:
        for name, data in (contents | {"review.json": json.dumps(document)} | members).items():
            archive.writestr(name, data)
    return folder / "edited.review"


def test_a_review_comes_back_whole_after_its_folder_has_moved(tmp_path):
    saved = example(tmp_path / "here")
    saved.dates[1].path.parent.mkdir(parents=True)
    saved.dates[1].path.touch()
    save_review(tmp_path / "here" / "town.review", saved)
    loaded = load_review((tmp_path / "here").rename(tmp_path / "there") / "town.review")
    assert_same(loaded, saved)
    assert loaded.dates[1].path == tmp_path / "there" / "dates" / "été.tif"


def test_version_1_is_still_read(tmp_path):
    assert_same(load_review(VERSION_1), example(tmp_path))


def test_a_failed_save_leaves_the_last_one(tmp_path):
    saved = example(tmp_path)
    save_review(path := tmp_path / "town.review", saved)
    unwritable = replace(saved.dates[0], pixels=np.array([object()]))
    with pytest.raises(ValueError, match="pickle"):
        save_review(path, replace(saved, dates=(unwritable, unwritable)), overwrite=True)
    assert list(tmp_path.iterdir()) == [path]
    assert_same(load_review(path), saved)


def test_no_cut_or_flipped_byte_is_misread(tmp_path):
    whole, path = VERSION_1.read_bytes(), tmp_path / "damaged.review"
    for at in range(0, len(whole), 37):
        path.write_bytes(whole[:at])
        with pytest.raises(ValueError, match="damaged"):
            load_review(path)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            loaded = load_review(path)
        except ValueError:
            continue
        assert_same(loaded, example(tmp_path))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda d: d.update(version=2), "version 2.*Update"),
        (lambda d: d.update(format="recipe"), "is not a review"),
        (lambda d: d.pop("steps"), "lacks 'steps'"),
        (lambda d: d.update(shape=[10**9, 10**9]), "do not fit"),
        (lambda d: d["steps"][0].update(box=[0, 0, 999, 999]), "outside the image"),
        (lambda d: d["steps"][0]["lengths"].append(10**12), "do not fit their box"),
        (lambda d: d["steps"][1].update(point=[-1, 2]), "whole numbers"),
    ],
)
def test_a_wrong_document_is_named(tmp_path, edit, message):
    with pytest.raises(ValueError, match=message):
        load_review(rewritten(tmp_path, edit))


def test_an_array_of_objects_is_refused(tmp_path):
    np.save(pickled := io.BytesIO(), np.array([{}], object))
    with pytest.raises(ValueError, match="not an array of numbers"):
        load_review(rewritten(tmp_path, **{"before.npy": pickled.getvalue()}))

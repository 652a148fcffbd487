"""The window and its review's own file."""

import os

import pytest
from qtpy.QtWidgets import QFileDialog

import napari_proximal as px
from napari_proximal._running.review import _date, _pair
from napari_proximal.change import CHANGED, UNCHANGED, judge
from napari_proximal.gui._files._reader import open_paths
from napari_proximal.gui._review import DetectChanges
from napari_proximal.io import fingerprint, load_review, open_raster, write_raster
from tests.gui.review.dates import SPOTS, make_dates


@pytest.fixture
def path(detected, settle, tmp_path, monkeypatch):
    """Save asks for this name once, and would fail if it asked again."""
    answers = [(str(tmp_path / "site.review"), "")]
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: answers.pop())
    detected.files.save.click()
    settle(detected)
    return tmp_path / "site.review"


def at(entries, spot):
    return next(one for one in entries if one.footprint().holds(SPOTS[spot]))


def decide(widget, spot, mark):
    session = widget.session
    session.revise(judge(session.review, at(session.current.entries, spot), mark))


def marks(review):
    return list(map(review.marks().item, SPOTS))


def test_save_takes_in_what_another_saved(detected, path, settle):
    widget, other = detected, px.open_review(path)
    (other := other.accept(at(other.regions, 0))).save(path, overwrite=True)
    last = at(widget.session.current.entries, 2)
    decide(widget, 1, UNCHANGED)
    widget.files.save.click()
    settle(widget)
    assert "work of both" in widget.bar.note.text()
    assert marks(widget.session.review) == marks(load_review(path).review) == [2, 1, 0]

    with pytest.warns(UserWarning, match="work of both"):
        other.with_threshold(0.6).save(path, overwrite=True)
    widget.session.revise(judge(widget.session.review, last, CHANGED))
    widget.files.save.click()
    settle(widget)
    assert "work of both" in widget.bar.note.text()
    assert marks(widget.session.review) == marks(load_review(path).review) == [2, 1, 2]
    assert widget.session.state.threshold == 0.6
    assert not list(path.parent.glob(".*"))


def test_opening_offers_the_autosave_which_saves_to_the_same_file(
    detected, path, viewer, dock, settle, autosave
):
    decide(detected, 0, CHANGED)
    viewer.window.remove_dock_widget(detected)
    other = px.open_review(path)
    other.reject(at(other.regions, 1)).save(path, overwrite=True)

    widget = dock(DetectChanges)
    widget.open(path)
    settle(widget)
    assert "autosave" in widget.bar.note.text()
    assert widget.files.resume.isVisible()
    widget.files.resume.click()
    settle(widget)
    assert marks(widget.session.review) == [2, 0, 0]
    assert not widget.files.resume.isVisible()
    widget.files.save.click()
    settle(widget)
    assert marks(load_review(path).review) == [2, 1, 0]
    widget.autosave.switch()
    assert not list(autosave.iterdir())


@pytest.fixture
def scene(viewer, dock, settle, tmp_path, monkeypatch):
    """The widget, after Run on two files that count as large and are read only when needed."""
    monkeypatch.setattr(_pair, "needs_tiling", lambda *_: True)
    monkeypatch.setattr(_date, "_KEPT_ANYWAY", 0)
    for name, date in zip(("a.tif", "b.tif"), make_dates(), strict=True):
        write_raster(tmp_path / name, date)
    open_paths(viewer, [tmp_path / "a.tif", tmp_path / "b.tif"])
    widget = dock(DetectChanges)
    widget.bar.run.click()
    settle(widget)
    return widget


def test_verdicts_are_saved_though_a_date_was_replaced(scene, settle, tmp_path):
    path, date = tmp_path / "site.review", tmp_path / "b.tif"
    original = date.read_bytes()
    date.write_bytes((tmp_path / "a.tif").read_bytes())
    os.utime(date, (10**9, 10**9))
    decide(scene, 0, CHANGED)
    decide(scene, 1, UNCHANGED)
    scene.save(path)
    settle(scene)
    assert marks(load_review(path).review) == [2, 1, 0]
    date.write_bytes(original)
    assert marks(px.open_review(path).review) == [2, 1, 0]


def test_the_autosave_of_a_scene_comes_to_know_every_pixel(scene, settle, tmp_path):
    whole = fingerprint(open_raster(tmp_path / "b.tif"))
    assert scene.session.state.snapshot().dates[1].fingerprint != whole
    decide(scene, 0, CHANGED)
    settle(scene)
    scene.autosave.flush()
    assert load_review(scene.autosave.path).dates[1].fingerprint == whole


def test_a_review_is_never_saved_over_one_of_its_dates(scene, settle, tmp_path):
    original = (tmp_path / "b.tif").read_bytes()
    scene.save(tmp_path / "b.tif")
    settle(scene)
    assert "would replace it" in scene.bar.note.text()
    assert (tmp_path / "b.tif").read_bytes() == original

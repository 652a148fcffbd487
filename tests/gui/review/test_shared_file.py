"""The window and its review's own file."""

import pytest
from qtpy.QtWidgets import QFileDialog

import napari_proximal as px
from napari_proximal.change import CHANGED, UNCHANGED, judge
from napari_proximal.gui._review import DetectChanges
from napari_proximal.io import load_review
from tests.gui.review.dates import SPOTS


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
    assert widget.session.threshold == 0.6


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

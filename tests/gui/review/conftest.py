import pytest

from napari_proximal.gui._review import DetectChanges
from tests.gui.review.dates import make_dates


@pytest.fixture(autouse=True)
def autosave(tmp_path, monkeypatch):
    monkeypatch.setenv("PROXIMAL_AUTOSAVE", str(tmp_path / "autosave"))
    return tmp_path / "autosave"


@pytest.fixture
def settle(qtbot, wait):
    def until_quiet(widget):
        qtbot.wait(1)
        wait(widget)
        figures = widget.evaluation
        qtbot.waitUntil(lambda: not (figures.isVisible() and figures.is_stale), timeout=60_000)
        qtbot.waitUntil(lambda: not widget.stage.comparison.busy, timeout=60_000)

    return until_quiet


@pytest.fixture
def detected(viewer, dock, settle):
    """The widget, after Run on `make_dates`."""
    for date, name in zip(make_dates(), ("before", "after"), strict=True):
        viewer.add_image(date, name=name)
    widget = dock(DetectChanges)
    widget.bar.run.click()
    settle(widget)
    assert widget.session.map is not None, widget.bar.note.text()
    return widget

import os

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from qtpy.QtGui import QTextDocumentFragment

from napari_proximal.cli import main
from napari_proximal.gui._frame._folder import RunOnFolder
from napari_proximal.gui._review._widget import DetectChanges
from napari_proximal.gui._tools._basic import Denoise
from napari_proximal.gui._tools._decompose import Decompose
from napari_proximal.io import Chain, Recipe
from tests.gui.scenes import click, noisy, run

QUICK = Chain([Recipe("denoise", {"prior": "tv"})])


@pytest.fixture
def folder(tmp_path):
    for seed, name in enumerate("abc"):
        tifffile.imwrite(tmp_path / f"{name}.tif", noisy(sigma=4 + 4 * seed, seed=seed))
    return tmp_path


def lines(widget):
    return [widget.list.item(at).text() for at in range(widget.list.count())]


def test_the_steps_of_a_result_repeat_it_and_estimate_each_image_anew(viewer, dock, wait, folder):
    viewer.open(folder / "a.tif", plugin="napari-proximal")
    first = dock(Decompose)
    first.form.set_values({"weight": 20})
    run(first, wait)
    second = dock(Denoise)
    second.image.choice.layer = viewer.layers["a texture"]
    second.form.set_values({"prior": "tv"})
    result = run(second, wait)
    second.recipes.save_steps(folder / "steps.json")
    assert str(Chain.load(folder / "steps.json")) == "decompose (texture) → denoise"

    second.recipes.run_on_folder()
    batch = viewer.window.dock_widgets["Run on a folder (Proximal)"]
    click(batch.bar.run)
    wait(batch)
    said = "3 done, 0 done before, 0 failed. Passed over, as no images: steps.json."
    assert batch.bar.note.text() == said
    assert_array_equal(tifffile.imread(folder / "results/a.tif"), result.data)
    assert len({entry.written.facts for entry in batch.entries}) == 3
    # The command knows that work for its own.
    written = (folder / "results/c.tif").stat().st_mtime_ns
    assert (
        main(["run", str(folder / "steps.json"), str(folder), "--out", str(folder / "results")])
        == 0
    )
    assert (folder / "results/c.tif").stat().st_mtime_ns == written


def test_a_folder_is_cancelled_resumed_and_its_failures_listed(dock, wait, folder, monkeypatch):
    (folder / "b.tif").write_bytes(b"II*\0 cut off")
    widget = dock(RunOnFolder)
    click(widget.bar.run)
    assert widget.bar.note.kind == "error"
    widget.set_chain(QUICK)
    widget.images.setText(str(folder))
    with monkeypatch.context() as patch:
        patch.setattr(
            "napari_proximal.gui._parts._worker.Job.cancelled",
            property(lambda _: (folder / "results/a.tif").exists()),
        )
        click(widget.bar.run)
        wait(widget)
    assert widget.bar.note.text().startswith("Cancelled with 2 to go. 1 done")
    assert widget.bar.run.text() == "Resume"
    click(widget.bar.run)
    wait(widget)
    failed, *others = lines(widget)
    assert failed.startswith("Failed: b.tif")
    assert sorted(line.partition(".tif")[2][:8] for line in others) == [": done b", ": done."]
    tifffile.imwrite(folder / "b.tif", np.float32(noisy()))
    click(widget.bar.run)
    wait(widget)
    assert widget.bar.note.text() == "1 done, 2 done before, 0 failed."


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no such name.")
def test_a_file_name_is_not_read_as_markup(dock, wait, tmp_path):
    tifffile.imwrite(tmp_path / "<b>a&amp;.tif", noisy())
    widget = dock(RunOnFolder)
    widget.set_chain(QUICK)
    widget.images.setText(str(tmp_path))
    click(widget.bar.run)
    wait(widget)
    tip = widget.list.item(0).toolTip()
    assert "<b>a&amp;.tif" in QTextDocumentFragment.fromHtml(tip).toPlainText()


def test_the_folder_run_and_the_detect_panel_order_dates_alike(viewer, dock, qtbot, tmp_path):
    for year in "2021", "2019":
        (tmp_path / year).mkdir()
        tifffile.imwrite(tmp_path / year / "north.tif", noisy())
        viewer.open(tmp_path / year / "north.tif", plugin="napari-proximal")
    assert dock(DetectChanges).detect.dates == (viewer.layers[1], viewer.layers[0])
    widget = dock(RunOnFolder)
    widget.set_chain(Chain([Recipe("detect_changes", {})]))
    widget.images.setText(str(tmp_path))
    qtbot.waitUntil(lambda: widget.pairs.count() == 1)
    assert (
        widget.pairs.item(0).text().startswith(f"2019{os.sep}north.tif, then 2021{os.sep}north.tif")
    )

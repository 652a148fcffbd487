"""Inputs survive outputs, batches survive interrupts, and nothing hidden is left behind."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_proximal._running.files import _journal
from napari_proximal.io import Recipe
from tests.io.rasters import scene

QUICK = "--prior tv --weight 3 --max-iter 5"


@pytest.mark.parametrize(
    ("line", "kept"),
    [
        (f"denoise in.tif out.tif {QUICK} --save-recipe in.tif", "in.tif"),
        (f"denoise in.tif out.tif {QUICK} --save-recipe link.json", "in.tif"),
        (f"inpaint in.tif out.tif {QUICK} --missing a.npy --save-recipe ./a.npy", "a.npy"),
        (f"deblur in.tif out.tif {QUICK} --psf psf.txt --save-recipe psf.txt", "psf.txt"),
        ("destripe in.tif out.tif --save-stripes in.tif", "in.tif"),
        ("decompose texture.tif . --weight 3", "texture.tif"),
        ("degrade a-psf.tif a.tif --damage blur", "a-psf.tif"),
        ("changes in.tif mask.tif . --no-align", "mask.tif"),
    ],
)
def test_no_side_output_replaces_an_input(command, noisy, line, kept):
    for name in "texture.tif", "a-psf.tif", "mask.tif":
        tifffile.imwrite(name, noisy)
    np.save("a.npy", np.eye(*noisy.shape, dtype=bool))
    Path("psf.txt").write_text("1 2\n2 1\n")
    os.link("in.tif", "link.json")
    before, listed = Path(kept).read_bytes(), sorted(Path().iterdir())
    assert "would replace" in command(line, "--overwrite", status=1).err
    assert (Path(kept).read_bytes(), sorted(Path().iterdir())) == (before, listed)


def test_side_outputs_replace_neither_results_nor_each_other(command, noisy):
    for line in (
        "decompose in.tif parts --weight 3 --save-recipe parts/texture.tif",
        "destripe in.tif out.tif --save-stripes s.tif --save-recipe s.tif",
    ):
        assert "would replace" in command(line, "--overwrite", status=1).err
    assert [path.name for path in Path().iterdir()] == ["in.tif"]


def test_the_result_itself_may_replace_its_input(command, noisy):
    command("denoise in.tif in.tif --overwrite", QUICK)
    assert tifffile.imread("in.tif").std() < noisy.std()


def test_a_batch_spares_its_other_inputs(command, noisy):
    Path("out/in").mkdir(parents=True)
    tifffile.imwrite("out/in/texture.tif", noisy)
    Recipe("decompose", {"weight": 3}).save("r.json")
    said = command("run r.json in.tif out/in/texture.tif --out out --overwrite", status=1)
    assert "1 done, 0 done before, 1 failed" in said.out
    np.testing.assert_array_equal(tifffile.imread("out/in/texture.tif"), noisy)


@pytest.mark.parametrize(("moves", "then"), [(0, "1 done,"), (1, "1 done,"), (2, "1 done before")])
def test_a_batch_resumes_after_a_kill_between_any_two_files(
    command, noisy, monkeypatch, moves, then
):
    Recipe("decompose", {"weight": 3}).save("r.json")
    move, moved = Path.replace, []

    def interrupted(file, target):
        is_final = ".partial" not in str(target)
        if moves and move(file, target) and is_final:
            moved.append(target)
        if not moves and not is_final:
            move(file, target)
        elif is_final and len(moved) == moves:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", interrupted)
        patch.setattr("napari_proximal.io._atomic._take_back", lambda *_: None)
        command("run r.json in.tif --out out", status=130)
    assert len(list(Path("out").glob("in/*.tif"))) == moves
    assert then in command("run r.json in.tif --out out").out
    parts = [tifffile.imread(f"out/in/{name}.tif") for name in ("geometry", "texture")]
    np.testing.assert_allclose(sum(parts), noisy, atol=1e-3)


def test_a_journal_of_the_first_release_still_resumes(command, monkeypatch):
    """Its keys hash where the inputs lay, so it is read as if it were still there."""
    kept = Path(__file__).with_name("journal-0.1.0")
    stamps = json.loads(kept.read_text().strip())
    Path("out").mkdir()
    Path("out", _journal.JOURNAL).write_bytes(kept.read_bytes())
    np.save("a.npy", np.zeros((8, 8), "<f4"))
    os.utime("a.npy", ns=(1_700_000_000 * 10**9,) * 2)
    for name, stamp in next(iter(stamps.values())).items():
        Path("out", name).touch()
        os.utime(Path("out", name), ns=(stamp, stamp))
    if os.name == "nt":
        pytest.skip("The journal was written with POSIX paths.")

    class AsThen(type(Path())):
        def resolve(self):
            return Path("/tmp/proximal-journal", self.name)

    monkeypatch.setattr(_journal, "expand", lambda name: [AsThen(name)])
    recipe = Path(__file__).parents[1] / "io/recipe-1.json"
    assert "0 done, 1 done before" in command("run", recipe, "a.npy --out out --bands 1").out


@pytest.mark.skipif(os.name != "posix", reason="These signals are POSIX's.")
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGHUP"])
def test_a_run_that_is_killed_leaves_no_store(tmp_path, stop):
    np.save(tmp_path / "in.npy", scene(256, 256, noise=9))
    words = "denoise in.npy out.tif --prior tv --weight 9 --tol 0 --max-iter 9999999 --tile 64"
    script = (
        "import signal, sys; from napari_proximal.cli import main;"
        "signal.signal(signal.SIGHUP, signal.SIG_DFL);"  # The tests may run under nohup.
        "sys.exit(main())"
    )
    run = subprocess.Popen(
        [sys.executable, "-c", script, *words.split()], cwd=tmp_path, start_new_session=True
    )

    def until(is_so):
        deadline = time.monotonic() + 240
        while not is_so() and time.monotonic() < deadline:
            time.sleep(0.05)
        return is_so()

    try:
        assert until(lambda: any(tmp_path.glob(".*/0/zarr.json")))
        os.killpg(run.pid, getattr(signal, stop))
        assert run.wait(240) == (130 if stop == "SIGHUP" else -9)
    finally:
        run.kill()
    assert until(lambda: [path.name for path in tmp_path.iterdir()] == ["in.npy"])

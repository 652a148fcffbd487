"""A result depends neither on the number of threads nor on what else is running."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Barrier

import numba
import numpy as np
import pytest

import napari_proximal as px
from napari_proximal._core import _compiled as compiled
from tests.restoration.pictures import camera, with_grain, with_impulses

NOISY = with_grain(camera()[:, :40], 10)
FIXED = {"tol": 0, "max_iter": 12}
RUNS = {
    "denoise": lambda: px.denoise(NOISY),
    "denoise-impulse": lambda: px.denoise(with_impulses(NOISY, 0.3), noise="impulse"),
    "denoise-tv": lambda: px.denoise(NOISY, prior="tv", **FIXED),
    "denoise-tv-l1": lambda: px.denoise(NOISY, prior="tv", noise="impulse", **FIXED),
    "denoise-dct": lambda: px.denoise(NOISY, prior="dct", **FIXED),
    "deblur": lambda: px.deblur(NOISY, "disc:1"),
    "deblur-tv": lambda: px.deblur(NOISY, "disc:1", prior="tv", **FIXED),
    "deblur-dual-tree": lambda: px.deblur(NOISY, "disc:1", prior="dual-tree", **FIXED),
    "inpaint": lambda: px.inpaint(NOISY, np.indices(NOISY.shape).sum(axis=0) % 7 == 3),
    "zoom": lambda: px.zoom(NOISY[:48], 2),
    "fuse": lambda: px.fuse([NOISY, camera()[:, :40]], [None, "disc:1"]),
    "resample": lambda: px.resample(NOISY, np.full((2, *NOISY.shape), 0.2), displacement=True),
    "dequantize": lambda: px.dequantize(px.degrade(NOISY, damage="jpeg").jpeg),
}


@pytest.mark.parametrize("name", RUNS)
def test_the_number_of_threads_changes_only_the_rounding(name, monkeypatch):
    monkeypatch.setattr(compiled, "_WORK_PER_THREAD", 1)
    results = []
    for count in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", count)
        assert len(compiled.split(9, 9)) == count
        results.append(RUNS[name]().image)
    np.testing.assert_allclose(*results, atol=1e-4 * 255)


def run_all_at_once():
    compiled._WORK_PER_THREAD = 1
    alone = [run().image for run in RUNS.values()]
    barrier = Barrier(len(RUNS))

    def together(run):
        barrier.wait()
        return run().image

    with ThreadPoolExecutor(len(RUNS)) as pool:
        for result, expected in zip(pool.map(together, RUNS.values()), alone, strict=True):
            np.testing.assert_array_equal(result, expected)


def test_tools_run_at_once_under_the_threading_layer_that_aborts_on_it():
    done = subprocess.run(
        [sys.executable, "-c", "from tests.restoration.test_threads import *; run_all_at_once()"],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"NUMBA_THREADING_LAYER": "workqueue", "NUMBA_NUM_THREADS": "2"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr

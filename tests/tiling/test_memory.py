import sys

import numpy as np
import psutil
import pytest
from scipy import ndimage

import napari_proximal as px
from napari_proximal._catalog import find_tool
from napari_proximal._core import _memory, free_memory
from napari_proximal._running import Plan
from napari_proximal._running import _scene_job as jobs
from napari_proximal.tiling import process_scene

GIB = 2**30


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Sets what a control group leaves: a limit on its parent, and use that is partly cache."""

    def limit(room, version=""):
        _, *names, cached = _memory._CGROUPS[version]
        (tmp_path / "job/step").mkdir(parents=True, exist_ok=True)
        for name, value in zip(names, (room + GIB, 3 * GIB), strict=True):
            (tmp_path / "job" / name).write_text(f"{value}\n")
            (tmp_path / "job/step" / name).write_text("max\n")
        (tmp_path / "job/memory.stat").write_text(f"anon 5\n{cached} {2 * GIB}\n")
        (tmp_path / "cgroup").write_text(f"3:cpu:/other\n0:{version}:/job/step\n")
        monkeypatch.setattr(_memory, "_MEMBERSHIP", tmp_path / "cgroup")
        monkeypatch.setattr(_memory, "_CGROUPS", {version: (tmp_path, *names, cached)})

    return limit


@pytest.mark.parametrize("version", ["", "memory"])
def test_the_limit_of_a_container_counts(container, version):
    container(GIB // 8, version)
    assert free_memory() == GIB // 8
    with pytest.raises(
        ValueError, match=r"0\.1 GiB are free\. Crop the image, or lower the factor"
    ):
        px.zoom(np.eye(64), 40)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces it.")
def test_ulimit_counts():
    import resource

    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(
        resource.RLIMIT_AS, (psutil.Process().memory_info().vms + GIB // 2, before[1])
    )
    try:
        assert free_memory() == pytest.approx(GIB / 2, rel=0.1)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def blobs(shape, rng):
    clean = 100.0 * (ndimage.gaussian_filter(rng.normal(size=shape), 3) > 0)
    return np.float32(clean + rng.normal(0, 8, shape))


def test_a_volume_that_does_not_fit_goes_in_tiles_that_do(container, monkeypatch, rng):
    volume, room = blobs((200, 100, 150), rng), 2**28 + 250 * 1_600_000
    options = {"prior": "tv", "weight": 4, "solver": "primal-dual", "max_iter": 8, "tol": 0}
    whole = px.denoise(volume, **options, contrast=50).image
    container(room)
    sizes, call = [], jobs.SceneJob.__call__
    monkeypatch.setattr(jobs.SceneJob, "__call__", lambda j, t: sizes.append(t.area) or call(j, t))
    arguments = {"image": volume, "channel_axis": None, "contrast": 50} | options
    plan = Plan(find_tool("denoise"), "It", (), volume.shape, 1, lambda *_: arguments)
    outcome = plan.run(lambda _: None)
    assert len(sizes) > 1
    assert max(sizes) <= 1_600_000
    np.testing.assert_allclose(outcome.main, whole, atol=0.05)


def test_a_volume_with_channels_is_estimated_once_and_leaves_no_seam(rng):
    volume = np.stack([blobs((12, 64, 200), rng)] * 2, axis=-1)
    options = {"prior": "tv", "spacing": (2, 1, 1), "channel_axis": -1}
    tiled, whole = (
        process_scene("denoise", volume, tile=64, **options),
        px.denoise(volume, **options),
    )
    assert tiled.settings["sigma"] == pytest.approx(whole.settings["sigma"])
    assert np.abs(tiled.image.compute() - whole.image).max() < 1

import socket

import numpy as np
import pytest
import rasterio

from napari_proximal.cli import main
from napari_proximal.io import open_raster
from napari_proximal.tiling import process_scene
from tests.io.rasters import GRID, geotiff, scene

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    ) as running:
        yield running


def test_the_command_gives_the_same_file_on_a_cluster(cluster, tmp_path):
    source = geotiff(tmp_path / "in.tif", scene(128, 256, noise=9))
    words = ["denoise", str(source), "--prior", "tv", "--tile", "64"]
    assert main([*words, str(tmp_path / "here.tif")]) == 0
    assert (
        main([*words, str(tmp_path / "there.tif"), "--scheduler", cluster.scheduler_address]) == 0
    )
    with (
        rasterio.open(tmp_path / "here.tif") as here,
        rasterio.open(tmp_path / "there.tif") as there,
    ):
        np.testing.assert_array_equal(there.read(), here.read())
        assert there.transform == GRID


def test_a_worker_lost_mid_run_changes_nothing(cluster, tmp_path):
    raster = open_raster(geotiff(tmp_path / "in.tif", scene(320, 384, noise=9)))
    nanny = cluster.workers[0]
    victim, lost_at = nanny.process.process, []

    def kill_one(progress):
        if progress.iteration >= 4 and not lost_at:
            lost_at.append(progress.fraction)
            cluster.sync(victim.kill)

    options = {"prior": "tv", "tile": 64}
    address = cluster.scheduler_address
    result = process_scene("denoise", raster, scheduler=address, on_step=kill_one, **options)
    assert 0 < lost_at[0] < 0.5
    assert not victim.is_alive()
    np.testing.assert_array_equal(result.image, process_scene("denoise", raster, **options).image)


def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr("napari_proximal._running._graph._CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(ValueError, match="No dask scheduler answers"):
            process_scene("denoise", scene(64, 64), prior="tv", scheduler=address)

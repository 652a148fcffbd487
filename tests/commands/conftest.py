import numpy as np
import pytest
import tifffile

from napari_proximal.cli import main
from tests.io.rasters import scene


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    """Run a command line in an empty folder, check its exit status, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        capfd.readouterr()
        words = [
            part
            for word in words
            for part in (word.split() if isinstance(word, str) else [str(word)])
        ]
        found = main(words)
        printed = capfd.readouterr()
        assert found == status, printed.err
        return printed

    return run


@pytest.fixture
def noisy(tmp_path):
    """The values of in.tif."""
    values = np.float32(scene(48, 64, noise=9))
    tifffile.imwrite(tmp_path / "in.tif", values)
    return values


@pytest.fixture(scope="module")
def scheduler():
    """The address of a cluster of one thread in this process."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    ) as running:
        yield running.scheduler_address

"""Writing over a file loses neither its readers' pixels nor its neighbours."""

import gc
import os
import subprocess
import sys

import numpy as np
import psutil
import pytest
import tifffile

from napari_proximal.io import (
    Profile,
    atomic_folder,
    atomic_path,
    open_raster,
    scratch_folder,
    stack_rasters,
    write_raster,
)
from tests.io.rasters import geotiff

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
WORLD = "10\n0\n0\n-10\n5\n-5\n"


@pytest.fixture
def values(rng):
    return rng.integers(1, 250, (12, 14), np.uint8)


def open_files():
    return [file.path for file in psutil.Process().open_files()]


@pytest.mark.parametrize("is_read", [False, True])
@pytest.mark.parametrize("name", ["a.tif", "stack.tif", "a.npy", "a.png", "a.img", "a.jp2"])
def test_an_open_image_outlives_its_file(tmp_path, values, name, is_read):
    path, values = tmp_path / name, np.stack([values] * 2) if name == "stack.tif" else values
    write_raster(path, values)
    files, raster = set(tmp_path.iterdir()), open_raster(path)
    if is_read:
        raster[..., :1, :1]
    for other in values[..., ::2].astype(np.uint16) * 200, values[..., ::-1]:
        write_raster(path, other, overwrite=True)
        np.testing.assert_array_equal(raster[...].squeeze(), values)
        np.testing.assert_array_equal(open_raster(path)[...].squeeze(), other)
    assert set(tmp_path.iterdir()) == files


def test_no_handle_is_open_on_a_file_as_it_is_replaced(tmp_path, values, monkeypatch):
    """Windows refuses to replace such a file."""
    path, replace, held = geotiff(tmp_path / "a.tif", values), os.replace, []
    raster = open_raster(path)
    raster[...]
    assert str(path) in open_files()

    def watched(old, new):
        held.extend(set(open_files()) & {str(old), str(new)})
        replace(old, new)

    monkeypatch.setattr(os, "replace", watched)
    write_raster(path, raster, overwrite=True)
    assert held == []


def test_the_old_contents_go_with_their_last_reader(tmp_path, values, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(temporary := tmp_path / "temporary"))
    temporary.mkdir()
    raster = open_raster(geotiff(tmp_path / "a.tif", values))
    write_raster(tmp_path / "a.tif", values, overwrite=True)
    assert list(temporary.iterdir())
    del raster
    gc.collect()
    assert not list(temporary.iterdir())


@pytest.mark.parametrize("shape", [(12, 14), (2, 12, 14)])
def test_a_file_that_another_program_changes_is_not_misread(tmp_path, shape):
    tifffile.imwrite(tmp_path / "a.tif", np.ones(shape, np.uint8))
    raster = open_raster(tmp_path / "a.tif")
    raster[...]
    tifffile.imwrite(tmp_path / "a.tif", np.ones(shape, np.float32))
    with pytest.raises(ValueError, match="changed on disk"):
        raster[...]


def test_a_stack_of_many_files_holds_few_of_them_open(tmp_path):
    for k in range(130):
        tifffile.imwrite(tmp_path / f"{k}.tif", np.full((2, 2), k, np.uint8))
    stack = stack_rasters([open_raster(tmp_path / f"{k}.tif") for k in range(130)])
    assert stack[:, 0, 0, 0].tolist() == list(range(130))
    assert sum(str(tmp_path) in name for name in open_files()) < 100


@pytest.mark.parametrize(
    ("name", "sidecar"),
    [
        *[("a.tif", sidecar) for sidecar in ("a.tfw", "a.TFW", "a.tifw", "a.wld")],
        ("a.png", "a.pgw"),
        ("a.jpg", "a.jgw"),
        ("a.jpeg", "a.jgw"),
        ("a.bmp", "a.bpw"),
        ("a.jp2", "a.j2w"),
    ],
)
def test_an_old_world_file_goes_with_its_image(tmp_path, values, name, sidecar):
    write_raster(tmp_path / name, values)
    (tmp_path / sidecar).write_text(WORLD)
    assert open_raster(tmp_path / name).georeference is not None
    with atomic_folder(tmp_path, [name], overwrite=True) as stage:
        write_raster(stage / name, values)
    assert [file.name for file in tmp_path.iterdir()] == [name]


def test_a_world_file_that_serves_another_image_stays_and_is_reported(tmp_path, values):
    for name in "a.png", "a.tif":
        write_raster(tmp_path / name, values)
    (tmp_path / "a.wld").write_text(WORLD)
    (note,) = write_raster(tmp_path / "a.tif", values, overwrite=True)
    assert "a place that is not its own, by a.wld" in note
    assert open_raster(tmp_path / "a.png").georeference is not None


@pytest.mark.parametrize("header", ["a.img.hdr", "a.HDR"])
def test_an_old_envi_header_goes_too(tmp_path, values, header):
    write_raster(tmp_path / "a.img", values)
    (tmp_path / "a.hdr").rename(tmp_path / header)
    write_raster(tmp_path / "a.img", values / 4, overwrite=True)
    np.testing.assert_array_equal(open_raster(tmp_path / "a.img")[0], values / 4)
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("source", ["a.dat", "a"])
def test_the_header_of_a_namesake_is_left_alone(tmp_path, values, source):
    geotiff(tmp_path / source, values, driver="ENVI")
    for overwrite in False, True:
        write_raster(tmp_path / "a.img", values / 4, Profile(), overwrite=overwrite)
        np.testing.assert_array_equal(open_raster(tmp_path / source)[0], values)
        np.testing.assert_array_equal(open_raster(tmp_path / "a.img")[0], values / 4)


def test_what_a_killed_write_leaves_is_cleared_by_the_next(tmp_path, values):
    script = "import os, sys; from napari_proximal.io import scratch_folder\n"
    script += "with scratch_folder(sys.argv[1]): os._exit(0)"
    subprocess.run([sys.executable, "-c", script, tmp_path / "a.tif"], check=True)
    (left,) = tmp_path.iterdir()
    with scratch_folder(tmp_path / "b.tif") as live:
        assert not left.exists()
        (tmp_path / "plain").mkdir()  # A private folder would make its files so on Windows.
        assert live.stat().st_mode == (tmp_path / "plain").stat().st_mode


@pytest.mark.parametrize("kind", [OSError, ValueError])
def test_a_message_names_the_file_and_not_its_draft(tmp_path, kind):
    with (
        pytest.raises(ValueError, match=r"a\.tif: full") as caught,
        atomic_path(tmp_path / "a.tif") as draft,
    ):
        raise kind(f"{draft}: full")
    assert "partial" not in str(caught.value)

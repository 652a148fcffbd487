import signal
from contextlib import contextmanager

import numpy as np
import pytest
import rasterio
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from rasterio.control import GroundControlPoint

from napari_proximal._core import CancelledError
from napari_proximal.io import (
    Georeference,
    LossError,
    Profile,
    atomic_folder,
    open_raster,
    write_raster,
)
from tests.io.rasters import GRID, UTM, geotiff

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
PLACE = Georeference(UTM, GRID)
SUFFIXES = [".tif", ".png", ".jp2", ".img", ".npy", ".bmp", ".ome.tif"]


@pytest.mark.parametrize("suffix", [".tif", ".jp2", ".img", ".png"])
def test_metadata_travels(tmp_path, rng, suffix):
    values = rng.uniform(1, 4000, (3, 40, 50)).round()
    values[:, :4] = np.nan
    profile = Profile(PLACE, nodata=0, dtype="uint16", band_names=("rouge é", "vert", "bleu"))
    assert write_raster(tmp_path / f"a{suffix}", values, profile, channel_axis=0) == []
    with rasterio.open(tmp_path / f"a{suffix}") as dataset:
        assert dataset.crs.to_epsg() == 32631
        assert dataset.transform.almost_equals(GRID)
        assert (dataset.nodata, dataset.descriptions) == (0, profile.band_names)
        np.testing.assert_array_equal(
            dataset.read(masked=True).astype(float).filled(np.nan), values
        )
    assert all(b"partial" not in file.read_bytes() for file in tmp_path.iterdir())


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("shape", [(1, 1), (9, 13), (9, 13, 3)])
def test_a_plain_picture_comes_back_unchanged(tmp_path, rng, suffix, shape):
    values = rng.integers(0, 256, shape, np.uint8)
    write_raster(tmp_path / f"a{suffix}", values, channel_axis=-1 if len(shape) == 3 else None)
    found = open_raster(tmp_path / f"a{suffix}")[...]
    np.testing.assert_array_equal(np.moveaxis(found, 0, -1), np.atleast_3d(values))
    assert len(list(tmp_path.iterdir())) == 1 + (suffix == ".img")


def test_control_points_and_scales_travel(tmp_path):
    points = [GroundControlPoint(r, c, 5 + c / 1e3, 45 - r / 1e3) for r in (0, 8) for c in (0, 8)]
    source = geotiff(tmp_path / "a.tif", np.ones((8, 8)), transform=None, crs=4326, gcps=points)
    with rasterio.open(source, "r+") as dataset:
        dataset.scales, dataset.offsets = (1e-4,), (-0.1,)
    write_raster(tmp_path / "b.tif", np.ones((16, 16)), open_raster(source).profile.zoomed(2, 2))
    with rasterio.open(tmp_path / "b.tif") as dataset:
        assert [(p.row, p.col, p.x) for p in dataset.gcps[0]][-1] == (16, 16, 5.008)
        assert (dataset.gcps[1], dataset.scales, dataset.offsets) == ("EPSG:4326", (1e-4,), (-0.1,))


def test_integers_are_rounded_and_clipping_is_reported(tmp_path):
    values = np.array([[-3.2, 0.4, 0.6, 254.5001, 300]])
    notes = write_raster(tmp_path / "a.png", values, Profile(dtype="uint8"))
    assert np.asarray(Image.open(tmp_path / "a.png")).tolist() == [[0, 0, 1, 255, 255]]
    assert "2 values were clipped to fit uint8 (they ran from -3.2 to 300)" in notes[0]


def test_a_png_is_as_deep_as_its_values_need(tmp_path, rng):
    for top, dtype in (255, np.uint8), (4095, np.uint16):
        write_raster(tmp_path / f"{top}.png", rng.uniform(0, top, (30, 30)))
        assert open_raster(tmp_path / f"{top}.png").dtype == dtype
    assert "lost most of the picture" in write_raster(tmp_path / "1.png", rng.random((9, 9)))[0]


@given(
    st.sampled_from(
        [
            *[("uint8", nodata) for nodata in (0, 7, 255, None, -9999)],
            *[("float32", nodata) for nodata in (0, 7, -9999, -1e30, None)],
            ("int16", -32768),
            ("int32", 2**31 - 1),
            ("float64", 255),
        ]
    )
)
def test_a_valid_pixel_never_turns_into_nodata(tmp_path_factory, case):
    dtype, nodata = case
    near = float(nodata or 0)
    values = np.array([[np.nan, near, near + 0.3, near - 0.3, near * (1 - 1e-7), -1e39, 1e39]])
    path = tmp_path_factory.mktemp("nodata") / "a.tif"
    write_raster(path, values, Profile(PLACE, nodata=nodata), dtype=dtype)
    with rasterio.open(path) as dataset:
        assert (dataset.read_masks(1) == 0).tolist() == np.isnan(values).tolist()
        if nodata != -9999:
            assert dataset.read(1)[0, 1] == pytest.approx(near, rel=1e-5, abs=1)


def test_alpha_passes_through_and_blue_green_red_is_put_in_order(tmp_path, rng):
    values, alpha = (
        rng.integers(0, 256, (3, 8, 9), np.uint8),
        rng.integers(0, 256, (8, 9), np.uint8),
    )
    profile = Profile(colours=("blue", "green", "red"), dtype="uint8")
    write_raster(tmp_path / "a.png", values.astype(float), profile, channel_axis=0, alpha=alpha)
    np.testing.assert_array_equal(Image.open(tmp_path / "a.png"), np.dstack([*values[::-1], alpha]))


@pytest.mark.parametrize(
    ("name", "names"), [("a.tif", ()), ("b.tif", ("x", "y")), ("a.ome.tif", ())]
)
def test_a_stack_keeps_its_axes_and_voxel_size(tmp_path, rng, name, names):
    values = rng.random((3, 4, 2, 8, 9), np.float32)
    spacing = {"X": 0.1, "Y": 0.2, "Z": 2, "T": 30}
    profile = Profile(axes="TZ", spacing=spacing, unit="µm", band_names=names)
    write_raster(tmp_path / name, values, profile, channel_axis=2)
    with tifffile.TiffFile(tmp_path / name) as tiff:
        assert tiff.is_imagej == (name == "a.tif")
        assert tiff.series[0].axes == "TZCYX"
        np.testing.assert_array_equal(tiff.asarray(), values)
    found = open_raster(tmp_path / name).profile
    assert (found.spacing, found.unit, found.band_names) == (pytest.approx(spacing), "µm", names)


def test_a_large_raster_is_streamed_and_gets_overviews(tmp_path):
    values = np.broadcast_to(np.arange(4200, dtype=np.uint16), (1100, 4200))
    steps = []
    write_raster(tmp_path / "a.tif", values, on_step=steps.append)
    with rasterio.open(tmp_path / "a.tif") as dataset:
        np.testing.assert_array_equal(dataset.read(1), values)
        assert dataset.overviews(1)
    assert len(steps) > 1


@pytest.mark.parametrize(
    ("name", "shape", "cause"),
    [
        ("a.gif", (4, 4, 1), "format"),
        ("a.png", (4, 4, 5), "5 bands"),
        ("a.png", (2, 4, 4, 1), "stack"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, name, shape, cause):
    with pytest.raises(ValueError, match=cause):
        write_raster(tmp_path / name, np.zeros(shape), channel_axis=-1)


def test_a_file_is_replaced_only_when_asked_and_its_sidecars_go_with_it(tmp_path):
    path = tmp_path / "a.png"
    write_raster(path, np.ones((4, 4), np.uint8), Profile(PLACE))
    with pytest.raises(ValueError, match="already exists"):
        write_raster(path, np.zeros((4, 4), np.uint8))
    assert open_raster(path)[...].all()
    write_raster(path, np.zeros((4, 4), np.uint8), overwrite=True)
    assert open_raster(path).georeference is None


@contextmanager
def disk_that_fills_at(size):
    resource = pytest.importorskip("resource")
    handler, limits = (
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN),
        resource.getrlimit(resource.RLIMIT_FSIZE),
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize("room", [0.001, 0.5, 0.999])
@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("foreseen", [True, False])
def test_a_full_disk_leaves_the_old_file(tmp_path, rng, capfd, monkeypatch, foreseen, suffix, room):
    path, values = tmp_path / f"a{suffix}", rng.integers(0, 256, (300, 300), np.uint8)
    write_raster(path, values)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    if not foreseen:  # Another program fills the disk while this one writes.
        monkeypatch.setattr(
            "napari_proximal.io.rasters.writers._write._check_room", lambda *_: None
        )
    full = disk_that_fills_at(int(room * len(before[path])))
    with pytest.raises(ValueError, match=r"^Cannot write") as caught, full:
        write_raster(path, values[::-1], overwrite=True)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
    assert "partial" not in str(caught.value)
    assert not foreseen or capfd.readouterr().err == ""


def test_cancelling_or_ctrl_c_leaves_nothing(tmp_path):
    with pytest.raises(CancelledError):
        write_raster(tmp_path / "new" / "a.tif", np.ones((4, 4)), on_step=lambda _: True)

    def interrupted():
        with atomic_folder(tmp_path / "out", ["a.txt", "b.txt"]) as stage:
            (stage / "a.txt").write_text("done")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", [".png", ".jp2", ".jpg"])
@pytest.mark.parametrize("source", ["uint8", "uint16"])
def test_a_measurement_is_clipped_only_when_its_type_is_asked_for(tmp_path, suffix, source):
    values, path = np.full((40, 50), 100, np.float32), tmp_path / f"a{suffix}"
    values[7, 9] = 90_000
    with pytest.raises(ValueError, match="100 to 90000"):
        write_raster(path, values, Profile(dtype=source))
    with pytest.raises(LossError, match="1 values were clipped"):
        write_raster(path, values, Profile(dtype=source), dtype="uint8", strict=True)
    assert not list(tmp_path.iterdir())
    assert "clipped" in write_raster(path, values, Profile(dtype=source), dtype="uint8")[0]


@pytest.mark.parametrize(("name", "value"), [("a.png", 300), ("a.jp2", 300), ("a.jp2", -40)])
def test_a_measurement_takes_a_type_that_holds_it(tmp_path, name, value):
    values = np.full((40, 50), 100, np.float32)
    values[7, 9] = value
    write_raster(tmp_path / name, values, Profile(PLACE, dtype="uint8"))
    np.testing.assert_array_equal(open_raster(tmp_path / name)[0], values)


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".npy", ".png", ".jp2", ".img", ".bmp"])
def test_a_strict_write_that_loses_nothing_goes_through(tmp_path, suffix):
    place = None if suffix in (".npy", ".ome.tif") else PLACE
    values = np.eye(9, dtype=np.uint8)
    assert write_raster(tmp_path / f"a{suffix}", values, Profile(place), strict=True) == []


@pytest.mark.parametrize("suffix", [".jpg", ".png"])
@pytest.mark.parametrize("keep", [True, False])
def test_a_position_is_told_of_or_dropped(tmp_path, suffix, keep):
    exif, path = Image.Exif(), tmp_path / f"a{suffix}"
    exif[0x8825] = {1: "S", 2: (12.0, 3.0, 4.0), 28: b"Hilltop"}
    exif[0x8769] = {0x927C: b"Hilltop", 0x8827: 800}
    profile = Profile(exif=exif.tobytes())
    notes = write_raster(path, np.eye(9, dtype=np.uint8), profile, keep_gps=keep)
    assert any("GPS" in note for note in notes) == keep == (b"Hilltop" in path.read_bytes())
    with Image.open(path) as saved:
        assert saved.getexif().get_ifd(0x8769)[0x8827] == 800

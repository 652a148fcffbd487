"""A microscope's file opens as Fiji shows it."""

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import Qt

from napari_proximal.gui._files._map import coordinates_at
from napari_proximal.gui._files._open_raster import OpenRaster
from napari_proximal.gui._files._reader import open_paths
from napari_proximal.gui._layers import record_of
from napari_proximal.gui._versions import text_overlay_of
from tests.io.rasters import geotiff, scene

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
PLUGIN = "napari-proximal"


@pytest.fixture
def values(rng):
    return rng.integers(0, 900, (3, 5, 2, 12, 14), np.uint16)


def test_each_channel_has_its_layer_colour_and_range(viewer, tmp_path, values):
    magenta = np.outer([1, 0, 1], np.arange(256)).astype(np.uint8)
    fire = np.clip([np.arange(256) * 3 - k * 255 for k in range(3)], 0, 255).astype(np.uint8)
    metadata = {"axes": "TZCYX", "spacing": 0.5, "unit": "um", "mode": "composite"}
    metadata |= {"LUTs": [magenta, fire], "Ranges": (5.0, 300.0, 0.0, 800.0)}
    tifffile.imwrite(tmp_path / "a.tif", values, imagej=True, resolution=(8, 8), metadata=metadata)
    first, second = viewer.open(tmp_path / "a.tif", plugin=PLUGIN)
    assert (first.name, first.colormap.name) == ("a · channel 1", "magenta")
    np.testing.assert_allclose(second.colormap.colors[:, :3], fire.T / 255, atol=1e-6)
    assert [list(one.contrast_limits) for one in (first, second)] == [[5, 300], [0, 800]]
    assert first.contrast_limits_range[1] > 850
    assert first.blending == second.blending == "additive"
    np.testing.assert_array_equal(second.data, values[:, :, 1])
    assert record_of(first).channel.key == record_of(second).channel.key
    assert second.scale.tolist() == [1, 0.5, 0.125, 0.125]
    viewer.dims.ndisplay = 3
    assert [viewer.dims.axis_labels[k] for k in viewer.dims.displayed] == ["Z", "Y", "X"]
    assert viewer.dims.axis_labels[0] == "T"


def test_depth_is_last_whatever_the_order_in_the_file(viewer, tmp_path, values):
    metadata = {"axes": "CZTYX", "Channel": {"Name": ["DAPI 4.6 µm", "GFP"]}}
    tifffile.imwrite(tmp_path / "a.ome.tif", values.transpose(2, 1, 0, 3, 4), metadata=metadata)
    open_paths(viewer, [tmp_path / "a.ome.tif"])
    assert [one.name for one in viewer.layers] == ["a · DAPI 4.6 µm", "a · GFP"]
    assert [one.colormap.name for one in viewer.layers] == ["red", "green"]
    np.testing.assert_array_equal(viewer.layers[0].data, values[:, :, 0])


def test_many_channels_are_on_a_slider_that_is_not_the_depth(viewer, tmp_path, rng):
    values = rng.integers(0, 900, (3, 12, 8, 9), np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", values, imagej=True, metadata={"axes": "ZCYX"})
    (layer,) = viewer.open(tmp_path / "a.tif", plugin=PLUGIN)
    assert tuple(layer.axis_labels) == ("band", "Z", "Y", "X")
    np.testing.assert_array_equal(layer.data, values.swapaxes(0, 1))


def test_files_opened_as_a_stack_are_its_planes(viewer, tmp_path, rng):
    frames = rng.integers(0, 255, (3, 8, 9, 3), np.uint8)
    paths = [tmp_path / f"{k}.tif" for k in range(3)]
    for path, frame in zip(paths, frames, strict=True):
        tifffile.imwrite(path, frame, imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    (layer,) = viewer.open(paths, stack=True, plugin=PLUGIN)
    np.testing.assert_array_equal(layer.data, frames)
    assert (layer.rgb, layer.scale.tolist()) == (True, [1, 0.5, 0.5])


@pytest.mark.parametrize("place", [{}, {"crs": None, "transform": None}])
def test_a_mask_of_0_and_1_is_not_black(viewer, tmp_path, place):
    path = geotiff(tmp_path / "a.tif", np.eye(20, dtype=np.uint8), **place)
    assert list(viewer.open(path, plugin=PLUGIN)[0].contrast_limits) == [0, 1]


def test_radar_power_is_not_black_and_spots_on_a_dark_ground_are_not_burnt(viewer, tmp_path):
    rng = np.random.default_rng(0)
    gain = np.where(rng.random((60, 60)) < 0.02, 100, 1)
    grounds = {"radar": rng.exponential(0.1, gain.shape), "spots": rng.normal(10, 1, gain.shape)}
    shown = {}
    for name, ground in grounds.items():
        tifffile.imwrite(path := tmp_path / f"{name}.tif", np.float32(gain * ground))
        low, high = viewer.open(path, plugin=PLUGIN)[0].contrast_limits
        shown[name] = (gain * ground - low) / (high - low)
    assert 0.15 < np.median(shown["radar"]) < 0.5
    assert np.mean(shown["spots"] > 1) < 0.005


def test_a_map_of_mars_opens_and_gives_its_degrees(viewer, tmp_path):
    viewer.open(geotiff(tmp_path / "earth.tif", scene(9, 9)), plugin=PLUGIN)
    path = geotiff(tmp_path / "a.tif", scene(9, 9), crs="+proj=eqc +R=6000000")
    (layer,) = viewer.open(path, plugin=PLUGIN)
    assert coordinates_at(layer, layer.data_to_world((0, 0))).endswith("4.2804865° E")


@pytest.mark.parametrize(("typed", "missing"), [("", 200), ("none", 0), ("77", 1)])
def test_open_raster_takes_a_nodata_or_finds_one(
    viewer, dock, wait, qtbot, tmp_path, typed, missing
):
    values = scene(40, 40, 3)
    values[:5], values[20, 20] = -9999, 77
    widget = dock(OpenRaster)
    widget.choose([str(geotiff(tmp_path / "a.tif", values))])
    wait(widget)
    assert "border of -9999" in widget.note.text()
    widget.nodata.setText(typed)
    qtbot.mouseClick(widget.open, Qt.MouseButton.LeftButton)
    wait(widget)
    assert np.isnan(np.asarray(viewer.layers[0].data)).sum() == missing


def test_the_canvas_names_the_band_that_is_shown(viewer, tmp_path):
    names = "Resize (ETM+ Meta (Band 1):scene.txt)", "near infrared"
    path = geotiff(tmp_path / "a.tif", np.ones((2, 8, 9), np.uint16), names=names)
    viewer.open(path, plugin=PLUGIN)
    for band in 1, 0:
        viewer.dims.set_point(0, band)
        assert text_overlay_of(viewer).text.startswith(f"{band + 1}: {names[band]}\n")

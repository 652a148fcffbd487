from importlib.resources import files

import dask.array as da
import numpy as np
import pytest
import rasterio
import tifffile
from npe2 import PluginManifest
from PIL import Image
from qtpy.QtCore import Qt

from napari_proximal.gui._files._open_raster import OpenRaster
from napari_proximal.gui._files._reader import get_reader, open_paths
from napari_proximal.gui._layers import record_of
from napari_proximal.gui._layers._adapter import read_plane
from napari_proximal.gui._versions import text_overlay_of
from napari_proximal.io import Georeference, open_raster
from napari_proximal.io.rasters.readers._table import READERS
from tests.io.rasters import GRID, UTM, geotiff, scene

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
PLUGIN = "napari-proximal"


def test_files_that_napari_opens_well_are_left_to_it(viewer, tmp_path, rng):
    values = rng.integers(0, 255, (20, 30, 3), np.uint8)
    np.save(tmp_path / "a.npy", values)
    (tmp_path / "a.dat").write_text("1 2 3")
    for name in "a.png", "a.jpg", "a.tif":
        Image.fromarray(values).save(tmp_path / name)
    for name in "a.png", "a.jpg", "a.npy", "a.dat":
        assert get_reader(str(tmp_path / name)) is None
    (ours,) = viewer.open(tmp_path / "a.tif", plugin=PLUGIN)
    (own,) = viewer.open(tmp_path / "a.tif", plugin="napari")
    np.testing.assert_array_equal(ours.data, own.data, strict=True)
    assert ours.metadata == own.metadata


@pytest.mark.parametrize(
    "name",
    [
        *(f"rasters/{name}.tif" for name in ("RGB.byte", "RGBA.uint16", "all-nodata", "cogeo")),
        *(f"rasters/{name}.tif" for name in ("float_raster_with_nodata", "rotated", "rgb1")),
        *(f"rasters/{name}_event_img1.tif" for name in ("pre", "post")),
        "rasters/rgb1_fake_nir_epsg3857.tif",
        "pairs/landsat-taizhou/2000TM.HDR",
    ],
)
def test_real_rasters_reach_the_tools_and_the_writer_intact(viewer, data, tmp_path, name):
    (layer,) = viewer.open(data / name, plugin=PLUGIN)
    raster = open_raster(data / name)
    assert isinstance(layer.data[0] if layer.multiscale else layer.data, da.Array)
    assert layer.multiscale == ("cogeo" in name)
    expected = raster[...][:: -1 if "RGBA" in name else 1]  # That file is blue, green, red.
    given = np.atleast_3d(read_plane(layer, viewer).array())
    np.testing.assert_array_equal(np.moveaxis(given, -1, 0), expected)
    layer.save(str(tmp_path / "out.tif"), plugin=PLUGIN)
    saved = open_raster(tmp_path / "out.tif")
    np.testing.assert_array_equal(saved[...], expected)
    assert saved.georeference.transform == raster.georeference.transform
    assert saved.georeference.system == raster.georeference.system
    assert (saved.profile.nodata, saved.profile.band_names) == (
        raster.profile.nodata,
        raster.profile.band_names,
    )
    if raster.alpha:
        np.testing.assert_array_equal(saved.alpha[...], raster.alpha[...])


def test_scenes_line_up_in_float32_and_the_cursor_reads_the_map(viewer, tmp_path):
    fine = Georeference(UTM, (0.05, 0, GRID.c + 3.15, 0, -0.05, GRID.f - 1.05))
    other = Georeference("EPSG:2154", (1, 0, 648_230, 0, -1, 6_862_280))
    places = [Georeference(UTM, GRID), fine, other]
    for number, place in enumerate(places):
        path = tmp_path / f"{number}.tif"
        viewer.open(
            geotiff(path, scene(40, 40), crs=place.crs, transform=place.affine), plugin=PLUGIN
        )
    for layer, place in zip(viewer.layers, places, strict=True):
        down, across = np.float32(layer.data_to_world((7, 9))).tolist()
        expected = tuple(map(float, place.to_system(UTM, 7, 9)))
        assert (GRID.c + across, GRID.f - down) == pytest.approx(expected, abs=1e-3, rel=0)
    viewer.layers.selection.active = viewer.layers[1]
    viewer.cursor.position = viewer.layers[1].data_to_world((-0.5, 0.5))
    assert text_overlay_of(viewer).text.startswith("x 448254.45   y 5411951.70\n48.858")
    (far,) = viewer.open(
        geotiff(tmp_path / "far.tif", scene(9, 9), crs="EPSG:32651"), plugin=PLUGIN
    )
    assert far.data_to_world((0, 2)) == (0.25, 1.25)
    viewer.layers.clear()
    assert text_overlay_of(viewer).text == ""


def test_a_calibrated_stack_keeps_its_voxels_both_ways(viewer, tmp_path, rng):
    stack, metadata = (
        rng.random((4, 10, 12), np.float32),
        {"axes": "ZYX", "spacing": 2, "unit": "um"},
    )
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(4, 4), metadata=metadata)
    (layer,) = viewer.open(tmp_path / "a.tif", plugin=PLUGIN)
    assert layer.scale.tolist() == [2, 0.25, 0.25]
    layer.scale = 2, 0.5, 0.5
    layer.save(str(tmp_path / "b.tif"), plugin=PLUGIN)
    saved = open_raster(tmp_path / "b.tif")
    assert (saved.profile.spacing, saved.profile.unit) == ({"Z": 2, "Y": 0.5, "X": 0.5}, "µm")
    np.testing.assert_array_equal(saved[:, 0], stack)


def test_labels_painted_on_a_scene_are_saved_on_its_grid(viewer, tmp_path):
    (layer,) = viewer.open(geotiff(tmp_path / "a.tif", scene(20, 30)), plugin=PLUGIN)
    labels = viewer.add_labels(
        np.eye(20, 30, dtype=np.uint8), scale=layer.scale, translate=layer.translate
    )
    labels.save(str(tmp_path / "labels.tif"), plugin=PLUGIN)
    with rasterio.open(tmp_path / "labels.tif") as saved:
        assert (saved.crs, saved.dtypes) == (UTM, ("uint8",))
        assert saved.transform.almost_equals(GRID)


def test_the_command_line_opens_a_turned_photo_upright(viewer, tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.new("RGB", (30, 20)).save(tmp_path / "a.JPG", exif=exif)
    open_paths(viewer, [tmp_path / "a.JPG"])
    assert viewer.layers[0].data.shape == (30, 20, 3)


def test_bands_are_chosen_in_the_widget(viewer, dock, wait, qtbot, tmp_path, rng):
    values = rng.integers(0, 4000, (4, 20, 30), np.uint16)
    widget = dock(OpenRaster)
    widget.choose([str(geotiff(tmp_path / f"B{k}.tif", band)) for k, band in enumerate(values)])
    wait(widget)
    widget.bands.item(1).setCheckState(Qt.CheckState.Unchecked)
    qtbot.mouseClick(widget.open, Qt.MouseButton.LeftButton)
    np.testing.assert_array_equal(viewer.layers[0].data, values[[0, 2, 3]])
    assert record_of(viewer.layers[0]).profile.band_names == ("B0", "B2", "B3")
    widget.mode.setCurrentIndex(0)
    widget.menus[0].setCurrentIndex(3)
    qtbot.mouseClick(widget.open, Qt.MouseButton.LeftButton)
    np.testing.assert_array_equal(viewer.layers[1].data, np.dstack(values[[3, 1, 0]]))
    assert viewer.layers[1].rgb
    widget.choose([str(tmp_path / "absent.tif")])
    wait(widget)
    assert "no file" in widget.note.text()
    assert not widget.open.isEnabled()


def test_the_first_of_several_images_opens_and_the_others_are_offered(viewer, wait, tmp_path, rng):
    values = rng.integers(0, 4000, (2, 20, 30), np.uint16)
    with tifffile.TiffWriter(tmp_path / "plate.ome.tif") as file:
        for well, name in zip(values, ("A1", "B1"), strict=True):
            file.write(well, metadata={"Name": name})
    viewer.open(tmp_path / "plate.ome.tif", plugin="napari-proximal")
    widget = viewer.window.dock_widgets["Open raster (Proximal)"]
    wait(widget)
    widget.series.setCurrentIndex(1)
    widget.series.activated.emit(1)
    wait(widget)
    widget.open.click()
    assert [layer.name for layer in viewer.layers] == ["plate-A1", "plate-B1"]
    np.testing.assert_array_equal([layer.data for layer in viewer.layers], values)


def test_napari_offers_this_reader_for_every_format_that_it_lacks_itself():
    manifest = PluginManifest.from_file(files("napari_proximal") / "napari.yaml")
    (reader,) = (one for one in manifest.contributions.readers if one.command.endswith(".read"))
    rows = (row for kind, row in READERS.items() if kind not in ("npy", "png", "jpeg", "bmp"))
    assert {f"*{end}" for row in rows for end in row.suffixes} <= set(reader.filename_patterns)

"""File > Save with the plugin's file type, and Save…."""

import numpy as np
import pytest
import tifffile
from napari.layers import Image as Layer
from PIL import Image, ImageCms, ImageOps
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget

from napari_proximal.gui._files import ask_to_save, open_paths
from napari_proximal.gui._files._writer import write_layer
from napari_proximal.gui._layers import amend, path_of
from napari_proximal.io import open_raster, write_raster
from tests.io.rasters import GRID, geotiff, scene

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
PHOTO = np.dstack([scene(40, 48, seed=k) for k in range(3)])


@pytest.fixture
def answer(monkeypatch):
    """Type a name in the next dialog, and pick the first type that has `kind` in it."""
    offered = []

    def type_in(path, kind=""):
        def dialog(*args, **options):
            offered[:] = (options.get("filter") or args[3]).split(";;")
            return str(path), next(text for text in offered if kind in text)

        monkeypatch.setattr(QFileDialog, "getSaveFileName", staticmethod(dialog))
        return offered

    return type_in


@pytest.fixture
def reply(monkeypatch):
    """Press a button at each question, and list the questions. `unborn` must not exist by then."""

    def press(label, unborn=None):
        asked = []

        def show(box):
            asked.append(box.text())
            assert unborn is None or not unborn.exists()
            next(one for one in box.buttons() if one.text().replace("&", "") == label).click()

        monkeypatch.setattr(QMessageBox, "exec", show)
        return asked

    return press


@pytest.fixture
def ctrl_s(viewer, answer, monkeypatch):
    monkeypatch.setattr("napari._qt.qt_viewer.update_save_history", lambda _: None)

    def save(path, *layers):
        answer(path, "Proximal")
        viewer.layers.selection = set(layers)
        viewer.window._qt_viewer._save_layers_dialog(selected=True)

    return save


def result_of(viewer, source, values):
    """A layer as a tool makes it."""
    _, options, _ = source.as_layer_data_tuple()
    kept = ("scale", "translate", "units", "axis_labels", "colormap", "contrast_limits", "rgb")
    metadata = dict(source.metadata)
    amend(metadata, path=None, source_path=path_of(source))
    options = {key: options[key] for key in kept}
    return viewer.add_image(values.astype(np.float32), metadata=metadata, **options)


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.bmp"])
@pytest.mark.parametrize("white", [1, 255])
def test_a_floating_point_photograph_is_saved_as_it_looks(viewer, ctrl_s, tmp_path, name, white):
    ctrl_s(tmp_path / name, viewer.add_image(PHOTO * white / 255, rgb=True))
    error = np.abs(np.asarray(Image.open(tmp_path / name)) - PHOTO)
    assert error.mean() < 4 if name == "a.jpg" else error.max() <= 0.501


def test_a_texture_and_a_deep_image_become_pictures_by_their_contrast(viewer, ctrl_s, tmp_path):
    ramp = np.linspace(0, 1, 256) * np.ones((8, 1))
    ctrl_s(tmp_path / "a.png", viewer.add_image(40 * ramp - 20, contrast_limits=(-20, 20)))
    np.testing.assert_array_equal(Image.open(tmp_path / "a.png"), np.rint(255 * ramp))
    deep = viewer.add_image(4000 * ramp, contrast_limits=(0, 4000))
    ctrl_s(tmp_path / "b.bmp", deep)
    np.testing.assert_array_equal(Image.open(tmp_path / "b.bmp"), np.rint(255 * ramp))
    ctrl_s(tmp_path / "b.png", deep)
    np.testing.assert_array_equal(Image.open(tmp_path / "b.png"), np.rint(4000 * ramp))


def test_what_napari_s_reader_left_in_a_photograph_is_fetched(viewer, ctrl_s, tmp_path):
    exif, icc = Image.Exif(), ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    exif[0x0112] = 6
    Image.fromarray(PHOTO.astype(np.uint8)).save(tmp_path / "a.jpg", exif=exif, icc_profile=icc)
    (source,) = viewer.open(tmp_path / "a.jpg", plugin="napari")
    ctrl_s(tmp_path / "b.png", result_of(viewer, source, np.asarray(source.data)))
    with Image.open(tmp_path / "b.png") as saved, Image.open(tmp_path / "a.jpg") as original:
        np.testing.assert_array_equal(saved, ImageOps.exif_transpose(original))
        assert saved.info["icc_profile"] == icc


@pytest.fixture
def channels(viewer, tmp_path, rng):
    values = rng.integers(0, 900, (2, 3, 2, 8, 9), np.uint16)
    metadata = {"axes": "TZCYX", "spacing": 0.5, "unit": "um", "finterval": 30}
    tifffile.imwrite(tmp_path / "a.tif", values, imagej=True, resolution=(8, 8), metadata=metadata)
    open_paths(viewer, [tmp_path / "a.tif"])
    return values, list(viewer.layers)


def test_channels_are_saved_as_one_hyperstack_even_over_their_source(
    viewer, ctrl_s, tmp_path, channels
):
    values, sources = channels
    results = [result_of(viewer, one, np.asarray(one.data) / 2) for one in sources]
    results[1].colormap, results[1].contrast_limits = "cyan", (3, 40)
    ctrl_s(tmp_path / "a.tif", *results)
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        np.testing.assert_array_equal(tiff.asarray(), values / 2)
        found = tiff.imagej_metadata
        assert (tiff.series[0].axes, tiff.pages.first.resolution) == ("TZCYX", (8, 8))
    assert (found["spacing"], found["unit"], found["finterval"]) == (0.5, "um", 30)
    assert (found["Ranges"][2:], found["LUTs"][1][:, -1].tolist()) == ((3, 40), [0, 255, 255])
    np.testing.assert_array_equal(sources[1].data, values[:, :, 1])


def test_other_layers_get_a_file_each_and_other_endings_go_to_napari(viewer, ctrl_s, tmp_path):
    layers = [viewer.add_image(np.eye(n, dtype=np.uint8), name=f"n/{n}") for n in (4, 5)]
    ctrl_s(tmp_path / "all", *layers)
    assert open_raster(tmp_path / "all - n_5.tif").size == (5, 5)
    ctrl_s(tmp_path / "a.gif", layers[0])
    assert Image.open(tmp_path / "a.gif").size == (4, 4)


@pytest.mark.parametrize(
    ("options", "axes", "spacing", "unit"),
    [
        ({"scale": (2, 100, 0.1), "units": ("um", "nm", "um")}, "Z", (2, 0.1, 0.1), "µm"),
        ({"scale": (5, 2, 2), "units": ("min", "angstrom", "angstrom")}, "T", (300, 2, 2), "Å"),
        ({"scale": (3, 1, 1)}, "Z", (3, 1, 1), "pixel"),
        ({"axis_labels": ("time", "y", "x")}, "T", (), None),
    ],
)
def test_each_axis_of_a_layer_has_its_own_unit(tmp_path, options, axes, spacing, unit):
    layer = Layer(np.zeros((3, 8, 9), np.uint16), **options)
    write_layer(str(tmp_path / "a.tif"), *layer.as_layer_data_tuple()[:2])
    profile = open_raster(tmp_path / "a.tif").profile
    assert (profile.axes, profile.unit) == (axes, unit)
    assert profile.spacing == pytest.approx(dict(zip(axes + "YX", spacing, strict=False)))


def test_save_offers_the_source_s_format_and_type_and_asks_before_clipping(
    viewer, answer, reply, tmp_path, qtbot
):
    qtbot.addWidget(parent := QWidget())
    open_paths(viewer, [geotiff(tmp_path / "a.tif", scene(20, 30).astype(np.uint8))])
    values = scene(20, 30)
    values[0, :2] = -5, 300
    result = result_of(viewer, viewer.layers[0], values)
    offered = answer(tmp_path / "b 0.5", "TIFF, 8-bit, as the source (*.tif)")
    asked = reply("Cancel")
    assert ask_to_save(parent, [result]) is None
    assert "2 values were clipped" in asked[0]
    assert [file.name for file in tmp_path.iterdir()] == ["a.tif"]
    reply("Save", unborn=tmp_path / "b 0.5.tif")
    said = ask_to_save(parent, [result])
    assert said.startswith("Saved b 0.5.tif. 2 values were clipped")
    saved = open_raster(tmp_path / "b 0.5.tif")
    assert (saved.stored, saved.georeference.affine) == (np.uint8, GRID)
    answer(tmp_path / "c.tif", "floating")
    assert ask_to_save(parent, [result]) == "Saved c.tif."
    np.testing.assert_array_equal(open_raster(tmp_path / "c.tif")[0], values)
    answer(tmp_path / "d")  # A texture would lose its lower half.
    ask_to_save(parent, [result_of(viewer, viewer.layers[0], values - values.mean())])
    assert "floating" in offered[0]
    answer("")
    assert ask_to_save(parent, [result]) is None


def test_save_offers_a_stack_only_what_holds_one(viewer, answer, reply, tmp_path, qtbot, channels):
    reply("Save")
    qtbot.addWidget(parent := QWidget())
    values, sources = channels
    offered = answer(tmp_path / "b", "OME")
    assert ask_to_save(parent, sources).startswith("Saved b.ome.tif.")
    assert {text.split(",")[0] for text in offered} == {"TIFF", "OME-TIFF", "OME-Zarr", "NumPy"}
    np.testing.assert_array_equal(open_raster(tmp_path / "b.ome.tif")[...], values)
    answer(tmp_path / "b.png")
    with pytest.raises(ValueError, match="cannot hold a stack"):
        ask_to_save(parent, sources)


@pytest.mark.parametrize(
    ("name", "shape", "dtype", "ending"),
    [
        ("a.tif", (5, 20, 30), np.uint16, ".tif"),
        ("a.ome.tif", (5, 20, 30), np.uint16, ".ome.tif"),
        ("a.tif", (20, 30), np.uint8, ".tif"),
        ("a.png", (20, 30), np.uint16, ".tif"),
        ("a.png", (20, 30), np.uint8, ".tif"),
    ],
)
def test_a_bead_keeps_its_light_by_default(
    viewer, answer, reply, tmp_path, qtbot, rng, name, shape, dtype, ending
):
    qtbot.addWidget(parent := QWidget())
    values = rng.integers(50, 200, shape, dtype)
    write_raster(tmp_path / name, values)
    open_paths(viewer, [tmp_path / name])
    values = values.astype(np.float32)
    values.flat[77] = 200_000.5
    answer(tmp_path / "b")
    reply("Save")
    ask_to_save(parent, [result_of(viewer, viewer.layers[0], values)])
    np.testing.assert_array_equal(tifffile.imread(tmp_path / f"b{ending}"), values)


@pytest.mark.parametrize(("label", "kept"), [("Save", True), ("Save without the position", False)])
def test_a_photograph_keeps_its_format_and_its_position_is_put_to_the_user(
    viewer, answer, reply, tmp_path, qtbot, label, kept
):
    qtbot.addWidget(parent := QWidget())
    exif = Image.Exif()
    exif[0x010F], exif[0x8825] = "Maker", {1: "S", 2: (12.0, 3.0, 4.0)}
    Image.fromarray(PHOTO.astype(np.uint8)).save(tmp_path / "a.jpg", exif=exif)
    open_paths(viewer, [tmp_path / "a.jpg"])
    answer(tmp_path / "b")
    asked = reply(label, unborn=tmp_path / "b.jpg")
    said = ask_to_save(parent, [result_of(viewer, viewer.layers[0], PHOTO)])
    with Image.open(tmp_path / "b.jpg") as saved:
        assert (saved.getexif()[0x010F], 0x8825 in saved.getexif()) == ("Maker", kept)
    assert ("GPS" in asked[0], "GPS" in said) == (True, kept)


def test_file_save_asks_before_a_loss_while_the_window_runs(viewer, reply, tmp_path):
    layer = viewer.add_image(np.linspace(0, 4000, 72).reshape(8, 9))
    asked, loop = reply("Cancel"), QEventLoop()

    def save():
        try:
            with pytest.raises(ValueError, match="cancelled"):
                write_layer(str(tmp_path / "a.bmp"), *layer.as_layer_data_tuple()[:2])
        finally:
            loop.quit()

    QTimer.singleShot(0, save)
    loop.exec()
    assert "4000 as white" in asked[0]
    assert not list(tmp_path.iterdir())

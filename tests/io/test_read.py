import pickle
import struct
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import rasterio
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from napari_proximal.io import Georeference, Profile, as_raster, open_raster, write_raster
from tests.io.rasters import GRID, geotiff

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


@pytest.fixture
def colour(rng):
    return rng.integers(0, 256, (40, 56, 3), np.uint8)


@pytest.fixture
def deep(rng):
    return rng.integers(0, 4096, (3, 40, 56), np.uint16)


def pixels(path, **options):
    return open_raster(path, **options)[...]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("plain.tif", {}),
        ("Été à Nîmes.TIF", {"compress": "lzw"}),
        ("packed [1], 50% #2!.tif", {"nbits": 12}),
        ("cloud.tif", {"driver": "COG"}),
        ("big.tiff", {"bigtiff": "yes", "endianness": "big"}),
        ("wavelets.JP2", {"driver": "JP2OpenJPEG", "quality": 100, "reversible": True}),
        ("no-extension", {"driver": "ENVI", "interleave": "bil"}),
        ("sixteen.png", {"driver": "PNG"}),
    ],
)
def test_georeferenced_formats_give_their_values_and_place(tmp_path, deep, name, options):
    raster = open_raster(geotiff(tmp_path / name, deep, **options))
    np.testing.assert_array_equal(raster[...], deep, strict=True)
    assert raster.georeference.affine.almost_equals(GRID)
    assert raster.georeference.system.to_epsg() == 32631
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(raster))[1, 5:9], deep[1, 5:9])


def test_envi_opens_by_its_header_too(tmp_path, deep):
    geotiff(tmp_path / "scene.dat", deep, driver="ENVI")
    np.testing.assert_array_equal(pixels(tmp_path / "scene.hdr"), deep)


HEADER = """ENVI
description = {Scène d'été}
samples = 3
lines = 1
bands = 2
header offset = 2
data type = 1
interleave = bip
band names = {0.66 µm,
 proche infrarouge}
"""


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_an_envi_header_may_be_in_a_windows_code_page(tmp_path, encoding):
    (tmp_path / "a.hdr").write_text(HEADER, encoding)
    (tmp_path / "a.img").write_bytes(bytes(range(8)))
    raster = open_raster(tmp_path / "a.img")
    assert raster[...].tolist() == [[[2, 4, 6]], [[3, 5, 7]]]
    assert raster.profile.band_names == ("0.66 µm", "proche infrarouge")


def test_an_envi_field_may_hold_an_equals_sign(tmp_path):
    """GDAL's own list of the fields leaves such a one out."""
    (tmp_path / "a.hdr").write_text(HEADER + "calibration = {gain=3}\n", "utf-8")
    (tmp_path / "a.img").write_bytes(bytes(8))
    assert open_raster(tmp_path / "a.img").profile.tags == {"calibration": "gain=3"}


def test_an_envi_file_with_a_byte_order_mark_reads_from_any_thread(tmp_path):
    """A header mended through rasterio's `opener` does not."""
    (tmp_path / "a.hdr").write_text(HEADER, "utf-8-sig")
    (tmp_path / "a.img").write_bytes(bytes(range(8)))
    raster = open_raster(tmp_path / "a.img")
    assert raster[0].tolist() == [[2, 4, 6]]
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(raster.read).result().tolist() == [[[2, 4, 6]], [[3, 5, 7]]]


def test_no_break_spaces_in_an_envi_header_are_spaces(tmp_path):
    text = HEADER.rstrip() + "\ndata ignore value = 4\n"
    (tmp_path / "a.hdr").write_text(text.replace(" ", "\xa0"), "utf-8")
    (tmp_path / "a.img").write_bytes(bytes(range(8)))
    np.testing.assert_array_equal(open_raster(tmp_path / "a.img"), [[[2, np.nan, 6]], [[3, 5, 7]]])


@pytest.mark.parametrize("name", ["é & b.hdr", "é & b.img"])
@pytest.mark.parametrize(
    ("start", "encoding"), [("", "utf-8-sig"), ("", "utf-16"), ("\n", "utf-8")]
)
def test_an_envi_header_is_read_however_an_editor_saved_it(tmp_path, name, start, encoding):
    values = np.ma.masked_equal(np.arange(24_000, dtype=np.int16).reshape(2, 100, 120), 7)
    place = Georeference("EPSG:32631", (10, 0, 399960, 0, -10, 5400000))
    data, header = tmp_path / "é & b.img", tmp_path / "é & b.hdr"
    write_raster(data, values, Profile(place, nodata=7, band_names=("red", "nir")), channel_axis=0)
    expected = open_raster(data).profile
    header.write_text(start + header.read_text("utf-8"), encoding, newline="\r\n")
    files = {file: file.read_bytes() for file in tmp_path.iterdir()}
    raster = pickle.loads(pickle.dumps(open_raster(tmp_path / name)))
    assert raster.profile == expected
    for rows in slice(0, 3), slice(50, 100):
        np.testing.assert_array_equal(raster[:, rows], values[:, rows].astype(float).filled(np.nan))
    del raster
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == files


@pytest.mark.parametrize("name", ["a.hdr", "a.img"])
@pytest.mark.parametrize(
    ("text", "encoding", "cause"),
    [
        (HEADER.replace("offset = 2", "offset = 3"), "utf-16", "8 of its 9 bytes"),
        (HEADER.replace("samples", "width"), "utf-8-sig", "samples"),
        (HEADER.replace("offset = 2", "offset = 3"), "cp1252", "8 of its 9 bytes"),
        (HEADER.replace("samples", "width"), "utf-8", "samples"),
    ],
)
def test_a_bad_envi_header_names_its_fault(tmp_path, name, text, encoding, cause):
    (tmp_path / "a.hdr").write_text(text, encoding)
    (tmp_path / "a.img").write_bytes(bytes(8))
    with pytest.raises(ValueError, match=cause):
        open_raster(tmp_path / name)


@pytest.mark.parametrize("write", [np.save, tifffile.imwrite])
@pytest.mark.parametrize(
    ("shape", "expected"), [((40, 48, 6), (6, 40, 48)), ((40, 48, 24), (40, 1, 48, 24))]
)
def test_a_last_axis_too_short_for_columns_is_the_bands(tmp_path, write, shape, expected):
    write(tmp_path / "a.npy", np.zeros(shape, np.uint16))
    assert open_raster(tmp_path / "a.npy").shape == expected


@pytest.mark.parametrize("name", ["a.png", "a.BMP", "a.tif"])
@pytest.mark.parametrize("mode", ["RGB", "L", "P", "1"])
def test_pictures_give_the_colours_they_show(tmp_path, colour, name, mode):
    picture = Image.fromarray(colour).convert(mode)
    picture.save(tmp_path / name)
    found = np.moveaxis(pixels(tmp_path / name), 0, -1)
    if mode == "1":
        np.testing.assert_array_equal(found[..., 0] > 0, picture)
    else:
        expected = picture.convert("L" if mode == "L" else "RGB")
        np.testing.assert_array_equal(found, np.atleast_3d(expected))


@pytest.mark.parametrize("mode", ["RGBA", "LA", "P"])
def test_alpha_of_a_picture_is_set_aside_and_hides_nothing(tmp_path, colour, mode):
    alpha = np.where(colour[..., 0] > 128, 255, 0).astype(np.uint8)
    Image.fromarray(np.dstack([colour, alpha])).convert(mode).save(tmp_path / "a.png")
    raster = open_raster(tmp_path / "a.png")
    assert raster.bands == (1 if mode == "LA" else 3)
    assert not raster.can_miss
    np.testing.assert_array_equal(raster.alpha[0], alpha)


@pytest.mark.parametrize(("tag", "turns"), [(1, 0), (3, 2), (6, -1), (8, 1)])
def test_jpeg_is_turned_upright(tmp_path, colour, tag, turns):
    exif = Image.Exif()
    exif[0x0112] = tag
    Image.fromarray(colour).save(tmp_path / "a.JPG", exif=exif)
    expected = np.rot90(np.asarray(Image.open(tmp_path / "a.JPG")), turns)
    np.testing.assert_array_equal(np.moveaxis(pixels(tmp_path / "a.JPG"), 0, -1), expected)


def test_format_is_told_by_content_not_by_name(tmp_path, colour):
    Image.fromarray(colour).save(tmp_path / "really-png.jpg", "PNG")
    np.testing.assert_array_equal(pixels(tmp_path / "really-png.jpg")[0], colour[..., 0])


@pytest.mark.parametrize("order", "CF")
def test_npy_axes_are_guessed_or_told(tmp_path, rng, order):
    np.save(tmp_path / "a.npy", values := np.asarray(rng.random((6, 20, 3)), ">f8", order))
    np.testing.assert_array_equal(pixels(tmp_path / "a.npy"), np.moveaxis(values, -1, 0))
    np.testing.assert_array_equal(pixels(tmp_path / "a.npy", channel_axis=0), values)
    np.save(tmp_path / "b.npy", values.T)
    assert open_raster(tmp_path / "b.npy").shape == (3, 1, 20, 6)


@pytest.mark.parametrize("values", [np.array([[{}]]), np.ones((2, 2), complex), np.array([["a"]])])
def test_npy_of_anything_but_real_numbers_is_refused(tmp_path, values):
    np.save(tmp_path / "a.npy", values)
    with pytest.raises(ValueError, match=r"a\.npy (holds|is complex)"):
        open_raster(tmp_path / "a.npy")


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_imagej_and_ome_stacks_keep_their_axes_and_spacing(tmp_path, rng, compression):
    values = rng.integers(0, 9000, (2, 4, 3, 10, 12), np.uint16)
    tifffile.imwrite(
        tmp_path / "j.tif",
        values,
        imagej=True,
        compression=compression,
        resolution=(4, 5),
        metadata={"axes": "TZCYX", "spacing": 1.5, "unit": "micron"},
    )
    sizes = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.2, "PhysicalSizeZ": 1500}
    tifffile.imwrite(
        tmp_path / "o.ome.tif",
        values.swapaxes(1, 2),
        compression=compression,
        metadata={"axes": "TCZYX", "PhysicalSizeZUnit": "nm", "Channel": {"Name": [*"abc"]}}
        | sizes,
    )
    for name in "j.tif", "o.ome.tif":
        raster = open_raster(tmp_path / name)
        np.testing.assert_array_equal(raster[...], values)
        assert (raster.profile.axes, raster.profile.unit) == ("TZ", "µm")
        assert raster.profile.spacing == pytest.approx({"X": 0.25, "Y": 0.2, "Z": 1.5})
    assert raster.profile.band_names == ("a", "b", "c")


def test_lzw_pages_in_colour_make_a_stack(tmp_path, colour):
    first, second = Image.fromarray(colour), Image.fromarray(colour[::-1])
    first.save(tmp_path / "a.tif", save_all=True, append_images=[second], compression="tiff_lzw")
    np.testing.assert_array_equal(pixels(tmp_path / "a.tif")[1, 2], colour[::-1, :, 2])


@pytest.mark.parametrize(
    "layout",
    [
        {"compression": "jpeg2000", "compressionargs": {"reversible": True}},
        {"compression": "packbits", "predictor": True},
        {"compression": "lzw", "tile": (16, 16), "byteorder": ">"},
        {"compression": "zstd", "tile": (2, 16, 16), "volumetric": True},
    ],
)
def test_a_stack_reads_in_any_encoding(tmp_path, deep, layout):
    tifffile.imwrite(tmp_path / "a.tif", deep, photometric="minisblack", **layout)
    raster = pickle.loads(pickle.dumps(open_raster(tmp_path / "a.tif")))
    np.testing.assert_array_equal(raster[:, 0], deep, strict=True)
    np.testing.assert_array_equal(raster[2, 0, 10:20, 30:], deep[2, 10:20, 30:])


def test_only_the_tiles_that_are_asked_for_are_decoded(tmp_path, deep):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, deep, photometric="minisblack", compression="zlib", tile=(16, 16))
    with tifffile.TiffFile(path) as tiff, path.open("r+b") as stream:
        stream.seek(tiff.pages[1].dataoffsets[-1])
        stream.write(b"damage")
    raster = open_raster(path)
    np.testing.assert_array_equal(raster[1, 0, :32], deep[1, :32])
    with pytest.raises(ValueError, match=r"a\.tif is cut off or damaged"):
        raster[1]


def test_a_compressed_stack_keeps_its_pixels_when_its_file_is_replaced(tmp_path, deep):
    tifffile.imwrite(tmp_path / "a.ome.tif", deep, compression="zlib", metadata={"axes": "ZYX"})
    raster = open_raster(tmp_path / "a.ome.tif")
    raster[0]
    write_raster(tmp_path / "a.ome.tif", deep + 1, overwrite=True)
    np.testing.assert_array_equal(raster[:, 0], deep)


def test_pages_appended_one_by_one_make_a_stack(tmp_path, deep):
    for plane in deep:
        tifffile.imwrite(tmp_path / "a.tif", plane, append=True)
    np.testing.assert_array_equal(pixels(tmp_path / "a.tif")[:, 0], deep)


def test_a_way_of_displaying_a_tiff_does_not_change_its_values(tmp_path, colour, deep):
    green = np.outer([0, 257, 0], np.arange(256)).astype(np.uint16)
    tifffile.imwrite(tmp_path / "lut.tif", colour[..., 0], imagej=True, colormap=green)
    np.testing.assert_array_equal(pixels(tmp_path / "lut.tif"), colour[None, ..., 0])
    tifffile.imwrite(tmp_path / "negative.tif", deep[0], photometric="miniswhite")
    np.testing.assert_array_equal(pixels(tmp_path / "negative.tif"), deep[:1])


def test_one_file_for_each_band(tmp_path, deep):
    paths = [
        geotiff(tmp_path / f"B{n}.tif", band) for n, band in zip((2, 8, 11), deep, strict=True)
    ]
    for source in paths, tmp_path, tmp_path / "B*.tif", ",".join(map(str, paths)):
        raster = open_raster(source)
        np.testing.assert_array_equal(raster[...], deep)
        assert raster.profile.band_names == ("B2", "B8", "B11")
    chosen = open_raster(paths, bands=[3, 1])
    np.testing.assert_array_equal(chosen[...], deep[[2, 0]])
    assert chosen.profile.band_names == ("B11", "B2")
    with pytest.raises(ValueError, match="bands 1 to 3"):
        open_raster(paths, bands=[0])


def test_a_coarser_band_is_resampled_onto_the_first(tmp_path):
    ramp = np.tile(np.arange(40, dtype=np.float32), (20, 1))
    fine = geotiff(tmp_path / "10m.tif", ramp)
    halved = ramp.reshape(10, 2, 20, 2).mean(axis=(1, 3))
    coarse = geotiff(
        tmp_path / "20m.tif", halved, transform=rasterio.Affine(1, 0, GRID.c, 0, -1, GRID.f)
    )
    np.testing.assert_allclose(pixels([fine, coarse])[1, :, 1:-1], ramp[:, 1:-1], atol=1e-4)


@pytest.mark.parametrize("share", [0.02, 0.6, 0.97])
@pytest.mark.parametrize(
    "name", ["a.tif", "lzw.tif", "a.png", "a.jpg", "a.bmp", "a.npy", "a.jp2", "a.img", "stack.tif"]
)
def test_a_cut_off_file_is_an_error_of_one_line(tmp_path, colour, capfd, name, share):
    path = tmp_path / name
    if name == "stack.tif":
        tifffile.imwrite(path, np.moveaxis(colour, -1, 0), imagej=True)
    elif name == "a.npy":
        np.save(path, colour)
    elif name in ("a.jp2", "a.img"):
        driver = "ENVI" if name == "a.img" else "JP2OpenJPEG"
        geotiff(path, np.moveaxis(colour, -1, 0), driver=driver, quality=100)
    else:
        Image.fromarray(colour).save(path, compression="tiff_lzw" if name == "lzw.tif" else None)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=rf"^.*{name}.* (cut off|not an image).*$"):
        pixels(path)
    assert capfd.readouterr().err == ""


def test_missing_empty_and_foreign_files(tmp_path):
    (tmp_path / "empty.tif").touch()
    (tmp_path / "words.png").write_text("Not a picture.")
    for name, cause in ("no.tif", "no file"), ("empty.tif", "empty"), ("words.png", "not an image"):
        with pytest.raises(ValueError, match=cause):
            open_raster(tmp_path / name)


@pytest.mark.parametrize("side", [60_000, 2_000_000_000])
@pytest.mark.parametrize("name", ["a.tif", "a.npy", "a.img", "a.bmp", "a.png", "a.jpg"])
def test_an_absurd_header_is_refused_on_opening(tmp_path, colour, name, side):
    path = tmp_path / name
    if name == "a.npy":
        with path.open("wb") as stream:
            header = {"descr": "<f8", "fortran_order": False, "shape": (side, side)}
            np.lib.format.write_array_header_1_0(stream, header)
    elif name == "a.img":
        path.write_bytes(bytes(64))
        header = f"ENVI\nsamples = {side}\nlines = {side}\nbands = 1\ndata type = 1\n"
        path.with_suffix(".hdr").write_text(header)
    elif name == "a.tif":
        tifffile.imwrite(path, colour, compression="zlib")
        with tifffile.TiffFile(path, mode="r+") as tiff:
            for tag in "ImageWidth", "ImageLength", "RowsPerStrip":
                tiff.pages[0].tags[tag].overwrite(side)
    else:
        Image.fromarray(colour).save(path)
        path.write_bytes(_claiming(bytearray(path.read_bytes()), name, side))
    with pytest.raises(ValueError, match=r"claims|cut off|damaged"):
        open_raster(path)


def _claiming(content, name, side):
    if name == "a.bmp":
        struct.pack_into("<ii", content, 18, side, side)
    elif name == "a.png":
        struct.pack_into(">II", content, 16, side, side)
        struct.pack_into(">I", content, 29, zlib.crc32(content[12:29]))
    else:
        struct.pack_into(">HH", content, content.index(b"\xff\xc0") + 5, *[min(side, 65_000)] * 2)
    return content


def test_missing_pixels_come_from_nodata_or_from_a_mask(tmp_path, deep):
    deep[:, :5] = 9999
    hidden = deep == 9999
    marked = open_raster(geotiff(tmp_path / "n.tif", deep, nodata=9999))
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True):
        masked = open_raster(geotiff(tmp_path / "m.tif", deep, mask=~hidden[0]))
    for raster in marked, masked:
        np.testing.assert_array_equal(raster[...], np.where(hidden, np.nan, deep))
        assert raster.read().dtype == np.uint16


index = st.one_of(st.integers(-3, 2), st.slices(7))


@given(st.tuples(index, index, index, index))
def test_a_raster_indexes_as_an_array_does(index):
    values = np.arange(3 * 4 * 7 * 5).reshape(3, 4, 7, 5)
    np.testing.assert_array_equal(as_raster(values, channel_axis=1)[index], values[index])


@pytest.mark.parametrize("layout", [{"compress": "jpeg", "tiled": True}, {"compress": "zstd"}])
def test_a_tiff_with_too_few_blocks_for_its_size_is_refused(tmp_path, layout):
    path = geotiff(tmp_path / "a.tif", np.ones((96, 128), np.uint8), **layout)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for tag in "ImageWidth", "ImageLength":
            tiff.pages.first.tags[tag].overwrite(60000)
    with pytest.raises(ValueError, match="claims a size of 60000×60000"):
        open_raster(path)


@pytest.mark.parametrize("kept", [0.3, 0.75, 0.99])
def test_a_cut_off_jpeg_2000_of_many_tiles_is_not_read_as_zeros(tmp_path, rng, capfd, kept):
    layout = {"driver": "JP2OpenJPEG", "blockxsize": 64, "blockysize": 64, "quality": 100}
    path = geotiff(tmp_path / "a.jp2", rng.integers(0, 999, (256, 256), np.uint16), **layout)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * kept)])
    with pytest.raises(ValueError, match="cut off"):
        pixels(path)
    assert not capfd.readouterr().err

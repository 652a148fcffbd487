"""What a file says about showing its pixels. Pillow's and tifffile's decoders are the oracles."""

import struct

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps, ImageSequence
from rasterio.env import GDALVersion

from napari_proximal.io import Profile, open_raster, write_raster
from tests.io.rasters import geotiff

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


@pytest.fixture
def colour(rng):
    return rng.integers(0, 256, (10, 14, 3), np.uint8)


def ours(path):
    """(pages, rows, columns, RGBA)."""
    raster = open_raster(path)
    values = raster[...].reshape(-1, raster.bands, *raster.size)
    values = np.broadcast_to(values, (len(values), 3, *raster.size))
    alpha = raster.alpha[...] if raster.alpha else np.where(np.isnan(values[:, :1] * 1.0), 0, 255)
    both = np.concatenate([np.nan_to_num(values), alpha.reshape(-1, 1, *raster.size)], axis=1)
    return np.moveaxis(both, 1, -1)


def pillows(path):
    with Image.open(path) as picture:
        frames = ImageSequence.Iterator(picture)
        return np.array([ImageOps.exif_transpose(frame).convert("RGBA") for frame in frames])


def assert_shown_as_by_pillow(path, atol=0):
    found, expected = ours(path), pillows(path)
    assert found.shape == expected.shape
    seen = expected[..., 3] > 0
    np.testing.assert_array_equal(found[..., 3], expected[..., 3])
    np.testing.assert_allclose(found[seen], expected[seen], atol=atol)


@pytest.mark.parametrize("pages", [1, 3])
@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGB", "RGBA", "CMYK"])
@pytest.mark.parametrize("compression", [None, "tiff_lzw"])
def test_every_page_of_every_mode(tmp_path, rng, pages, mode, compression):
    planes = rng.integers(0, 256, (pages, 10, 14, 4), np.uint8)
    planes[..., 3] |= 0 if "A" in mode else 255
    first, *others = (Image.fromarray(plane).convert(mode) for plane in planes)
    first.save(tmp_path / "a.tif", save_all=True, append_images=others, compression=compression)
    assert_shown_as_by_pillow(tmp_path / "a.tif", atol=mode == "CMYK")


def test_pages_may_each_have_their_own_mode_and_palette(tmp_path, colour):
    pages = [Image.fromarray(np.roll(colour, k, 0) // (k + 1)) for k in range(5)]
    pages = [pages[0].quantize(9), pages[1].convert("L"), pages[2].quantize(9), *pages[3:]]
    pages[0].save(tmp_path / "a.tif", save_all=True, append_images=pages[1:])
    np.testing.assert_array_equal(ours(tmp_path / "a.tif"), [one.convert("RGBA") for one in pages])


@pytest.mark.parametrize("pages", [1, 2])
@pytest.mark.parametrize("dtype", [bool, np.uint8])
def test_white_is_zero(tmp_path, rng, pages, dtype):
    values = (rng.integers(0, 2, (pages, 9, 16)) * rng.integers(256, size=16)).astype(dtype)
    tifffile.imwrite(tmp_path / "a.tif", values, photometric="miniswhite")
    assert_shown_as_by_pillow(tmp_path / "a.tif")


@pytest.mark.parametrize("imagej", [False, True])
def test_measurements_keep_their_values_and_their_polarity(tmp_path, rng, imagej):
    values = rng.integers(0, 65536, (9, 16), np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", values, photometric="miniswhite", imagej=imagej)
    if imagej:
        with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
            tiff.pages.first.tags["PhotometricInterpretation"].overwrite(0)
    raster = open_raster(tmp_path / "a.tif")
    assert write_raster(tmp_path / "b.tif", raster) == []
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        assert tiff.pages.first.photometric == tifffile.PHOTOMETRIC.MINISWHITE
        np.testing.assert_array_equal(tiff.asarray(), values)
    assert "65535 was stored as black" in write_raster(tmp_path / "b.png", raster)[0]
    np.testing.assert_array_equal(Image.open(tmp_path / "b.png"), 65535 - values)


@pytest.mark.parametrize("bits", [1, 2, 4])
@pytest.mark.parametrize("name", ["a.tif", "white.tif", "a.png"])
def test_few_bits_run_from_black_to_white(tmp_path, rng, name, bits):
    values = rng.integers(0, 2**bits, (9, 16), np.uint8)
    layout = {"a.png": {"driver": "PNG"}, "white.tif": {"photometric": "MINISWHITE"}}.get(name, {})
    geotiff(tmp_path / name, values, crs=None, transform=None, nbits=bits, **layout)
    assert_shown_as_by_pillow(tmp_path / name)


def test_few_bits_on_a_map_are_classes_until_they_become_a_picture(tmp_path, rng):
    values = rng.integers(0, 16, (9, 16), np.uint8)
    raster = open_raster(geotiff(tmp_path / "a.tif", values, nbits=4))
    np.testing.assert_array_equal(raster[0], values)
    write_raster(tmp_path / "b.png", raster)
    np.testing.assert_array_equal(Image.open(tmp_path / "b.png"), 17 * values)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.jpg", "a.webp"])
def test_orientation(tmp_path, colour, name, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(colour).save(tmp_path / name, exif=exif, compression="tiff_lzw")
    assert_shown_as_by_pillow(tmp_path / name)
    raster = open_raster(tmp_path / name)
    np.testing.assert_array_equal(raster[1, 2:7, 1:4], raster[...][1, 2:7, 1:4])
    write_raster(tmp_path / "b.png", raster)
    np.testing.assert_array_equal(pillows(tmp_path / "b.png"), pillows(tmp_path / name))


@pytest.mark.parametrize("orientation", range(2, 9))
def test_a_turned_picture_stays_where_its_world_file_puts_it(tmp_path, orientation):
    values, exif = np.zeros((10, 14), np.uint8), Image.Exif()
    values[2, 3], exif[0x0112] = 255, orientation
    Image.fromarray(values).save(tmp_path / "a.png", exif=exif)
    (tmp_path / "a.pgw").write_text("2\n0\n0\n-2\n100\n500\n")
    raster = open_raster(tmp_path / "a.png")
    assert raster.georeference.to_map(*np.argwhere(raster[0])[0]) == pytest.approx((106, 496))


@pytest.mark.parametrize("pages", [1, 2])
def test_premultiplied_alpha(tmp_path, rng, pages):
    alpha = rng.integers(0, 256, (pages, 10, 14, 1))
    values = np.concatenate([rng.random((pages, 10, 14, 3)) * alpha, alpha], -1).astype(np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", values, photometric="rgb", extrasamples=["assocalpha"])
    assert_shown_as_by_pillow(tmp_path / "a.tif", atol=1)
    write_raster(tmp_path / "b.tif", open_raster(tmp_path / "a.tif"))
    np.testing.assert_allclose(pillows(tmp_path / "b.tif"), pillows(tmp_path / "a.tif"), atol=1)


def bmp(header, bits, masks, rows, height):
    info = struct.pack("<IiiHHIIiiII", header, 4, height, 1, bits, 3 * bool(masks), 0, 0, 0, 0, 0)
    info = (info + struct.pack(f"<{len(masks)}I", *masks)).ljust(header, b"\0")
    return b"BM" + struct.pack("<III", 14 + len(info) + len(rows), 0, 14 + len(info)) + info + rows


@pytest.mark.parametrize("height", [3, -3])
@pytest.mark.parametrize(
    ("header", "bits", "masks"),
    [
        (124, 24, ()),
        (108, 24, ()),
        (40, 32, ()),
        (124, 32, (0xFF0000, 0xFF00, 0xFF, 0xFF000000)),
        (56, 32, (0xFF000000, 0xFF0000, 0xFF00, 0)),
        (40, 16, (0xF800, 0x7E0, 0x1F)),
        (40, 16, ()),
    ],
)
def test_every_header_of_bmp(tmp_path, rng, header, bits, masks, height):
    (tmp_path / "a.bmp").write_bytes(bmp(header, bits, masks, rng.bytes(12 * bits // 8), height))
    assert_shown_as_by_pillow(tmp_path / "a.bmp")
    (tmp_path / "a.bpw").write_text("2\n0\n0\n-2\n100\n500\n")
    assert open_raster(tmp_path / "a.bmp").georeference.to_map(1, 1) == (102, 498)


@pytest.mark.parametrize("name", ["a.gif", "a.png", "a.webp"])
def test_an_animation_is_a_stack(tmp_path, colour, name):
    first, *others = (Image.fromarray(np.roll(colour, k, 1)) for k in range(3))
    first.save(tmp_path / name, save_all=True, append_images=others, lossless=True)
    assert_shown_as_by_pillow(tmp_path / name)


@pytest.mark.parametrize(("name", "mode"), [("a.pbm", "1"), ("a.pgm", "L"), ("a.ppm", "RGB")])
def test_netpbm(tmp_path, colour, name, mode):
    Image.fromarray(colour).convert(mode).save(tmp_path / name)
    assert_shown_as_by_pillow(tmp_path / name)


@pytest.mark.parametrize(("mode", "key"), [("RGB", (255, 0, 255)), ("RGB", (0, 0, 0)), ("L", 7)])
def test_a_colour_key_is_missing_and_stays_so(tmp_path, colour, mode, key):
    values = np.array(Image.fromarray(colour).convert(mode))
    values[:2] = key
    if mode == "RGB":
        values[5, :, 0] = key[0]  # One channel that matches hides nothing.
    Image.fromarray(values).save(tmp_path / "a.png", transparency=key)
    assert_shown_as_by_pillow(tmp_path / "a.png")
    raster = open_raster(tmp_path / "a.png")
    assert write_raster(tmp_path / "b.png", raster[...], raster.profile, channel_axis=0) == []
    np.testing.assert_array_equal(pillows(tmp_path / "b.png"), pillows(tmp_path / "a.png"))
    write_raster(tmp_path / "b.tif", raster)
    np.testing.assert_array_equal(open_raster(tmp_path / "b.tif")[...], raster[...])


@pytest.mark.parametrize("dtype", ["i1", ">i2", "f2", ">f8"])
@pytest.mark.parametrize(
    ("axes", "layout"),
    [
        ("YX", {"tile": (16, 16)}),
        ("ZYX", {"compression": "zlib", "rowsperstrip": 3}),
        ("ZYX", {"volumetric": True, "tile": (2, 16, 16)}),
        ("ZYX", {"truncate": True}),
        ("TCYX", {"bigtiff": True}),
        ("ZSYX", {"planarconfig": "separate", "compression": "zlib"}),
    ],
)
def test_values_are_those_that_tifffile_reads(tmp_path, rng, dtype, axes, layout):
    values = rng.integers(0, 120, (5, 2, 18, 20)[-len(axes) :]).astype(dtype)
    options = {"photometric": "minisblack", "metadata": {"axes": axes}, **layout}
    tifffile.imwrite(tmp_path / "a.tif", values, byteorder=">" if ">" in dtype else "<", **options)
    found = open_raster(tmp_path / "a.tif")[...]
    np.testing.assert_array_equal(found.squeeze(), tifffile.imread(tmp_path / "a.tif"))


def test_pages_of_another_size_are_reported_and_thumbnails_are_not(tmp_path, colour):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        tiff.write(colour[::2, ::2], subfiletype=1, metadata=None)
        tiff.write(colour, metadata=None)
    np.testing.assert_array_equal(ours(tmp_path / "a.tif")[0, ..., :3], colour)
    assert open_raster(tmp_path / "a.tif").notes == ()
    tifffile.imwrite(tmp_path / "a.tif", colour[:7], append=True, metadata=None)
    assert "left out" in open_raster(tmp_path / "a.tif").notes[0]


def test_bands_of_several_types_meet_in_one_that_holds_them_all(tmp_path, rng):
    bands = {
        "UInt16": rng.integers(0, 9999, (8, 9), np.uint16),
        "Float32": rng.random((8, 9), "f4"),
    }
    text = "".join(
        f'<VRTRasterBand dataType="{kind}"><SimpleSource><SourceFilename>'
        f"{geotiff(tmp_path / f'{kind}.tif', band)}</SourceFilename></SimpleSource></VRTRasterBand>"
        for kind, band in bands.items()
    )
    path = tmp_path / "a.vrt"
    path.write_text(f'<VRTDataset rasterXSize="9" rasterYSize="8">{text}</VRTDataset>')
    np.testing.assert_array_equal(open_raster(path)[...], list(bands.values()))
    np.testing.assert_array_equal(open_raster(path, bands=[2])[0], bands["Float32"])


@pytest.mark.skipif(GDALVersion.runtime() < GDALVersion(3, 10), reason="It hides the warning.")
def test_a_jpeg_that_ends_early_under_a_proper_last_marker_is_pointed_out(tmp_path, rng):
    Image.fromarray(rng.integers(0, 256, (64, 64), np.uint8)).save(path := tmp_path / "a.jpg")
    assert open_raster(path).notes == ()
    path.write_bytes(path.read_bytes()[:-900] + b"\xff\xd9")
    assert "damaged" in open_raster(path).notes[0]


@pytest.mark.parametrize("bands", [1, 3, 5])
def test_the_alpha_of_a_stack_stays_alpha(tmp_path, rng, bands):
    values = rng.integers(0, 256, (2, bands + 1, 8, 9), np.uint8)
    profile = Profile(colours=("red", "green", "blue"))
    write_raster(tmp_path / "a.tif", values[:, :-1], profile, channel_axis=1, alpha=values[:, -1])
    raster = open_raster(tmp_path / "a.tif")
    np.testing.assert_array_equal(np.hstack([raster[...], raster.alpha[...]]), values)


def test_a_fourth_sample_that_is_not_called_alpha_is_a_band(tmp_path):
    values = np.ones((2, 8, 9, 4), np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", values, photometric="rgb", extrasamples=["unspecified"])
    assert open_raster(tmp_path / "a.tif").bands == 4

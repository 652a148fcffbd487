from io import BytesIO

import numpy as np
import pytest
import pywt
import skimage.data
from numpy.testing import assert_array_equal
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter

import napari_proximal as px
from napari_proximal.operators import make_frame
from napari_proximal.restoration.codecs import find_compression
from napari_proximal.restoration.codecs._jpeg import from_pixels
from napari_proximal.restoration.codecs._jpeg_file import read_jpeg
from tests.restoration.pictures import COLOUR, GREY, psnr


def saved(image, path, **options):
    Image.fromarray(image.astype(np.uint8)).save(path, "JPEG", **options)
    return path


@pytest.mark.parametrize("quality", [10, 50, 95])
@pytest.mark.parametrize(
    ("image", "options"),
    [(GREY[:90, :83], {}), (COLOUR, {"subsampling": 0}), (COLOUR, {"progressive": True})],
    ids=["grey", "full chroma", "subsampled"],
)
def test_a_file_beats_plain_decoding(image, options, quality, tmp_path):
    path = saved(image, tmp_path / "photo.JPG", quality=quality, **options)
    assert psnr(px.dequantize(path).image, image) > psnr(Image.open(path), image) + 0.4


@pytest.mark.parametrize("options", [{}, {"prior": "tv"}, {"constrained": True}])
def test_the_result_compresses_to_the_same_coefficients(options):
    content = px.degrade(GREY / 2 + 64, damage="jpeg").jpeg
    stored = read_jpeg(content).components[0]
    result = px.dequantize(content, **options).image
    again = from_pixels(result[None], [stored.steps / 1000], [(1, 1)]).components[0].levels
    assert np.abs(again / 1000 - stored.levels).max() <= 0.501


@pytest.mark.parametrize("wrap", [bytearray, BytesIO])
def test_a_buffer_or_an_open_file_is_read_as_its_bytes_are(wrap):
    content = px.degrade(GREY[:24, :24], damage="jpeg").jpeg
    assert_array_equal(px.dequantize(wrap(content)).image, px.dequantize(content).image)


def test_the_orientation_tag_is_obeyed_unless_declined(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    path = saved(COLOUR, tmp_path / "turned.jpg", exif=exif)
    assert_array_equal(
        px.dequantize(path).image, np.rot90(px.dequantize(path, orient=False).image, -1)
    )


@pytest.mark.parametrize("quality", [8, 40, 85])
@pytest.mark.parametrize("unit", [1, 1 / 255])
def test_the_quality_of_decoded_pixels_is_recognised(quality, unit):
    copy = px.degrade(COLOUR * unit, damage="jpeg", quality=quality, channel_axis=2).image
    result = px.dequantize(copy, channel_axis=2)
    assert (result.settings["damage"], result.settings["quality"]) == ("jpeg", quality)
    assert psnr(result.image / unit, COLOUR) > psnr(copy / unit, COLOUR) + 0.3


def decoded(image, **options):
    return np.array(Image.open(saved(image, BytesIO(), **options)))


def found_in(pixels):
    return find_compression(np.moveaxis(np.atleast_3d(pixels), 2, 0))


@pytest.mark.parametrize(("subsampling", "sampling"), [(0, (1, 1)), (1, (1, 2)), (2, (2, 2))])
def test_a_cropped_copy_gains_nearly_what_its_file_does(subsampling, sampling):
    options, window = {"quality": 30, "subsampling": subsampling}, np.s_[11:-3, 13:-2]
    copy = decoded(COLOUR, **options)[window]
    found = found_in(copy)
    assert (found.quality, found.sampling) == (30, sampling)
    assert found.cut == (11 % (8 * sampling[0]), 13 % (8 * sampling[1]))
    of_file = px.dequantize(saved(COLOUR, BytesIO(), **options).getvalue()).image[window]
    result = px.dequantize(copy, channel_axis=2).image
    assert psnr(result, COLOUR[window]) > psnr(of_file, COLOUR[window]) - 0.15


def test_an_alpha_channel_is_kept(rng):
    copy, alpha = decoded(COLOUR, quality=30), rng.integers(0, 256, COLOUR.shape[:2], np.uint8)
    result = px.dequantize(np.dstack([copy, alpha]), channel_axis=2).image
    assert_array_equal(result, np.dstack([px.dequantize(copy, channel_axis=2).image, alpha]))


def test_a_cameras_own_steps_are_found_in_a_turned_16_bit_copy():
    steps = 5 + np.add.outer(2 * np.arange(8), np.arange(8))
    copy = decoded(skimage.data.grass()[3:259, 3:259], qtables=[steps.ravel().tolist()])
    found = found_in(257 * np.rot90(copy[:, :-5]).astype(np.uint16))
    assert_array_equal(found.steps[0].reshape(8, 8)[:5, :5], steps.T[:5, :5])
    assert (found.cut, found.is_standard) == ((5, 0), False)


def test_text_on_clipped_white_paper_is_recognised_and_mended():
    page = Image.new("L", (160, 120), 255)
    ImageDraw.Draw(page).text((2, 2), "The quick brown fox jumps\n" * 7, font_size=13)
    copy, truth = decoded(np.array(page), quality=60)[3:, 2:], np.array(page)[3:, 2:]
    assert found_in(truth) is None
    assert found_in(copy).quality == 60
    assert psnr(px.dequantize(copy).image, truth) > psnr(copy, truth) + 0.8


def test_what_was_pasted_on_a_decoded_jpeg_is_kept(rng):
    copy = decoded(GREY, quality=20)
    copy[32:56, 16:48] = rng.integers(120, 136, (24, 32))
    result = px.dequantize(copy).image
    assert_array_equal(result[32:56, 16:48], copy[32:56, 16:48])
    assert psnr(result[56:], GREY[56:]) > psnr(copy[56:], GREY[56:]) + 0.4


@pytest.mark.parametrize("name", ["astronaut", "camera", "checkerboard", "colorwheel", "horse"])
def test_no_compression_is_found_where_there_was_none(name):
    assert found_in(getattr(skimage.data, name)()) is None


def test_the_small_coefficients_of_a_blurred_image_are_no_steps():
    for width in 1, 1.2, 1.6, 2:
        assert found_in(np.rint(gaussian_filter(skimage.data.grass() * 1.0, width))) is None


@pytest.mark.parametrize("as_bytes", [False, True])
@pytest.mark.parametrize(("damage", "sigma"), [("quantized", 0), ("thresholded", 12)])
def test_wavelet_damage_is_recognised_and_reduced(damage, sigma, as_bytes):
    damaged = px.degrade(GREY, damage=damage, sigma=sigma, step=36, levels=3).image
    damaged = np.clip(np.rint(damaged), 0, 255).astype(np.uint8) if as_bytes else damaged
    result = px.dequantize(damaged)
    assert (result.settings["damage"], result.settings["wavelet"]) == (damage, "9/7")
    assert result.settings["step"] == pytest.approx(36, rel=0.05)
    assert psnr(result.image, GREY) > psnr(damaged, GREY) + 0.5
    assert_array_equal(px.dequantize(damaged, **result.settings).image, result.image)
    frame = make_frame("wavelet", (1, 96, 96), wavelet="9/7", levels=result.settings["levels"])
    assert np.abs(frame((result.image - damaged)[None])).max() <= 18


@pytest.mark.parametrize("mode", ["symmetric", "periodization"])
def test_thresholding_by_pywavelets_is_recognised(mode, rng):
    low, *details = pywt.wavedec2(GREY + rng.normal(0, 12, GREY.shape), "db4", mode, 3)
    kept = [tuple(pywt.threshold(band, 36, "hard") for band in level) for level in details]
    damaged = pywt.waverec2([low, *kept], "db4", mode)
    result = px.dequantize(damaged)
    assert (result.settings["damage"], result.settings["wavelet"]) == ("thresholded", "db4")
    assert psnr(result.image, GREY) > psnr(damaged, GREY) + 0.5


def test_what_is_not_a_jpeg_is_refused(tmp_path):
    Image.fromarray(GREY.astype(np.uint8)).save(tmp_path / "really a png.jpg", "PNG")
    with pytest.raises(ValueError, match="is not a JPEG file"):
        px.dequantize(tmp_path / "really a png.jpg")
    with pytest.raises(ValueError, match="does not look like a decoded JPEG"):
        px.dequantize(GREY, damage="jpeg")
    with pytest.raises(ValueError, match="no trace"):
        px.dequantize(GREY)

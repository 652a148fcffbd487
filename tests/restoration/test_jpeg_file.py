"""Our reading of a JPEG's coefficients, against libjpeg's decoding of the same file."""

import struct
from io import BytesIO

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps
from skimage import data

from napari_proximal.io import orientation_of
from napari_proximal.restoration import is_jpeg
from napari_proximal.restoration.codecs._jpeg import JpegTransform
from napari_proximal.restoration.codecs._jpeg_file import read_jpeg

PHOTO = Image.fromarray(data.coffee()[100:167, 200:241])


def encoded(mode="RGB", **options):
    file = BytesIO()
    PHOTO.convert(mode).save(file, "JPEG", **options)
    return file.getvalue()


def decoded(content):
    jpeg = read_jpeg(content)
    transform = JpegTransform(jpeg.components)
    return np.moveaxis(jpeg.upright(jpeg.pixels(transform.adjoint(transform.centres))), 0, 2)


def by_libjpeg(content):
    picture = ImageOps.exif_transpose(Image.open(BytesIO(content)))
    return np.atleast_3d(picture if picture.mode == "L" else picture.convert("RGB"))


@pytest.mark.parametrize(
    ("mode", "options"),
    [
        ("L", {}),
        ("L", {"qtables": [[300] * 64]}),
        ("RGB", {"quality": 100}),
        ("RGB", {"keep_rgb": True}),
        ("CMYK", {}),
    ],
)
def test_coefficients_decode_to_libjpegs_pixels(mode, options):
    content = encoded(mode, subsampling=0, **options)
    assert np.abs(decoded(content) - by_libjpeg(content)).mean() < 0.5


@pytest.mark.parametrize("subsampling", [0, 1, 2])
@pytest.mark.parametrize(
    "options",
    [
        {"optimize": True},
        {"restart_marker_blocks": 2},
        {"progressive": True},
        {"progressive": True, "restart_marker_rows": 1},
    ],
)
def test_every_entropy_coding_gives_the_same_coefficients(subsampling, options):
    plain = encoded(subsampling=subsampling, quality=90)
    other = read_jpeg(encoded(subsampling=subsampling, quality=90, **options))
    for ours, expected in zip(other.components, read_jpeg(plain).components, strict=True):
        assert_array_equal(ours.levels, expected.levels)
    # libjpeg interpolates the chroma, where this plain decoding repeats it.
    assert np.abs(decoded(plain) - by_libjpeg(plain)).mean() < 2


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_tag_is_applied(orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    content = encoded("L", exif=exif)
    assert_allclose(decoded(content), by_libjpeg(content), atol=1)


def test_a_thumbnail_or_trailing_bytes_do_not_confuse_the_reader():
    content, thumbnail = encoded(), encoded("L", quality=5)
    segment = b"\xff\xe1" + struct.pack(">H", len(thumbnail) + 8) + b"Exif\0\0" + thumbnail
    assert_array_equal(decoded(content[:2] + segment + content[2:] + thumbnail), decoded(content))


def test_a_video_frame_without_huffman_tables_is_read():
    content = encoded("L", quality=30)
    bare = content[: content.index(b"\xff\xc4")] + content[content.index(b"\xff\xda") :]
    assert np.abs(decoded(bare) - decoded(content)).mean() < 0.2


def test_transform_has_an_exact_adjoint_and_orthonormal_rows(rng):
    transform = JpegTransform(read_jpeg(encoded(subsampling=2)).components)
    x, y = rng.random(transform.input_shape), rng.random(transform.output_shape)
    assert np.vdot(transform(x), y) == pytest.approx(np.vdot(x, transform.adjoint(y)))
    assert_allclose(transform(transform.adjoint(y)), y, atol=1e-12)


@pytest.mark.parametrize("progressive", [False, True])
def test_a_file_cut_anywhere_is_refused(progressive):
    content = encoded(progressive=progressive)
    for length in range(3, len(content) - 4, 23):
        with pytest.raises(ValueError, match="cut-off or corrupt"):
            read_jpeg(content[:length])


def test_a_file_with_a_piece_missing_is_refused():
    content = encoded(quality=90)
    for start in range(content.index(b"\xff\xda") + 20, len(content) - 300, 23):
        with pytest.raises(ValueError, match="cut-off or corrupt"):
            read_jpeg(content[:start] + content[start + 200 :])


def test_twelve_bits_are_read():
    content = bytearray(encoded("L"))
    frame = content.index(b"\xff\xc0")
    content[frame + 1], content[frame + 4] = 0xC1, 12
    # The same coefficients, about the middle of the wider range.
    assert_allclose(np.clip(decoded(content) - 1920, 0, 255), decoded(encoded("L")), atol=1e-2)


def test_corrupt_bytes_give_a_picture_or_a_clear_error(rng):
    content, messages = encoded(progressive=True), []
    for _ in range(150):
        damaged = bytearray(content)
        damaged[rng.integers(3, len(content))] = rng.integers(256)
        try:
            assert np.isfinite(decoded(bytes(damaged))).all()
        except ValueError as error:
            messages.append(str(error))
    assert messages
    assert all("JPEG" in message for message in messages)


def test_an_absurd_size_is_refused_before_allocating():
    content = encoded()
    at = content.index(b"\xff\xc0") + 5
    with pytest.raises(ValueError, match="corrupt"):
        read_jpeg(content[:at] + b"\xff\xf0\xff\xf0" + content[at + 4 :])


def test_a_file_is_known_by_its_content(tmp_path):
    fake, real = tmp_path / "fake.jpg", tmp_path / "été 1.dat"
    PHOTO.save(fake, "PNG")
    real.write_bytes(encoded())
    assert is_jpeg(real)
    assert not is_jpeg(fake)
    assert read_jpeg(real).size == (67, 41)
    with pytest.raises(ValueError, match="is not a JPEG"):
        read_jpeg(fake)
    with pytest.raises(ValueError, match="No such file"):
        read_jpeg(tmp_path / "absent.jpg")


@pytest.mark.parametrize("kind", [0xC0, 0xC9])
@pytest.mark.parametrize("fault", ["precision 0", "precision 9", "no scan", "two frames", "huge"])
def test_a_frame_that_breaks_the_standard_is_corrupt(kind, fault):
    content = bytearray(encoded("L"))
    frame, scan = content.index(b"\xff\xc0"), content.index(b"\xff\xda")
    content[frame + 1] = kind
    if fault.startswith("precision"):
        content[frame + 4] = int(fault[-1])
    elif fault == "no scan":
        content[scan:] = b"\xff\xd9"
    elif fault == "two frames":
        content[scan:scan] = content[frame : frame + 13]
    else:
        content[frame + 5 : frame + 9] = b"\xf0" * 4
    with pytest.raises(ValueError, match="corrupt JPEG"):
        read_jpeg(content)


@pytest.mark.parametrize("exif_says", [None, 1, 3])
def test_xmp_turns_a_picture_as_it_does_for_the_reader_of_files(tmp_path, exif_says):
    exif = Image.Exif()
    exif.update({0x0112: exif_says} if exif_says else {})
    content = bytearray(encoded(exif=exif))
    xmp = b'http://ns.adobe.com/xap/1.0/\0<rdf:Description tiff:Orientation="6"/>'
    content[20:20] = b"\xff\xe1" + (len(xmp) + 2).to_bytes(2) + xmp
    (tmp_path / "a.jpg").write_bytes(content)
    assert read_jpeg(content).orientation == orientation_of(tmp_path / "a.jpg", "jpeg")

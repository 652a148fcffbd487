import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from napari_proximal import History
from napari_proximal.io import save_figure


def find(page, picture):
    """The zoom at which a PNG holds every pixel of an RGB picture, and its left edge there."""
    page = np.asarray(Image.open(page))[..., :3]
    for top, left in np.argwhere((page == picture[0, 0]).all(axis=-1))[:1]:
        zoom = int(np.argmin((page[top, left:] == picture[0, 0]).all(axis=-1)))
        large = picture.repeat(zoom, 0).repeat(zoom, 1)
        if np.array_equal(page[top : top + len(large), left : left + large.shape[1]], large):
            return zoom, left
    return None


def texts(svg):
    return [node.text for node in ElementTree.parse(svg).iter("{http://www.w3.org/2000/svg}text")]


@pytest.mark.parametrize("shape", [(37, 53), (701, 933)])
def test_a_png_holds_every_pixel_of_the_crop(shape, rng, tmp_path):
    a, b = rng.integers(3, 250, (2, *shape, 3), np.uint8)
    a[2, 3], b[2, 3] = (1, 2, 1), (2, 1, 2)
    path = tmp_path / "figure.png"
    save_figure(path, {"a": a, "b": b}, channel_axis=-1, crop=np.s_[2:, 3:-1], inset=None)
    first, second = find(path, a[2:, 3:-1]), find(path, b[2:, 3:-1])
    assert first[0] == second[0]
    assert first[1] < second[1]


def test_one_contrast_serves_all_and_a_coarse_image_gets_larger_pixels(rng, tmp_path):
    small = rng.integers(3, 120, (20, 30))
    small[0, 0] = 1
    path, large = tmp_path / "figure.png", 2 * small.repeat(2, 0).repeat(2, 1)
    large[0, 1] = 9
    images = {"small": small / 255, "large": large / 255}
    save_figure(path, images, limits=(0, 1), colormap="red", inset=None)
    red = np.array([1, 0, 0])
    assert find(path, small[..., None] * red)[0] == 2 * find(path, large[..., None] * red)[0]


def test_an_svg_has_plain_labels_and_a_true_scale_bar(rng, tmp_path):
    path, label = tmp_path / "figure.svg", r"_a $\frac{ <b> & 50%"
    images = {label: rng.random((100, 200)), "b": rng.random((100, 200))}
    history = History([1, 2], [0, 1], [2, 1], [0.1, 0.001])
    extras = {"difference": True, "profile": [(0, 0), (90, 150)], "history": history}
    save_figure(path, images, pixel_size=13, unit="nm", **extras)
    words = texts(path)
    assert words.count(label) == 2  # Over its panel, and in the profile's legend.
    assert {"500 nm", "Difference", "Relative error", "0.01"} <= set(words)
    svg = path.read_text(encoding="utf-8")
    bar = re.search(r'id="scale-bar">\s*<path d="M ([\d.]+) [\d.]+\s+L ([\d.]+)', svg)
    pixel = float(re.search(r'<image [^>]*transform="matrix\(([\d.]+)', svg)[1])
    assert (float(bar[2]) - float(bar[1])) / pixel == pytest.approx(500 / 13, rel=1e-3)


def test_a_pdf_embeds_the_pixels_and_the_inset_at_their_own_size(rng, tmp_path):
    image = rng.random((1000, 1500))
    image[:9] = np.nan
    save_figure(tmp_path / "figure.pdf", {"a": image}, magnification=4)
    widths = re.findall(rb"/Width (\d+)", (tmp_path / "figure.pdf").read_bytes())
    assert set(widths) == {b"1500", b"105"}


@pytest.mark.parametrize(
    ("name", "images", "options", "message"),
    [
        ("a.jpg", {"a": np.eye(9)}, {}, "as .png, .pdf or .svg"),
        ("a.png", {}, {}, "under their labels"),
        ("a.png", {"a": np.ones((9, 9, 3))}, {}, "channel_axis"),
        ("a.png", {"a": np.eye(9), "b": np.ones((9, 20))}, {}, "proportions"),
        ("a.png", {"a": np.eye(9)}, {"crop": np.s_[20:, :]}, "holds no pixel"),
        ("a.png", {"a": np.eye(9)}, {"limits": (1, 0)}, "low below high"),
        ("a.png", {"a": np.eye(9)}, {"inset": (20, 2)}, "outside"),
        ("a.png", {"a": np.eye(9)}, {"difference": True}, "two images"),
        ("a.png", {"a": np.eye(9)}, {"colormap": "plaid"}, "neither"),
        ("a.png", {"a": np.eye(9)}, {"history": History()}, "no convergence"),
    ],
)
def test_a_bad_request_is_explained_and_writes_nothing(name, images, options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        save_figure(tmp_path / name, images, **options)
    assert not list(tmp_path.iterdir())


def test_matplotlib_is_imported_only_on_export():
    code = "import sys; from napari_proximal.io import save_figure; "
    subprocess.run(
        [sys.executable, "-c", code + "assert 'matplotlib' not in sys.modules"], check=True
    )

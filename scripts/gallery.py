"""Remake the before-and-after pictures of docs/which-tool.md: `python scripts/gallery.py`.

Each is a tool at its defaults, on a crop of a photograph that ships with scikit-image.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data

import napari_proximal as px
from napari_proximal.simulation import _samples

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "images" / "gallery"
SIDE = 160
MAN, FACE = np.s_[60 : 60 + SIDE, 160 : 160 + SIDE], np.s_[40 : 40 + SIDE, 144 : 144 + SIDE]


def pictures() -> Iterator[tuple[str, list[np.ndarray]]]:
    """The name of each picture and its panels, the result last."""
    grey, colour = data.camera()[MAN], data.astronaut()[FACE]
    for noise in ("gaussian", "impulse", "poisson"):
        noisy = px.degrade(colour, noise=noise, channel_axis=2).image
        yield noise, [noisy, px.denoise(noisy, noise=noise, channel_axis=2).image]

    blurred, psf = _samples.blurred_photo()
    yield "blur", [blurred[MAN], px.deblur(blurred[MAN], psf).image]

    striped = _samples.striped_photo()
    yield "stripes", [striped[MAN], px.destripe(striped).image[MAN]]

    scratched, missing = (
        part[50 : 50 + SIDE, 100 : 100 + SIDE] for part in _samples.scratched_photo()
    )
    yield "holes", [scratched, px.inpaint(scratched, missing, channel_axis=2).image]

    small = px.degrade(
        data.astronaut()[330:489, 130:289], damage="shrink", factor=3, channel_axis=2
    )
    large = px.zoom(small.image, 3, channel_axis=2).image
    yield "zoom", [small.image.repeat(3, 0).repeat(3, 1), large]

    views, psfs = _samples.two_views()
    views = [view[MAN] for view in views]
    yield "views", [*views, px.fuse(views, psfs).image]

    values, positions, shape = _samples.scattered_samples()
    dots = np.zeros(shape)
    dots[tuple(positions.round().astype(int).T)] = values
    yield "samples", [dots, px.resample(values, positions, shape).image]

    shaken = px.degrade(grey, damage="irregular", jitter=1.2)
    steady = px.resample(shaken.image, shaken.parts["displacement"], displacement=True)
    yield "jitter", [shaken.image, steady.image]

    compressed = px.degrade(colour, damage="jpeg", quality=12, channel_axis=2)
    yield "jpeg", [compressed.image, px.dequantize(compressed.jpeg).image]

    thresholded = px.degrade(grey, damage="thresholded").image
    yield "wavelets", [thresholded, px.dequantize(thresholded).image]

    textured = _samples.textured_photo()[130 : 130 + SIDE, 215 : 215 + SIDE]
    parts = px.decompose(textured)
    yield "texture", [textured, parts.geometry, 128 + 2 * parts.texture]


def main() -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    for name, panels in pictures():
        gap = np.full_like(panels[0][:, :4], 255)
        row = np.hstack([part for panel in panels for part in (gap, panel)][1:])
        picture = Image.fromarray(row.round().clip(0, 255).astype(np.uint8))
        picture.save(FOLDER / f"{name}.webp", quality=95, method=6)


if __name__ == "__main__":
    main()

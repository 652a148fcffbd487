"""Remake the files in this folder: `python sample_data/make.py`. The scene is drawn here."""

from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

import napari_proximal as px

FOLDER = Path(__file__).parent
SIDE, FINE = 160, 4


def scene() -> np.ndarray:
    """A striped house on a hill, under a sun with rays; RGB from 0 to 255."""
    y, x = (np.indices((SIDE * FINE,) * 2) + 0.5) / (SIDE * FINE)
    image = np.dstack([90 + 130 * y, 150 + 90 * y, 235 + 0 * y])
    sun, angle = np.hypot(y - 0.22, x - 0.76), np.arctan2(y - 0.22, x - 0.76)
    wall = (np.abs(x - 0.36) < 0.2) & (np.abs(y - 0.62) < 0.15)
    hill = y > 0.7 + 0.05 * np.sin(7 * x)
    for inside, colour in [
        ((sun < 0.19) & (np.sin(14 * angle) > 0.3) | (sun < 0.09), (250, 215, 70)),
        (hill, (70, 140, 60)),
        (hill & (np.sin(90 * (y - 0.4 * x**2)) > 0), (110, 170, 70)),
        (wall, (230, 220, 195)),
        (wall & (np.sin(130 * y) > 0.6), (170, 150, 125)),
        ((y < 0.48) & (y > 0.27 + 0.8 * np.abs(x - 0.36)), (175, 60, 45)),
        ((np.abs(x - 0.43) < 0.04) & (np.abs(y - 0.68) < 0.09), (70, 45, 35)),
        (np.hypot(x - 0.27, y - 0.6) < 0.045, (40, 70, 120)),
    ]:
        image[inside] = colour
    return image.reshape(SIDE, FINE, SIDE, FINE, 3).mean(axis=(1, 3)).round()


def save(name: str, image: np.ndarray) -> None:
    Image.fromarray(np.nan_to_num(image, nan=255).round().clip(0, 255).astype(np.uint8)).save(
        FOLDER / name, optimize=True
    )


def main() -> None:
    colour = scene()
    grey = colour.mean(axis=2)
    save("clean.png", colour)
    save("noisy.png", px.degrade(grey, sigma=15).image)
    blurred = px.degrade(grey, damage="blur", psf="motion:9,30", sigma=1.5)
    save("blurred.png", blurred.image)
    np.savetxt(FOLDER / "psf.txt", blurred.parts["psf"], "%.5f")
    scratched = px.degrade(colour, damage="holes", channel_axis=2)
    save("scratched.png", scratched.image)
    save("scratches.png", 255 * scratched.parts["missing"])
    save("small.png", px.degrade(colour, damage="shrink", channel_axis=2).image)
    (FOLDER / "compressed.jpg").write_bytes(px.degrade(colour, damage="jpeg", channel_axis=2).jpeg)
    positions = np.random.default_rng(0).uniform(0, SIDE // 2 - 1, (2500, 2)).round(2)
    values = ndimage.map_coordinates(ndimage.gaussian_filter(grey, 1), 2 * positions.T)
    table = np.column_stack([positions, values])
    np.savetxt(FOLDER / "samples.csv", table, "%.2f", ",", header="row,column,value", comments="")


if __name__ == "__main__":
    main()

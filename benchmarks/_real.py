"""Images with real noise, each beside the mean of many shots of its scene, in [0, 1]."""

from collections.abc import Iterator

import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage

from benchmarks._harness import DATA

CAMERAS = {"d800": "Nikon D800", "d600": "Nikon D600", "5dmark3": "Canon 5D Mark III"}
# The one that scripts/fit_noise.py sees.
FITTED = "Nikon D800"


def cameras() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """The camera's name, a shot and the mean."""
    for path in sorted((DATA / "noisy" / "camera").glob("*_real.png")):
        pair = (Image.open(p).convert("RGB") for p in (path, str(path)[:-8] + "mean.png"))
        noisy, truth = (np.asarray(image, np.float32) / 255 for image in pair)
        yield CAMERAS[path.name.partition("_")[0]], noisy, truth


def stains() -> tuple[np.ndarray, np.ndarray]:
    """Mitochondria, actin and nuclei of one confocal field, channels first; and their means."""
    folder = DATA / "noisy" / "confocal"
    noisy, truth = (
        np.array(
            [tifffile.imread(folder / f"BPAE_{stain}_{kind}.tif").squeeze() for stain in "RGB"]
        )
        for kind in ("real", "mean")
    )
    return noisy.astype(np.float32) / 255, truth.astype(np.float32) / 255


def grain(
    shape: tuple[int, ...], width: float, level: float, rng: np.random.Generator
) -> np.ndarray:
    """White noise blurred by a Gaussian of this `width`, then brought to this `level`."""
    noise = ndimage.gaussian_filter(rng.standard_normal(shape), width, axes=(0, 1))
    return (level * noise / noise.std()).astype(np.float32)

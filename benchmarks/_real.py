"""Images with real noise, each beside the mean of many shots of its scene, in [0, 1]."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage
from skimage.io import imread

from benchmarks._harness import DATA

CAMERAS = {"d800": "Nikon D800", "d600": "Nikon D600", "5dmark3": "Canon 5D Mark III"}
# The one that scripts/fit_noise.py sees.
FITTED = "Nikon D800"


def _read(path: Path) -> np.ndarray:
    image = tifffile.imread(path).squeeze() if path.suffix == ".tif" else imread(path)
    return image[..., :3] / np.float32(255) if image.ndim == 3 else image / np.float32(255)


def pairs(folder: str, prefix: str = "") -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each shot in a folder of noisy/, and its mean."""
    for path in sorted((DATA / "noisy" / folder).glob(f"{prefix}*_real.*")):
        yield _read(path), _read(path.with_name(path.name.replace("_real", "_mean")))


def clean_quarters() -> Iterator[np.ndarray]:
    """The top-left and the bottom-right quarter of each photograph without noise."""
    for image in map(_read, sorted((DATA / "clean").glob("*.png"))):
        rows, columns = (size // 2 for size in image.shape[:2])
        yield from (image[:rows, :columns], image[rows:, columns:])


def cameras() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """The camera's name, a shot and the mean."""
    for prefix, name in sorted(CAMERAS.items()):
        for noisy, truth in pairs("camera", prefix):
            yield name, noisy, truth


def stains() -> tuple[np.ndarray, np.ndarray]:
    """Mitochondria, actin and nuclei of one confocal field, channels first; and their means."""
    noisy, truth = np.swapaxes(list(pairs("confocal"))[::-1], 0, 1)
    return noisy, truth


def grain(
    shape: tuple[int, ...], width: float, level: float, rng: np.random.Generator
) -> np.ndarray:
    """White noise blurred by a Gaussian of this `width`, then brought to this `level`."""
    noise = ndimage.gaussian_filter(rng.standard_normal(shape), width, axes=(0, 1))
    return (level * noise / noise.std()).astype(np.float32)

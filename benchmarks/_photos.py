"""The two sets of photographs on which restoration is scored, and noise to add to them."""

from collections.abc import Callable, Iterable

import numpy as np
import skimage.data
from PIL import Image
from skimage.color import rgb2gray

from benchmarks._harness import IMAGES, SMALL_PHOTOS, photo, psnr

_COLOUR = ("astronaut", "chelsea", "coffee", "immunohistochemistry", "rocket")
_GREY = ("brick", "camera", "coins", "moon")


def _middle(name: str) -> np.ndarray:
    image = getattr(skimage.data, name)()
    top, left = ((n - 256) // 2 for n in image.shape[:2])
    return image[top : top + 256, left : left + 256].astype(np.float32) / 255


def standard() -> list[np.ndarray]:
    """The seven 256² test photographs."""
    return [photo(name) for name in SMALL_PHOTOS]


def colour() -> list[np.ndarray]:
    """The middle 256² of five of scikit-image's colour photographs."""
    return [_middle(name) for name in _COLOUR]


def bundled() -> list[np.ndarray]:
    """Those in grey, and four of its grey ones."""
    return [rgb2gray(image) for image in colour()] + [_middle(name) for name in _GREY]


def with_grain(images: Iterable[np.ndarray], sigma: float | np.ndarray) -> list[np.ndarray]:
    rng = np.random.default_rng(0)
    return [(x + sigma * rng.standard_normal(x.shape)).astype(np.float32) for x in images]


def with_impulses(images: Iterable[np.ndarray], share: float, extreme: bool) -> list[np.ndarray]:
    rng, spoilt = np.random.default_rng(1), []
    for image in images:
        wrong = rng.random(image.shape, np.float32)
        wrong = wrong.round() if extreme else wrong
        spoilt.append(np.where(rng.random(image.shape) < share, wrong, image))
    return spoilt


def with_photons(images: Iterable[np.ndarray], peak: float) -> list[np.ndarray]:
    rng = np.random.default_rng(2)
    return [(rng.poisson(peak * x.clip(0)) / peak).astype(np.float32) for x in images]


def score(
    restore: Callable[[np.ndarray], np.ndarray], spoilt: list[np.ndarray], truths: list[np.ndarray]
) -> float:
    """The mean PSNR."""
    return float(np.mean([psnr(restore(x), t) for x, t in zip(spoilt, truths, strict=True)]))


def save_picture(name: str, rows: list[list[np.ndarray]]) -> None:
    """Lay images in [0, 1] out on a grid, for the docs."""
    margins = [(2, 2), (2, 2), (0, 0)][: rows[0][0].ndim]
    grid = np.vstack([np.hstack([np.pad(x, margins, constant_values=1) for x in r]) for r in rows])
    Image.fromarray((255 * grid.clip(0, 1)).round().astype(np.uint8)).save(
        IMAGES / name, quality=85
    )

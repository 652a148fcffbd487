"""Random patterns of damage: where pixels are lost, and how far samples stray."""

import math

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Mask, Shape


def scratches(shape: Shape, share: float, rng: np.random.Generator) -> Mask:
    """Curved strokes, 3 to 7 pixels wide, that cover about `share` of the pixels."""
    missing = np.zeros(shape, bool)
    wanted, covered = share * missing.size, 0
    while covered < wanted:
        radius = int(rng.integers(1, 4))
        length = min(int(rng.integers(30, 200)), math.ceil((wanted - covered) / (2 * radius + 1)))
        heading = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.04, length))
        path = np.cumsum([np.sin(heading), np.cos(heading)], axis=1)
        path += (rng.uniform(0, shape) - path[:, length // 2])[:, None]
        covered += _paint(missing, np.floor(path).astype(int), radius)
    return missing


def blobs(shape: Shape, share: float, rng: np.random.Generator) -> Mask:
    """Discs, 7 to 21 pixels across, that cover about `share` of the pixels."""
    missing = np.zeros(shape, bool)
    wanted, covered = share * missing.size, 0
    while covered < wanted:
        radius = min(int(rng.integers(3, 11)), math.isqrt(int(wanted - covered) // 3))
        covered += _paint(missing, rng.integers(0, shape)[:, None], radius)
    return missing


def lost_pixels(shape: Shape, share: float, rng: np.random.Generator) -> Mask:
    """Each pixel is lost with probability `share`."""
    return rng.random(shape) < share


def _paint(mask: Mask, centres: Array, radius: int) -> int:
    """Set a disc round each of the (2, N) `centres`, and count the pixels newly set."""
    brush = np.indices((2 * radius + 1,) * 2).reshape(2, -1) - radius
    brush = brush[:, np.hypot(*brush) <= radius + 0.4]
    pixels = (centres[:, :, None] + brush[:, None]).reshape(2, -1)
    inside = ((pixels >= 0) & (pixels < np.array(mask.shape)[:, None])).all(axis=0)
    indices = np.unique(np.ravel_multi_index(tuple(pixels[:, inside]), mask.shape))
    new = np.count_nonzero(~mask.flat[indices])
    mask.flat[indices] = True
    return int(new)


def displacement_field(shape: Shape, rms: float, rng: np.random.Generator) -> Array:
    """Smooth random offsets (2, rows, columns) of `rms` pixels, as a vibrating sensor gives."""
    field = ndimage.gaussian_filter(rng.normal(size=(2, *shape)), (0, 4, 4))
    return (field * rms / np.sqrt(np.mean(field**2))).astype(np.float32)

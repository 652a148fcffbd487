"""Simulated scans: grain, then specks, hairs and scratches that hide the picture."""

import numpy as np
from scipy import ndimage


def dirt(shape, rng):
    """The opacity of the dirt at each pixel, drawn twice as large for soft edges."""
    size = 2 * np.array(shape)
    opacity, scale = np.zeros(size), np.prod(shape) / 512**2
    for kind, count in ("speck", 40 * scale), ("hair", 4 * scale), ("scratch", 2 * scale):
        for _ in range(max(round(count), 1)):
            length, bend, widths = {
                "speck": (rng.integers(1, 8), 0.8, (2, 6)),
                "hair": (rng.integers(60, 200), 0.08, (1, 3)),
                "scratch": (rng.integers(300, 900), 0.002, (1, 4)),
            }[kind]
            heading = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, bend, length))
            path = np.cumsum([np.sin(heading), np.cos(heading)], axis=1)
            path += (rng.uniform(0, size) - path[:, length // 2])[:, None]
            radius, strength = rng.uniform(*widths), rng.uniform(0.7, 1)
            offsets = np.mgrid[-6:7, -6:7].reshape(2, -1)
            offsets = offsets[:, np.hypot(*offsets) <= radius]
            points = (path.astype(int)[:, :, None] + offsets[:, None]).reshape(2, -1)
            rows, columns = points[:, ((points >= 0) & (points < size[:, None])).all(axis=0)]
            opacity[rows, columns] = np.maximum(opacity[rows, columns], strength)
    return ndimage.gaussian_filter(opacity, 1.0)[::2, ::2]


def scan(photo, shade, seed, grain=4.0):
    """A photograph in 0 to 255 with grain; the same with dirt; and the dirt's opacity."""
    rng = np.random.default_rng(seed)
    noise = ndimage.gaussian_filter(rng.normal(size=photo.shape), 0.6, axes=(0, 1))
    clean = np.clip(photo + grain * noise / noise.std(), 0, 255)
    opacity = dirt(photo.shape[:2], rng)
    cover = opacity.reshape(opacity.shape + (1,) * (photo.ndim - 2))
    return clean, clean + cover * ({"light": 250, "dark": 5}[shade] - clean), opacity

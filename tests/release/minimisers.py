"""Calls whose result the manual specifies exactly, and the script that records a release's answers.

Each minimises a stated objective with every parameter given, or draws seeded damage. To record:

    PYTHONPATH=RELEASE/src python -m tests.release.minimisers
"""

from pathlib import Path

import numpy as np
from scipy import ndimage

import napari_proximal as px

RECORD = Path(__file__).with_name("minimisers.npz")
TV = {"prior": "tv", "tol": 1e-7, "max_iter": 20_000}
WHITE = TV | {"noise": "gaussian", "weight": 7}
# name: tool, inputs (a value that names no stored array is passed as it is), options
CALLS = {
    "tv": ("denoise", ["noisy"], WHITE),
    "tv-colour": ("denoise", ["colour"], WHITE | {"channel_axis": -1}),
    "tv-bounded": ("denoise", ["noisy"], WHITE | {"lower": 70, "upper": 170}),
    "tv-volume": ("denoise", ["volume"], WHITE | {"spacing": (2, 1, 1)}),
    "tv-ball": (
        "denoise",
        ["noisy"],
        TV | {"noise": "gaussian", "constrained": True, "radius": 420},
    ),
    "tv-poisson": (
        "denoise",
        ["counts"],
        TV | {"noise": "poisson", "gain": 4, "offset": 0, "weight": 0.15},
    ),
    "tv-impulse": ("denoise", ["peppered"], TV | {"noise": "impulse", "weight": 0.54}),
    "wavelet": ("denoise", ["noisy"], WHITE | {"prior": "wavelet", "wavelet": "db4", "levels": 2}),
    "deblur": ("deblur", ["blurred", "psf"], WHITE | {"weight": 0.4, "boundary": "reflect"}),
    "inpaint": ("inpaint", ["noisy", "holes"], TV | {"sigma": 10, "weight": 7}),
    "zoom": ("zoom", ["small", 2], TV | {"sigma": 3, "weight": 1, "boundary": "reflect"}),
    "degrade-blur": ("degrade", ["clean"], {"damage": "blur", "psf": "gaussian:1.5", "sigma": 2}),
    "degrade-poisson": ("degrade", ["clean"], {"noise": "poisson", "gain": 3}),
    "degrade-impulse": ("degrade", ["clean"], {"noise": "impulse", "density": 0.4}),
}


def call(name, arrays):
    tool, inputs, options = CALLS[name]
    return getattr(px, tool)(*(arrays.get(one, one) for one in inputs), **options).image


def scene(rng, shape):
    """Blocks on a slope, with a patch of stripes."""
    rows, columns = np.indices(shape)
    image = 70 + 40 * columns / shape[1] + 8 * ndimage.gaussian_filter(rng.normal(size=shape), 1)
    for _ in range(image.size // 300):
        (top, left), (height, width) = rng.integers(0, shape), rng.integers(5, 16, 2)
        image[top : top + height, left : left + width] += rng.uniform(-25, 60)
    return image + 20 * np.sin(rows + columns / 2) * (rows > 0.7 * shape[0]) * (columns < 20)


def draw_inputs():
    rng = np.random.default_rng(0)
    clean = scene(rng, (44, 52))
    noise = rng.normal(size=clean.shape)
    psf = np.array([[0, 1, 2, 0, 0], [1, 4, 6, 2, 0], [0, 2, 5, 3, 1]]) / 27
    holes = ndimage.binary_dilation(rng.random(clean.shape) < 0.01, iterations=2)
    volume = ndimage.gaussian_filter(np.stack([clean[k : k + 20, :24] for k in range(8)]), 0.8)
    return {
        "holes": holes,
        "clean": clean,
        "small": clean.reshape(22, 2, 26, 2).mean((1, 3)),
        "noisy": clean + 10 * noise,
        "colour": clean[:32, :36, None] * [1, 0.8, 0.5] + rng.normal(0, 8, (32, 36, 3)),
        "counts": 4 * rng.poisson(clean / 4),
        "peppered": np.where(rng.random(clean.shape) < 0.2, 255 * (noise > 0), clean),
        "blurred": ndimage.convolve(clean, psf) + 2 * rng.normal(size=clean.shape),
        "psf": psf,
        "volume": rng.poisson(volume),
    }


if __name__ == "__main__":
    drawn = draw_inputs()
    results = {f"result {name}": call(name, drawn).astype("f4") for name in CALLS}
    np.savez_compressed(RECORD, **drawn, **results)

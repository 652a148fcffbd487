"""What a frame gains from its neighbours."""

from time import process_time

import numpy as np
from scipy import ndimage
from skimage.restoration import denoise_nl_means

import napari_proximal as px
from benchmarks import _photos as photos
from benchmarks._harness import table

SIGMA, FRAMES = 20 / 255, 8
MOTIONS = {
    "Still": lambda scene, k: scene,
    "Drifting 2.5 px": lambda scene, k: ndimage.shift(scene, (1.5 * k, 2 * k)),
    "Turning 1.5°": lambda scene, k: ndimage.rotate(scene, 1.5 * k, reshape=False),
}
METHODS = {
    "Default": lambda frames: px.denoise(frames).image,
    "Frame by frame": lambda frames: np.array([px.denoise(frame).image for frame in frames]),
    "`tv` in 3D": lambda frames: px.denoise(frames, prior="tv").image,
    "scikit-image's 3D non-local means": lambda frames: denoise_nl_means(
        frames, 5, 4, 0.6 * SIGMA, sigma=SIGMA
    ),
}


def run() -> str:
    films = [
        [
            np.array([move(x, k)[80:176, 80:176] for k in range(FRAMES)])
            for x in photos.bundled()[:5]
        ]
        for move in MOTIONS.values()
    ]
    rows = []
    for name, method in METHODS.items():
        method(photos.with_grain(films[0], SIGMA)[0])  # Compiling is not counted.
        began = process_time()
        scores = [photos.score(method, photos.with_grain(one, SIGMA), one) for one in films]
        rows.append([name, *(f"{score:.2f}" for score in scores), f"{process_time() - began:.1f}"])
    return f"""## Time-lapses

Mean PSNR (dB) on {FRAMES} frames of 96² from five scikit-image photographs (not in the fit),
with simulated motion and white noise of 20/255.

{table(["Method", *MOTIONS, "CPU seconds"], rows)}"""

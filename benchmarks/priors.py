"""What each frame is worth as a prior, with and without fitting."""

import numpy as np
from PIL import Image

import napari_proximal as px
from benchmarks._harness import IMAGES, SMALL_PHOTOS, photo, psnr, table
from napari_proximal.operators import frame_names, make_frame

SIGMA = 25 / 255
VARIANTS = {"Analysis": {}, "Synthesis": {"form": "synthesis"}, "Analysis, fitted": {"fit": True}}


def mean_psnr(**options: object) -> str:
    scores = []
    for truth in map(photo, SMALL_PHOTOS):
        noisy = truth + SIGMA * np.random.default_rng(0).standard_normal(truth.shape, np.float32)
        result = px.denoise(noisy, **options)
        if not result.converged:
            raise RuntimeError(f"With {options}: {result.history}")
        scores.append(psnr(result.image, truth))
    return f"{np.mean(scores):.2f}"


def draw_atoms() -> None:
    """A column for each frame: one atom from each of three subbands."""
    columns = []
    for name in frame_names():
        frame = make_frame(name, (1, 96, 96))
        details = [band for band in frame.subbands if not band.lowpass]
        tiles = []
        for band in (details[k] for k in (0, len(details) // 4, len(details) // 2 + 1)):
            c = np.zeros(frame.output_shape)
            plane = band.of(c).reshape(-1, *band.shape[-2:])[0]
            # A curvelet subband covers the image and its mirror image.
            plane[len(plane) // (4 if name == "curvelet" else 2), plane.shape[1] // 2] = 1
            atom = frame.adjoint(c)[0, 28:76, 28:76]
            tiles.append(np.pad(0.5 + atom / (2 * np.abs(atom).max()), 1, constant_values=1))
        columns.append(np.vstack(tiles))
    picture = np.kron(np.hstack(columns), np.ones((2, 2)))
    Image.fromarray((255 * picture).astype(np.uint8)).save(IMAGES / "atoms.png", optimize=True)


def run() -> str:
    draw_atoms()
    rows = [["`tv`", mean_psnr(prior="tv"), "", ""]]
    for name in frame_names():
        rows.append(
            [f"`{name}`", *(mean_psnr(prior=name, **options) for options in VARIANTS.values())]
        )
    return f"""## Frames as priors

Mean PSNR (dB) of `denoise` on the seven 256² photographs with noise 25/255. The potential is
Laplace's; the noise level and the weight are estimated.

{table(["Prior", *VARIANTS], rows)}"""

"""Weiss (2008), figure 5.7: does a slightly smoothed total variation restore better?"""

import numpy as np

import napari_proximal as px
from benchmarks._harness import SMALL_PHOTOS, photo, psnr, table

SIGMAS = (0.02, 0.05, 0.1)
KNEES = (0, 0.0005, 0.002, 0.005, 0.01, 0.02, 0.05)


def quality(clean: np.ndarray, sigma: float, knee: float) -> float:
    noisy = px.degrade(clean, sigma=sigma).image
    smoothing = {"potential": "huber", "knee": knee} if knee else {}
    radius = sigma * clean.size**0.5
    result = px.denoise(noisy, noise="gaussian", prior="tv", radius=radius, tol=1e-4, **smoothing)
    return psnr(result.image, clean)


def run() -> str:
    rows = []
    for sigma in SIGMAS:
        scores = [[quality(photo(name), sigma, knee) for knee in KNEES] for name in SMALL_PHOTOS]
        plain, *others = np.mean(scores, axis=0)
        gains = [f"{value - plain:+.3f}" for value in others]
        rows.append([sigma, f"{plain:.2f}", *gains])
    return f"""## Weiss: Huber's smoothing of total variation

Figure 5.7 of the thesis denoises Lena under a constraint on the residual, and finds the best
quality near μ = 0.002 at every noise level. Here μ is `knee`, and the radius, which the thesis
does not give, is the norm of the noise. Figures are the mean PSNR of seven 256² photographs in
[0, 1], and gains over it, in dB.

{table(["Noise", "Plain TV", *(f"μ = {knee}" for knee in KNEES[1:])], rows)}

We confirm that μ up to 0.005 costs under 0.1 dB at every noise level, but not the published gain:
plain TV is best here. The photographs differ, and the radius may."""

"""Removing simulated speckle, beside non-local means on the logarithm."""

import numpy as np
from scipy import ndimage, special
from skimage.restoration import denoise_nl_means

import napari_proximal as px
from benchmarks._harness import SMALL_PHOTOS, photo, psnr, table

# The looks, and the width in pixels of the blur on each complex field.
CASES = {"4 looks": (4, 0), "1 look": (1, 0), "4 looks, correlated": (4, 0.7)}


def scores(clean: np.ndarray, looks: int, width: float) -> list[float]:
    fields = np.random.default_rng(0).standard_normal((2 * looks, *clean.shape), np.float32)
    power = np.mean(ndimage.gaussian_filter(fields, (0, width, width)) ** 2, axis=0)
    noisy, level = clean * power / power.mean(), special.polygamma(1, looks) ** 0.5
    logs = np.log(noisy) - special.digamma(looks) + np.log(looks)
    peers = [np.exp(denoise_nl_means(logs, 5, 6, h * level, sigma=level)) for h in (0.4, 0.6, 0.8)]
    result = px.denoise(noisy)
    ours, bias = psnr(result.image, clean), 100 * abs(result.image.mean() / clean.mean() - 1)
    peer = max(psnr(image, clean) for image in peers)
    return [psnr(noisy, clean), peer, ours, bias, result.settings["looks"] or np.nan]


def run() -> str:
    rows = []
    for name, case in CASES.items():
        each = np.array([scores(photo(p) + 0.02, *case) for p in SMALL_PHOTOS])
        *means, looks = (f"{mean:.2f}" for mean in np.nanmean(each, axis=0))
        rows.append([name, *means, f"{looks}, in {np.isfinite(each[:, -1]).sum()} of {len(each)}"])
    header = [
        "Speckle",
        "Input",
        "Non-local means",
        "Default",
        "Error of the mean, %",
        "Looks found",
    ]
    return f"""## Speckle

Mean PSNR (dB) on the seven 256² photographs as intensities; `denoise` is told nothing. The peer
works on the logarithm, with the true level and bias, at the best of three strengths. Where no looks
are found, the noise was taken for another kind.

{table(header, rows)}"""

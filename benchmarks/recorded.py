"""The defaults on every recorded source: a row each, with its worst image."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import ndimage

import napari_proximal as px
from benchmarks import _real as real
from benchmarks import blind_deblurring
from benchmarks._harness import psnr, table

# The folder in noisy/, its name here, and whether its references were scaled on their own.
NOISY = (
    ("phone", "Smartphones", False),
    ("camera", "Cameras at high ISO", False),
    ("widefield", "Widefield frames", True),
    ("short-exposure", "Short exposures", True),
    ("confocal", "Confocal frames", False),
)
WIDTHS = 0.7, 1, 1.4, 2, 2.8, 4


def default(tool: Callable[..., px.Restoration], image: np.ndarray) -> np.ndarray:
    return tool(image, channel_axis=-1 if image.ndim == 3 else None).image


def score(image: np.ndarray, truth: np.ndarray, is_scaled: bool) -> float:
    if is_scaled:
        image = np.polyval(np.polyfit(image.ravel().astype(float), truth.ravel(), 1), image)
    return psnr(image, truth)


def noisy_rows() -> Iterator[list[str]]:
    for folder, name, is_scaled in NOISY:
        found = []
        for noisy, truth in real.pairs(folder):
            result = default(px.denoise, noisy)
            filters = (ndimage.gaussian_filter(noisy, width, axes=(0, 1)) for width in WIDTHS)
            peer = max(score(image, truth, is_scaled) for image in filters)
            before, after = (score(image, truth, is_scaled) for image in (noisy, result))
            found.append([before, peer, after, result.mean(dtype=float) / noisy.mean(dtype=float)])
        before, peer, after, light = np.transpose(found)
        means = (f"{x.mean():.2f}" for x in (before, peer, after))
        worst = f"{min(after - peer):+.2f}", f"{max(abs(light - 1)):.1%}"
        yield [f"{name} ({len(found)})", *means, *worst]


def clean_row(tool: Callable[..., px.Restoration]) -> list[object]:
    scores = np.array([psnr(default(tool, x) + 1e-7, x) for x in real.clean_quarters()])
    figures = f"{np.median(scores):.1f}", f"{scores.min():.1f}"
    return [f"`{tool.__name__}`", *figures, f"{np.count_nonzero(scores < 36)} of {len(scores)}"]


def run() -> str:
    header = ["Source", "Input", "Gaussian filter", "`denoise`", "Worst lead", "Light, at worst"]
    return f"""## Recorded sources

Mean PSNR (dB) against the mean of many shots, with nothing given but `channel_axis`. The Gaussian
filter has the best of six widths for each image's truth; the worst lead is one image's over it.
Widefield frames and short exposures are scored after a fitted gain and offset. Light is the change
in the mean. These images were in view while the methods were designed.

{table(header, noisy_rows())}

Shakes, at the best shift to a quarter pixel, 15 pixels from the frame; in colour 40, after a fitted
gain. The simulated shake has noise of 1.5 levels.

{blind_deblurring.recorded()}

Quarters of clean photographs should come back as they are. PSNR (dB) against the input:

{table(["Tool", "Median", "Worst", "Under 36"], map(clean_row, (px.denoise, px.deblur)))}"""

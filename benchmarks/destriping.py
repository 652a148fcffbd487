"""Destripe beside a notch that is tuned on the truth."""

from time import process_time

import numpy as np
from skimage import data

import napari_proximal as px
from benchmarks._harness import photo, psnr, table
from benchmarks._stripes import HELD_OUT, STRIPES, best_notch, striped


def run() -> str:
    truths, rows = [photo(name) for name in HELD_OUT], []
    for kind in STRIPES:
        scores = []
        for seed, truth in enumerate(truths, 100):
            image = striped(truth, kind, seed)
            results = image, best_notch(image, truth), px.destripe(image).image
            scores.append([psnr(result, truth) for result in results])
        wins = sum(ours >= notch for _, notch, ours in scores)
        rows.append([kind, *(f"{x:.1f}" for x in np.mean(scores, axis=0)), f"{wins} of 5"])
    drawn = data.brick(), data.checkerboard(), data.page(), data.text()
    plain = [*(255 * truth for truth in truths), *drawn]
    change = max(np.abs(px.destripe(image).image - image).max() for image in plain)
    large = striped(np.tile(photo("boat"), (2, 2)), "Partial, fading in and out", 0)
    began = process_time()
    px.destripe(large)
    spent = process_time() - began
    return f"""## Destriping

Mean PSNR in dB on five photographs that the fit never saw, with nothing given. The peer is a
Fourier notch that is told the angle, with width, inner radius and depth tuned on each truth.

{table(["Simulated stripes", "Input", "Best notch", "`destripe`", "Ahead on"], rows)}

Without stripes, no pixel of these, a wall, a checkerboard or two pages moves by over
{change:.1f} grey levels. A megapixel takes {spent:.1f} CPU seconds."""

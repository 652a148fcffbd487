"""How much the estimated weight loses against the best one."""

import numpy as np

import napari_proximal as px
from benchmarks import _photos as photos
from benchmarks._harness import photo, psnr, table

LEVELS = (2, 5, 10, 25, 50)
STEP = 1.12


def loss(noisy: np.ndarray, truth: np.ndarray, prior: str) -> float:
    """Walk from the estimate, in each direction, for as long as the PSNR rises."""
    first = px.denoise(noisy, prior=prior)
    estimated = best = psnr(first.image, truth)
    for step in (STEP, 1 / STEP):
        weight = first.settings["weight"]
        while True:
            weight *= step
            score = psnr(px.denoise(noisy, **first.settings | {"weight": weight}).image, truth)
            if score <= best:
                break
            best = score
    return best - estimated


def run() -> str:
    sets = {
        "seven photographs": photos.standard(),
        "scikit-image's": photos.bundled(),
        "Barbara and Boat": [photo("barbara"), photo("boat")],
    }
    rows = []
    for prior in ("auto", "tv"):
        for name, truths in sets.items():
            row = [f"`{prior}`, {name}"]
            for level in LEVELS:
                pairs = zip(photos.with_grain(truths, level / 255), truths, strict=True)
                losses = [loss(noisy, truth, prior) for noisy, truth in pairs]
                row.append(f"{np.mean(losses):.2f} ({max(losses):.2f})")
            rows.append(row)
    return f"""## The estimated weight

What `denoise` loses (dB of PSNR) with the noise and the weight estimated, against the best weight
for each photograph, searched in steps of {STEP - 1:.0%}. Each cell is the mean over the set, and in
brackets the worst photograph. The rules were fitted on these photographs, among others.

{table(["Prior and set", *(f"σ = {level}/255" for level in LEVELS)], rows)}

Barbara and Boat have grain of their own, which counts as signal here but which `denoise` removes.
A wall of bricks repeats itself so well that `auto` gains from a third more weight."""

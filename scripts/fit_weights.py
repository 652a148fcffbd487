"""Fit the rules for the weight, and score them on images that the fit never saw.

    python -m scripts.fit_weights [RULE...]

Each case is restored at five weights around the estimate, and a parabola through the best three
gives its best weight and what a miss costs. The constants that lose least are fitted on every other
image. The loss on the rest is printed for them and for those in the source, which are worth
replacing only if the new ones lose clearly less.
"""

import sys
from collections.abc import Iterator
from itertools import cycle
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from scipy import ndimage, optimize

from benchmarks import _photos as photos
from benchmarks._harness import psnr
from napari_proximal._catalog import find_tool
from napari_proximal.restoration._weight import RULES
from napari_proximal.restoration.priors._sparsity import _FACTORS

SIDE = 96
STEPS = 0.25 * np.arange(-2, 3)
# For each rule: the table that holds it, and the options of the calls that use it.
USES: dict[str, tuple[dict[str, Any], list[dict[str, Any]]]] = {
    "bm3d, blurred": (RULES, [{}]),
    "tv": (RULES, [{"prior": "tv"}]),
    "tv, blurred": (RULES, [{"prior": "tv"}]),
    "impulses": (RULES, [{"prior": "tv", "noise": "impulse"}]),
    "impulses, blurred": (RULES, [{"prior": "tv", "noise": "impulse"}]),
    **{
        frame: (_FACTORS, [{"prior": frame, "form": form} for form in ("analysis", "synthesis")])
        for frame in _FACTORS
    },
}


class Case(NamedTuple):
    """A call without its weight; it loses `curvature` × (log weight − `best`)² dB."""

    tool: Any
    inputs: tuple[Any, ...]
    settings: dict[str, Any]
    best: float
    curvature: float

    def miss(self) -> float:
        weight = self.tool.estimated(*self.inputs, **self.settings)["weight"]
        return float(np.sqrt(self.curvature) * (np.log(max(weight, 1e-9)) - self.best))


def cases(rule: str, truths: list[np.ndarray]) -> Iterator[Case]:
    rng, is_blurred = np.random.default_rng(0), "blurred" in rule
    tool = find_tool("deblur" if is_blurred else "denoise")
    levels = cycle((1, 3, 8) if is_blurred else (2, 5, 10, 25, 50))
    calls, widths = cycle(USES[rule][1]), cycle((1.0, 2.0))
    for truth in (truth for truth in truths for _ in range(2)):
        options, width = {"noise": "gaussian", "correlated": False} | next(calls), next(widths)
        image = ndimage.gaussian_filter(truth, width * is_blurred)
        image = image + rng.normal(0, next(levels) / 255, truth.shape).astype(np.float32)
        if options["noise"] == "impulse":
            (image,) = photos.with_impulses([image], rng.uniform(0.05, 0.4), rng.random() < 0.5)
        inputs = (image, f"gaussian:{width}")[: 1 + is_blurred]
        settings = tool.estimated(*inputs, **options)
        tried = np.log(settings["weight"]) + STEPS
        results = (tool.function(*inputs, **settings | {"weight": w}) for w in np.exp(tried))
        scores = np.array([psnr(result.image, truth) for result in results])
        near = np.arange(-1, 2) + np.clip(scores.argmax(), 1, len(STEPS) - 2)
        square, slope, _ = np.polyfit(tried[near], scores[near], 2)
        best = -slope / (2 * square) if square < 0 else tried[scores.argmax()]
        best = float(np.clip(best, tried[0] - 0.25, tried[-1] + 0.25))
        yield Case(tool, inputs, settings | {"weight": None}, best, max(-square, 0.1))


def fit(rule: str) -> None:
    table, middle = USES[rule][0], slice(128 - SIDE // 2, 128 + SIDE // 2)
    truths = [image[middle, middle] for image in photos.standard() + photos.bundled()]
    seen, unseen = (list(cases(rule, truths[first::2])) for first in (0, 1))
    held = np.array(table[rule])

    def misses(change: np.ndarray, chosen: list[Case]) -> np.ndarray:
        with patch.dict(table, {rule: tuple((held * np.exp(change)).tolist())}):
            return np.array([case.miss() for case in chosen])

    # The second part holds in place a constant of which these cases say nothing.
    change = optimize.least_squares(
        lambda x: np.append(misses(x, seen), 0.1 * x), np.ones_like(held) / 100, diff_step=0.1
    ).x
    for label, x in (("in the source", 0 * change), ("fitted", change)):
        losses = (np.mean(misses(x, chosen) ** 2) for chosen in (seen, unseen))
        scores = "loses {:.2f} dB, and {:.2f} held out".format(*losses)
        print(f"{rule}, {label}: {(held * np.exp(x)).round(2)} {scores}", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or USES:
        fit(name)

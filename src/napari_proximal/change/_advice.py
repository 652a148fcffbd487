"""Advice for a map that is empty, or nearly full."""

import math
from typing import Any, NamedTuple

import numpy as np

from napari_proximal._core import Array
from napari_proximal.change.review import label_pieces

_FULL, _AROUND = 0.8, 256
_USUAL = 0.34  # Just above the score of evidence at its usual level.


class Advice(NamedTuple):
    """Why, in plain words, and the threshold to try if one would help."""

    text: str
    threshold: float | None


def on_empty_map(
    score: Any, overview: Array, step: int, threshold: float, min_area: int, marks: Array | None
) -> Advice:
    """`overview` is every `step`-th pixel of `score`, and NaN where that is marked."""
    if np.isnan(overview).all():
        return Advice("No change was found: all the ground is marked unchanged.", None)
    peak = np.unravel_index(np.nanargmax(overview), overview.shape)
    box = tuple(slice(max(k * step - _AROUND, 0), k * step + _AROUND) for k in peak)
    near, marked = np.asarray(score[box]), None if marks is None else marks[box]
    low, high = -1, math.ceil(1000 * threshold)
    while high - low > 1:  # The highest threshold that leaves a region there.
        middle = (low + high) // 2
        areas = np.bincount(label_pieces(near, middle / 1000, marked)[0].ravel())[1:]
        low, high = (middle, high) if areas.max(initial=0) >= max(min_area, 1) else (low, middle)
    best = float(np.nanmax(near))
    if best < _USUAL and marks is None:
        return Advice("No change was found: the dates agree to within their noise.", None)
    why = f"no score is above the threshold of {threshold:g}"
    if best > threshold:
        why = f"nothing above the threshold has the least area of {min_area} pixels"
    if low < 0:
        return Advice(f"No change was found: {why}. Try a smaller least area.", None)
    remedy = f"A threshold of {low / 1000:g} would show the likeliest one"
    return Advice(f"No change was found: {why}. {remedy}.", low / 1000)


def on_full_map(overview: Array, threshold: float) -> Advice | None:
    scores = overview[~np.isnan(overview)]
    if not scores.size or (share := np.mean(scores > threshold)) < _FULL:
        return None
    higher = math.ceil(1000 * np.quantile(scores, 0.8)) / 1000
    why = (
        f"{share:.0%} of the ground is above the threshold of {threshold:g}, so the map says little"
    )
    if not threshold < higher < scores.max():
        return Advice(f"{why}. Mark some unchanged ground.", None)
    remedy = f"A threshold of {higher:g} would keep the strongest fifth at most"
    return Advice(f"{why}. {remedy}; or mark some unchanged ground.", higher)

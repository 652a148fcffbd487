"""Scoring a change map against the truth."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_proximal._core import Array, Mask, real_array, size_text

_CURVE_POINTS = 1000


@dataclass(frozen=True)
class Evaluation:
    """The ROC curve of a score, and the precision, recall and F1 of a mask."""

    false_rate: Array = field(repr=False)
    true_rate: Array = field(repr=False)
    auc: float
    true_rate_at_5: float
    f1: float
    precision: float
    recall: float


def evaluate(changes: Any, truth: Any, where: Any = None) -> Evaluation:
    """Compare `Changes` with `truth`, which is nonzero where the ground changed.

    Pixels are scored if they were compared, are not marked, have a truth that is not NaN or
    masked, and lie in `where`.
    """
    labels = real_array(truth, "truth")
    scored = changes.valid.copy()
    for name, array in (("truth", labels), ("area to score", where)):
        if array is not None and np.shape(array) != scored.shape:
            raise ValueError(
                f"The {name} ({size_text(np.shape(array))}) must have the size of the first date "
                f"({size_text(scored.shape)})."
            )
    scored &= ~np.ma.getmaskarray(labels) & ~np.isnan(np.ma.getdata(labels))
    if where is not None:
        scored &= np.asarray(where) != 0
    if changes.marks is not None:
        scored &= changes.marks == 0
    codes = np.ma.getdata(labels)[scored].astype(np.float32)
    if (codes < 0).any() or ((codes == 1).any() and (codes == 255).any()):
        raise ValueError(
            f"The truth has codes from {codes.min():g} to {codes.max():g}, which cannot all be "
            "changes. Make it 0 where unchanged, and NaN or masked where it has no label."
        )
    changed = codes != 0
    return evaluate_pixels(changes.score[scored], changes.mask[scored], changed)


def evaluate_pixels(score: Array, mask: Mask, changed: Mask) -> Evaluation:
    """As `evaluate`, for flat arrays of the scored pixels."""
    if changed.all() or not changed.any():
        lacking = "unchanged" if changed.any() else "changed"
        raise ValueError(f"The truth has no {lacking} pixel to score. It needs both kinds.")
    positives, negatives = np.sort(score[changed]), np.sort(score[~changed])
    levels = np.unique(score)[::-1]
    true_rate, false_rate = (
        np.r_[0, 1 - np.searchsorted(values, levels) / len(values)]
        for values in (positives, negatives)
    )
    # Even steps along the curve keep its steep start.
    shown = np.unique(np.searchsorted(false_rate + true_rate, np.linspace(0, 2, _CURVE_POINTS)))
    hits, found = np.count_nonzero(mask & changed), np.count_nonzero(mask)
    return Evaluation(
        false_rate=false_rate[shown],
        true_rate=true_rate[shown],
        auc=float(np.trapezoid(true_rate, false_rate)),
        true_rate_at_5=float(np.interp(0.05, false_rate, true_rate)),
        f1=float(2 * hits / (found + len(positives))),
        precision=float(hits / found) if found else 0.0,
        recall=float(hits / len(positives)),
    )

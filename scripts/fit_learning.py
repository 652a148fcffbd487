"""Fit the rules that weigh the learner's candidates, and the odds by which `questions` ranks.

Run `python -m scripts.fit_learning`, and paste what it prints into `change/learning`. Simulated
operators mark the maps of the present rules, so run it again after a large change. The pairs are
turned, so that these are not the sessions of the benchmark.
"""

import warnings

import numpy as np
from scipy import ndimage
from sklearn.linear_model import LogisticRegression

import napari_proximal as px
from benchmarks._operator import answer_question
from benchmarks._pairs import Pair, detect, pairs
from benchmarks._rules import fit_rules, markings, turned
from napari_proximal.change.learning import _uncertainty


def near_misses(pair: Pair, automatic: px.Changes, verdicts: int = 12) -> np.ndarray:
    """The traits, the area and the truth of each near miss that comes up in a review."""
    changes, marks, rows = automatic, np.zeros(pair.truth.shape, np.uint8), []
    margins = _uncertainty.margin(automatic.score, automatic.threshold)
    for _ in range(verdicts):
        overview = _uncertainty.Overview.of(changes.score, changes.marks)
        for band in list(_uncertainty.candidates(overview, changes.threshold, margins))[1:]:
            shares = ndimage.mean(pair.truth, band.pieces, 1 + np.arange(len(band.areas)))
            rows.append(np.c_[band.traits, band.areas, shares > 0.5])
        answer_question(marks, changes, pair.truth)
        changes = changes.refine(marks)
    return np.vstack(rows)


def fit_odds(rows: np.ndarray) -> np.ndarray:
    """`_ODDS`. A piece counts by the root of its area."""
    weights = np.sqrt(rows[:, -2])
    model = LogisticRegression(C=100).fit(rows[:, :-2], rows[:, -1], weights / weights.mean())
    return np.r_[model.intercept_, model.coef_[0]].round(2)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("RULES =", fit_rules(markings()), flush=True)
    seen = [near_misses(pair, detect(pair)) for pair in map(turned, pairs("airchange"))]
    print("_ODDS =", fit_odds(np.vstack(seen)))

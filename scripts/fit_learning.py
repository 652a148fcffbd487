"""Fit the odds by which `questions` ranks near misses, and try the constants of the learner.

One different dab changes all later ones, so a single session says little of a constant. Here every
session gives each constant its low or its high value at random, and a regression tells their
effects apart (a two-level factorial design). Move a constant whose effect exceeds twice its error
on both families. The pairs are transposed, so that these are not the sessions of the benchmark.
Run `python -m scripts.fit_learning [SESSIONS A PAIR]`.
"""

import sys
import warnings
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
from scipy import ndimage
from sklearn.linear_model import LogisticRegression

import napari_proximal as px
from benchmarks._harness import table
from benchmarks._operator import add_dabs, answer_question, plain_dabs
from benchmarks._pairs import Pair, pairs
from napari_proximal.change import evaluate
from napari_proximal.change.learning import _classifier, _pseudo_labels, _uncertainty

CONSTANTS = [
    *(
        (_classifier, name)
        for name in ("_PRIOR", "_NEAR_MARK_LOGIT", "_PRIOR_SHIFT", "_ONE_DATE_WEIGHT")
    ),
    *(
        (_pseudo_labels, name)
        for name in ("_LIKE_ACCEPTED", "_LIKE_REJECTED", "_DISTANCE_RATIO", "_HARD_NEGATIVES")
    ),
    *((_pseudo_labels, name) for name in ("_UNCHANGED_WEIGHT", "_CHANGED_WEIGHT", "_RIM_WEIGHT")),
    *((_pseudo_labels, name) for name in ("_CHANGED_FROM", "_UNCHANGED_UP_TO")),
]
FACTORS = 0.9, 1.1

Case = tuple[Pair, px.Changes]


def cases(family: str) -> list[Case]:
    turned = [Pair(pair.name, *(x.swapaxes(0, 1) for x in pair[1:])) for pair in pairs(family)]
    return [(pair, px.detect_changes(*pair[1:3], channel_axis=-1)) for pair in turned]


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


def session(pair: Pair, automatic: px.Changes, seed: int) -> float:
    """The mean F1 over four rounds of the correcting operator and one of the plain operator."""
    changes, marks = automatic, np.zeros(pair.truth.shape, np.uint8)
    figures = [evaluate(automatic.refine(plain_dabs(pair.truth, 100 + seed)), pair.truth).f1]
    for _ in range(4):
        add_dabs(marks, changes.mask, pair.truth, changes.valid)
        changes = changes.refine(marks)
        figures.append(evaluate(changes, pair.truth).f1)
    return float(np.mean(figures))


def effects(group: list[Case], sessions: int) -> list[str]:
    """What each constant gains from its low to its high value, with the standard error."""
    highs = np.random.default_rng(0).integers(0, 2, (sessions * len(group), len(CONSTANTS)))
    figures = []
    for index, row in enumerate(highs):
        with ExitStack() as stack:
            for (module, name), high in zip(CONSTANTS, row, strict=True):
                value = getattr(module, name) * FACTORS[high]
                stack.enter_context(patch.object(module, name, value))
            figures.append(session(*group[index % len(group)], index))
    design = np.c_[highs, np.tile(np.eye(len(group)), (sessions, 1))]
    gains, (squares,), *_ = np.linalg.lstsq(design, figures)
    variance = squares / (len(design) - design.shape[1])
    errors = np.sqrt(variance * np.diag(np.linalg.inv(design.T @ design)))
    return [f"{gains[k]:+.3f} ± {errors[k]:.3f}" for k in range(len(CONSTANTS))]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    groups = {family: cases(family) for family in ("airchange", "levir")}
    seen = {pair.name: near_misses(pair, automatic) for pair, automatic in groups["airchange"]}
    for site in ("", "szada", "tiszadob"):
        rows = np.vstack([one for name, one in seen.items() if site in name])
        print(f"_ODDS on {site or 'both sites'}: {fit_odds(rows)}", flush=True)
    count = int(sys.argv[1]) if sys.argv[1:] else 30
    columns = [effects(group, count) for group in groups.values()]
    print(table(["F1", *groups], zip([name for _, name in CONSTANTS], *columns, strict=True)))

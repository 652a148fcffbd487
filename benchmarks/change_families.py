"""What scattered dabs make of the change map on seven kinds of ground, beside a plain forest."""

from unittest.mock import patch

import numpy as np

import napari_proximal as px
from benchmarks._harness import table
from benchmarks._operator import (
    CHANGED,
    scattered_dabs,
    sloppy_strokes,
    stroke_by_stroke,
    with_a_wrong_one,
)
from benchmarks._pairs import FAMILIES, Pair, detect, f1, pairs
from benchmarks._plain_forest import plain_features, plain_forest
from benchmarks._rules import fit_rules, markings
from napari_proximal.change.learning._weighing import RULES, Rules

_SEEDS = 0, 1


def _figures(pair: Pair, automatic: px.Changes, held_out: Rules) -> np.ndarray:
    """For each seed, the F1 of each column of the table."""
    features, rows = plain_features(pair.before, pair.after), []

    def taught(marks: np.ndarray) -> float:
        return f1(automatic.refine(marks).mask, pair._replace(labelled=marks == 0))

    for seed in _SEEDS:
        marks = scattered_dabs(pair.truth, seed)
        unmarked = pair._replace(labelled=marks == 0)
        with patch.dict(RULES, held_out):
            unseen = taught(marks)
        row = [f1(automatic.mask, unmarked), f1(plain_forest(features, marks), unmarked)]
        harder = (
            with_a_wrong_one(marks, seed),
            marks * (marks == CHANGED),
            sloppy_strokes(pair.truth, seed),
        )
        rows.append([*row, taught(marks), unseen, *map(taught, harder)])
    return np.array(rows)


def _by_stroke(pair: Pair, automatic: px.Changes, seed: int) -> list[float]:
    """The F1 of the whole map at first, and after each stroke."""
    maps = [automatic, *map(automatic.refine, stroke_by_stroke(pair.truth, seed))]
    return [f1(one.mask, pair) for one in maps]


def run() -> str:
    cases, figures, sessions = markings(), {}, []
    for family in FAMILIES:
        held_out = fit_rules([one for one in cases if one.family != family])
        found = [(pair, detect(pair)) for pair in pairs(family)]
        figures[family] = np.array([_figures(*one, held_out) for one in found])
        sessions += [_by_stroke(*one, seed) for seed, one in enumerate(found)]
    gains, (first, *_, last) = np.diff(sessions), np.mean(sessions, axis=0)
    means = {family: one.mean((0, 1)) for family, one in figures.items()}
    rows = [
        [family, *(f"{x:.2f}" for x in means[family]), f"{one[..., 2].mean(1).min():.2f}"]
        for family, one in figures.items()
    ]
    rows.append(["Mean", *(f"{x:.3f}" for x in np.mean(list(means.values()), 0)), ""])
    every = np.concatenate(list(figures.values()))
    worse = ", ".join(map(str, np.sum(every[..., 2] < every[..., 0] - 0.02, axis=0)))
    header = ["F1", "Unaided", "Plain forest", "20 dabs", "Held out", "One wrong", "Changed only"]
    return f"""## Change detection: seven kinds of ground

A simulated operator puts ten discs of radius 4 px in each class, at random, with two seeds.
Unmarked pixels are scored. The plain forest has 40 trees on both dates, their difference and their
deviations at four scales. **Held out**, the rules were fitted without that family, though designed
on all. **Sloppy** is three strokes a class that run 3 px over its edge.

{table([*header, "Sloppy", "Worst pair, 20 dabs"], rows)}

By seed, the dabs make {worse} of the {len(every)} pairs worse by over 0.02.
Six correct strokes, one at a time, take the mean pair from {first:.2f} to {last:.2f}. Of those
{gains.size} strokes, {np.sum(gains < -0.05)} lower F1 by over 0.05, the worst by
{-gains.min():.2f}.
"""

"""How well the change map learns from a simulated operator."""

import warnings

import numpy as np

import napari_proximal as px
from benchmarks._harness import table
from benchmarks._operator import CHANGED, UNCHANGED, add_dabs, add_verdict
from benchmarks._pairs import Pair, pairs
from napari_proximal.change import evaluate
from napari_proximal.simulation import town_pair

_TARGETS = {"airchange": "≥ 0.93, ≥ 0.77", "levir": "≥ 0.95, ≥ 0.87"}
_VIEWS = {"": np.s_[:], ", upside down": np.s_[::-1]}
_VERDICTS = (0, 1, 5, 10, 20)


def _scores(changes: px.Changes, truth: np.ndarray) -> tuple[float, float]:
    result = evaluate(changes, truth)
    return result.true_rate_at_5, result.f1


def _session(pair: Pair) -> dict[str, tuple[float, float]]:
    automatic = px.detect_changes(pair.before, pair.after, channel_axis=-1)
    figures = {"No dab": _scores(automatic, pair.truth)}
    for name, label in (("changed", CHANGED), ("unchanged", UNCHANGED)):
        marks, of_class = np.zeros(pair.truth.shape, np.uint8), pair.truth == (label == CHANGED)
        add_dabs(marks, automatic.mask, pair.truth, automatic.valid & of_class)
        figures[f"5, all {name}"] = _scores(automatic.refine(marks), pair.truth)
    changes, marks = automatic, np.zeros(pair.truth.shape, np.uint8)
    for dabs in range(5, 45, 5):
        add_dabs(marks, changes.mask, pair.truth, changes.valid)
        changes = changes.refine(marks)
        if dabs in (5, 10, 20, 40):
            figures[str(dabs)] = _scores(changes, pair.truth)
    return figures


def _verdicts(before: np.ndarray, after: np.ndarray, truth: np.ndarray) -> list[float]:
    changes, marks = px.detect_changes(before, after, channel_axis=-1), np.zeros(truth.shape, int)
    figures = []
    for count in range(_VERDICTS[-1] + 1):
        if count in _VERDICTS:
            figures.append(2 * np.sum(changes.mask & truth) / (changes.mask.sum() + truth.sum()))
        add_verdict(marks, changes, truth)
        changes = changes.refine(marks)
    return figures


def run() -> str:
    rows = []
    for family, target in _TARGETS.items():
        for name, view in _VIEWS.items():
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Nothing in the two dates matches")
                sessions = [_session(Pair("", *(x[view] for x in p[1:]))) for p in pairs(family)]
            means = {key: np.mean([one[key] for one in sessions], axis=0) for key in sessions[0]}
            cells = ("{:.3f}, {:.3f}".format(*mean) for mean in means.values())
            rows.append([family + name, *cells, "" if name else target])
    judged = {"airchange": [pair[1:4] for pair in pairs("airchange")], "town": [town_pair()]}
    by_verdicts = [
        [name, *(f"{f1:.2f}" for f1 in np.mean([_verdicts(*pair) for pair in group], axis=0))]
        for name, group in judged.items()
    ]
    return f"""## Change detection: learning from marks

A simulated operator paints eight rounds of five dabs, with `refine` after each round. A dab is a
disc of radius at most 6 px with the true label, at the deepest point (depth d) of the remaining
errors and inside the error. Others of its class in that round stay 3d + 12 px away, and the first
round has both classes. Only unmarked pixels are scored. Each cell is the true-positive rate at 5%
false alarms, then the F1 of `.mask`, as means over the pairs (7 AirChange, 5 LEVIR-CD), all options
at their defaults. These are also the pairs on which the defaults were chosen. One different dab
changes all later ones; the same pairs upside down show how much that matters.

{table(["Dabs", *means, "Target at 40"], rows)}

Another simulated operator only accepts or rejects the surest pending region, as most of its pixels
deserve. It never points out what the map missed, so it gains less. The F1 of the whole mask:

{table(["Verdicts", *_VERDICTS], by_verdicts)}
"""

"""How well the change map learns from a simulated operator."""

import warnings

import numpy as np

import napari_proximal as px
from benchmarks._harness import table
from benchmarks._operator import CHANGED, UNCHANGED, add_dabs, answer_question, plain_dabs
from benchmarks._pairs import Pair, best_f1, f1, pairs
from napari_proximal.change import evaluate

_VERDICTS = (0, 5, 10, 20)


def _scores(changes: px.Changes, truth: np.ndarray) -> tuple[float, float]:
    result = evaluate(changes, truth)
    return result.true_rate_at_5, result.f1


def _session(pair: Pair, automatic: px.Changes) -> dict[str, tuple[float, float]]:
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


def _plain(pair: Pair, automatic: px.Changes) -> list[float]:
    """F1, the best threshold's F1, and the true regions that read appeared, unsure, disappeared."""
    figures = []
    for seed in (1, 2):
        changes = automatic.refine(plain_dabs(pair.truth, seed))
        unmarked = pair._replace(labelled=changes.valid & (changes.marks == 0))
        ways = [
            r.direction
            for r in changes.regions
            if pair.truth[changes.labels == r.label].mean() > 0.5
        ]
        counts = map(ways.count, ("appeared", "unsure", "disappeared"))
        figures.append([f1(changes.mask, unmarked), best_f1(changes.score, unmarked), *counts])
    return np.mean(figures, axis=0)


def _verdicts(pair: Pair, changes: px.Changes) -> list[float]:
    figures, marks = [f1(changes.mask, pair)], np.zeros(pair.truth.shape, np.uint8)
    for count in range(1, _VERDICTS[-1] + 1):
        answer_question(marks, changes, pair.truth)
        changes = changes.refine(marks)
        if count in _VERDICTS:
            figures.append(f1(changes.mask, pair))
    return figures


def _transfer(levir: list[tuple[Pair, px.Changes]]) -> str:
    rows = []
    for taught, applied in ((0, 1), (1, 0), (1, 2), (2, 3), (3, 4)):
        (source, first), (target, second) = levir[taught], levir[applied]
        changes = second.apply(first.refine(plain_dabs(source.truth, 1)).lesson)
        result, is_named = evaluate(changes, target.truth), "unlike" in str(changes.warnings)
        names = (pair.name.removeprefix("levir-") for pair in (source, target))
        rows.append([*names, f"{result.auc:.3f}", f"{result.f1:.2f}", "yes" if is_named else "no"])
    return table(["Taught on", "Applied to", "AUC", "F1", "Warned as unlike"], rows)


def run() -> str:
    warnings.filterwarnings("ignore", "Nothing in the two dates matches")
    found = {
        family: [(p, px.detect_changes(p.before, p.after, channel_axis=-1)) for p in pairs(family)]
        for family in ("airchange", "levir", "sar")
    }
    plain = {name: np.mean([_plain(*one) for one in group], 0) for name, group in found.items()}
    plain_rows = [[name, f"{row[0]:.3f}", f"{row[1]:.3f}"] for name, row in plain.items()]
    right, unsure, wrong = plain["levir"][2:] / plain["levir"][2:].sum()
    rows = []
    for family in ("airchange", "levir"):
        sessions = [_session(*one) for one in found[family]]
        means = {key: np.mean([one[key] for one in sessions], axis=0) for key in sessions[0]}
        rows.append([family, *("{:.3f}, {:.3f}".format(*mean) for mean in means.values())])
    judged = np.mean([_verdicts(*one) for one in found["airchange"]], axis=0)
    return f"""## Change detection: learning from marks

Operators are simulated, and options are at their defaults. Figures are means over the pairs,
on unmarked pixels. The learner's constants were chosen on the AirChange and LEVIR-CD pairs.

The **plain operator** paints once: discs of radius 4 px at the deepest point of the ten largest
changes, and at ten random places over 8 px from any. Two seeds, not those used in choosing.

{table(["Pairs", "F1", "At the best threshold"], plain_rows)}

Of the new houses so found on LEVIR-CD, {right:.0%} read "appeared", {unsure:.0%} "unsure" and
{wrong:.0%} "disappeared". The same marks, applied to another crop; the first two are of one scene:

{_transfer(found["levir"])}

The **correcting operator** paints eight rounds of five dabs, with `refine` after each. A dab is a
disc of radius at most 6 px with the true label, at the deepest point (depth d) of the remaining
errors and inside the error. Others of its class in that round stay 3d + 12 px away, and the first
round has both classes. Each cell is the true-positive rate at 5% false alarms, then the F1 of
`.mask`. One different dab changes all later ones, so the early cells are noisy.

{table(["Dabs", *means], rows)}

The **judging operator** only accepts or rejects what `questions` asks, as most of its pixels
deserve. The F1 of the whole mask:

{table(["Verdicts", *_VERDICTS], [["airchange", *(f"{figure:.3f}" for figure in judged)]])}
"""

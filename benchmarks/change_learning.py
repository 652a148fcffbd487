"""How well the change map learns from a simulated operator."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

import napari_proximal as px
from benchmarks._harness import DETAILS, table
from benchmarks._operator import (
    CHANGED,
    UNCHANGED,
    add_dabs,
    answer_question,
    judge_surest,
    plain_dabs,
)
from benchmarks._pairs import SOURCES, Pair, detect, f1, pairs
from napari_proximal.change import evaluate
from napari_proximal.simulation import town_pair

_DABS = ("No dab", "5, all changed", "5, all unchanged", 5, 10, 20, 40)
_VERDICTS = (0, 1, 5, 10, 20)
_FLIPS = np.s_[:], np.s_[::-1], np.s_[:, ::-1], np.s_[::-1, ::-1]

Figures = Callable[[Pair, px.Changes], list]


def _measure(figures: Figures, pair: Pair) -> list:
    return figures(pair, detect(pair))


def _means(pool: ProcessPoolExecutor, figures: Figures, family: str, flips: int = 1) -> np.ndarray:
    """The mean figures of the pairs, for each of the first `flips` ways to mirror them."""
    town = Pair("town", *town_pair(), np.ones((512, 512), bool))
    group = [town] if family == "town" else list(pairs(family))
    cases = [Pair(p.name, *(x[flip] for x in p[1:])) for flip in _FLIPS[:flips] for p in group]
    found = np.array(list(pool.map(partial(_measure, figures), cases)))
    return found.reshape(flips, len(group), *found.shape[1:]).mean(1)


def _session(pair: Pair, automatic: px.Changes) -> list[tuple[float, float]]:
    """The true rate and the F1 at each of `_DABS`."""
    maps, known = [automatic], automatic.valid & pair.labelled
    for label in (CHANGED, UNCHANGED):
        marks, of_class = np.zeros(pair.truth.shape, np.uint8), pair.truth == (label == CHANGED)
        add_dabs(marks, automatic.mask, pair.truth, known & of_class)
        maps.append(automatic.refine(marks))
    changes, marks = automatic, np.zeros(pair.truth.shape, np.uint8)
    for dabs in range(5, 45, 5):
        add_dabs(marks, changes.mask, pair.truth, known)
        changes = changes.refine(marks)
        if dabs in _DABS:
            maps.append(changes)
    results = (evaluate(one, pair.truth, known) for one in maps)
    return [(result.true_rate_at_5, result.f1) for result in results]


def _plain(pair: Pair, automatic: px.Changes) -> list[float]:
    """F1, and the true regions that read appeared, unsure, disappeared."""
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
        figures.append([f1(changes.mask, unmarked), *counts])
    return np.mean(figures, axis=0)


def _verdicts(judge: Callable, pair: Pair, changes: px.Changes) -> list[float]:
    figures, marks = [f1(changes.mask, pair)], np.zeros(pair.truth.shape, np.uint8)
    for count in range(1, _VERDICTS[-1] + 1):
        judge(marks, changes, pair.truth)
        changes = changes.refine(marks)
        if count in _VERDICTS:
            figures.append(f1(changes.mask, pair))
    return figures


def _transfer() -> str:
    levir, rows = [(pair, detect(pair)) for pair in pairs("levir")], []
    for taught, applied in ((0, 1), (1, 0), (1, 2), (2, 3), (3, 4)):
        (source, first), (target, second) = levir[taught], levir[applied]
        changes = second.apply(first.refine(plain_dabs(source.truth, 1)).lesson)
        result, is_named = evaluate(changes, target.truth), "unlike" in str(changes.warnings)
        names = (pair.name.removeprefix("levir-") for pair in (source, target))
        rows.append([*names, f"{result.auc:.3f}", f"{result.f1:.2f}", "yes" if is_named else "no"])
    return table(["Taught on", "Applied to", "AUC", "F1", "Warned as unlike"], rows)


def _judged(pool: ProcessPoolExecutor) -> str:
    rows = []
    for family in ("airchange", "town"):
        for name, judge in (("`questions`", answer_question), ("The surest region", judge_surest)):
            (means,) = _means(pool, partial(_verdicts, judge), family)
            rows.append([family, name, *(f"{figure:.3f}" for figure in means)])
    return table(["Pairs", "Verdicts on", *_VERDICTS], rows)


def run() -> str:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        plain = {name: _means(pool, _plain, name, len(_FLIPS)).mean(0) for name in SOURCES[:3]}
        corrected = {name: _means(pool, _session, name, len(_FLIPS)).mean(0) for name in SOURCES}
        judged = _judged(pool)
    rows = [
        [name, *(f"{x:.3f}" for x in row[:, 1]), f"{plain[name][0]:.3f}" if name in plain else ""]
        for name, row in corrected.items()
    ]
    rates = [[name, *(f"{x:.3f}" for x in row[:, 0])] for name, row in corrected.items()]
    right, unsure, wrong = plain["levir"][1:] / plain["levir"][1:].sum()
    return f"""## Change detection: learning from marks

F1 on unmarked pixels; the rules were fitted on these pairs, turned. A simulated operator paints
rounds of five discs, of radius up to 6 px, deepest in the remaining errors, on each pair mirrored
four ways. The **plain** one paints once, on the ten largest changes and ten places away from any.

{table(["Dabs", *_DABS, "Plain"], rows)}

{DETAILS}

The share of changes found at 5% false alarms:

{table(["Dabs", *_DABS], rates)}

Of the new houses that the plain operator's map finds on LEVIR-CD, {right:.0%} read "appeared",
{unsure:.0%} "unsure" and {wrong:.0%} "disappeared". The same marks, applied to another crop; the
first two are of one scene:

{_transfer()}

The **judging operator** only accepts or rejects a piece, as most of its pixels deserve. The F1 of
the whole mask:

{judged}
"""

"""Choose the constants of the automatic change map, and measure them on the site left out.

AirChange has two sites. Each grid is searched on one and scored on the other, then on both to give
the constants of `change/evidence`. Run `python -m scripts.fit_changes`.
"""

import warnings
from collections.abc import Iterator
from itertools import product
from unittest.mock import patch

import numpy as np

import napari_proximal as px
from benchmarks._pairs import Pair, best_f1, crops, f1, pairs
from napari_proximal.change import METHODS
from napari_proximal.change.evidence import _threshold
from napari_proximal.change.evidence._fusion import SquareFusion

FUSION = {
    "structure": (0.36, 0.5),
    "tv_per_scale": (0.15, 0.3),
    "likeness": (0.0, 0.25, 0.5),
    "shrinkage": (0.003, 0.3),
}
DEVIATIONS = (1.9, 2.0, 2.1, 2.2, 2.3)
DEVIATIONS_ALONE = (1.3, 1.5, 1.7, 1.9, 2.1)
DOUBTS = list(product((0.42, 0.46, 0.5, 0.54), (0.05, 0.08)))  # _MUCH_CHANGED, _PER_SIZE

Results = dict[tuple[float, ...], list[float]]


def aligned() -> Iterator[Pair]:
    for pair in pairs("airchange"):
        yield pair._replace(after=px.detect_changes(*pair[1:3], channel_axis=-1).aligned)


def detect(pair: Pair, method: str = "auto") -> tuple[px.Changes, tuple]:
    """The map, and the arguments from which its doubt was worked out."""
    with patch("napari_proximal.change.evidence._calibration.doubt", wraps=_threshold.doubt) as spy:
        changes = px.detect_changes(*pair[1:3], method=method, channel_axis=-1, align=False)
    return changes, spy.call_args.args


def recut(pair: Pair, changes: px.Changes, seen: tuple, **constants: float) -> float:
    with patch.multiple(_threshold, **constants):
        scores = changes.score[changes.valid][::7].astype(float)
        is_fused = "_DEVIATIONS_ALONE" not in constants
        cut = _threshold.optical_threshold(scores, _threshold.doubt(*seen), is_fused)
    return f1(changes.with_threshold(cut).mask, pair)


def choose(results: Results, cases: list[Pair], weights: np.ndarray) -> tuple[tuple, np.ndarray]:
    """The best key on all cases, and the figure of each under the key that the other site chose."""
    keys, table = list(results), np.array(list(results.values()))
    is_szada, held_out = np.array(["szada" in case.name for case in cases]), np.empty(len(cases))
    for site in (is_szada, ~is_szada):
        held_out[site] = table[np.argmax(table @ (weights * ~site)), site]
    return keys[np.argmax(table @ weights)], held_out


def fit_score(air: list[Pair]) -> tuple[tuple, float]:
    """The constants of `FUSION` and then _DEVIATIONS, and the held-out F1."""
    results: Results = {}
    for values, pair in product(product(*FUSION.values()), air):
        with patch.multiple(SquareFusion, **dict(zip(FUSION, values, strict=True))):
            found = detect(pair)
        for z in DEVIATIONS:
            results.setdefault((*values, z), []).append(recut(pair, *found, _DEVIATIONS=z))
    best, held_out = choose(results, air, np.ones(len(air)))
    return best, float(held_out.mean())


def fit_alone(air: list[Pair]) -> tuple[tuple, float]:
    """(_DEVIATIONS_ALONE,), and the held-out F1 of the named methods."""
    results: Results = {}
    for pair in air:
        found = [detect(pair, method) for method in METHODS if method != "auto"]
        for z in DEVIATIONS_ALONE:
            figures = [recut(pair, *one, _DEVIATIONS_ALONE=z) for one in found]
            results.setdefault((z,), []).append(float(np.mean(figures)))
    best, held_out = choose(results, air, np.ones(len(air)))
    return best, float(held_out.mean())


def fit_doubt(air: list[Pair]) -> tuple[tuple, float]:
    """(_MUCH_CHANGED, _PER_SIZE), and the held-out share of the best F1 where much has changed.

    The crops with much change count as much as those with little and the whole pairs together.
    """
    much, little = (
        [crop for pair in air for crop in crops(pair, *shares)]
        for shares in ((0.25, 0.5), (0.02, 0.15))
    )
    groups, results, bests = (much, little, air), {}, []
    cases = [case for group in groups for case in group]
    for case in cases:
        found = detect(case)
        bests.append(best_f1(found[0].score, case))
        for level, slope in DOUBTS:
            figure = recut(case, *found, _MUCH_CHANGED=level, _PER_SIZE=slope)
            results.setdefault((level, slope), []).append(figure)
    weights = np.concatenate([np.full(len(group), 1 / len(group)) for group in groups])
    weights[: len(much)] *= 2
    best, held_out = choose(results, cases, weights)
    return best, float(held_out[: len(much)].sum() / np.sum(bests[: len(much)]))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    air = list(aligned())
    print(*FUSION, "_DEVIATIONS = {}; held-out F1 {:.3f}".format(*fit_score(air)))
    print("_DEVIATIONS_ALONE = {}; held-out F1 {:.3f}".format(*fit_alone(air)))
    print("_MUCH_CHANGED, _PER_SIZE = {}; held out, {:.2f} of the best F1".format(*fit_doubt(air)))

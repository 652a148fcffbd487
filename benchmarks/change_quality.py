"""How well changes are found with no help, beside the field's plain methods."""

import warnings
from collections.abc import Callable
from unittest.mock import patch

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

import napari_proximal as px
from benchmarks._harness import table
from benchmarks._pairs import Pair, best_f1, crops, f1, pairs
from napari_proximal.change import METHODS, evaluate
from napari_proximal.change.evidence._fusion import SquareFusion
from napari_proximal.simulation import spot_pair, town_pair
from scripts.fit_changes import aligned, fit_doubt, fit_score


def _detect(pair: Pair, **options: object) -> px.Changes:
    return px.detect_changes(pair.before, pair.after, channel_axis=-1, **options)


def _change_vectors(pair: Pair) -> np.ndarray:
    dates = [np.nan_to_num(date, nan=np.nanmean(date)) for date in (pair.before, pair.after)]
    before, after = ((date - date.mean((0, 1))) / date.std((0, 1)) for date in dates)
    return np.linalg.norm(after - before, axis=-1)


def _log_ratio(pair: Pair) -> np.ndarray:
    before, after = (ndimage.uniform_filter(np.nan_to_num(d.mean(-1)), 3) + 1 for d in pair[1:3])
    return np.abs(np.log(after / before))


def _with_otsu(peer: Callable[[Pair], np.ndarray]) -> Callable[[Pair], float]:
    return lambda pair: f1((score := peer(pair)) > threshold_otsu(score), pair)


def _peers(air: list[Pair]) -> str:
    much = [crop for pair in air for crop in crops(pair, 0.25, 0.5)]
    groups = {"AirChange": air, f"{len(much)} crops, 25-50% changed": much}
    groups |= {pair.name: [pair] for pair in (*pairs("landsat"), *pairs("sar"))}
    found = {
        id(pair): _detect(pair, align=group is not air and group is not much)
        for group in groups.values()
        for pair in group
    }
    ways = {
        "Ours": lambda pair: f1(found[id(pair)].mask, pair),
        "Ours, at the best threshold": lambda pair: best_f1(found[id(pair)].score, pair),
        "Change vectors, Otsu": _with_otsu(_change_vectors),
        "3×3 log-ratio, Otsu": _with_otsu(_log_ratio),
    }
    rows = [
        [name, *(f"{np.mean(list(map(way, group))):.3f}" for group in groups.values())]
        for name, way in ways.items()
    ]
    return table(["F1", *groups], rows)


def _methods(air: list[Pair]) -> str:
    samples = [Pair("", *made(), np.ones((512, 512), bool)) for made in (town_pair, spot_pair)]
    rows = []
    for method in METHODS:
        results = [
            evaluate(_detect(pair, method=method, align=False), pair.truth, pair.labelled)
            for pair in [*air, *pairs("landsat"), *samples]
        ]
        means = np.mean([(r.auc, r.true_rate_at_5, r.f1) for r in results[: len(air)]], axis=0)
        rest = (f"{one.f1:.2f}" for one in results[len(air) :])
        rows.append([f"`{method}`", *(f"{mean:.3f}" for mean in means), *rest])
    header = ["Method", "AirChange AUC", "True at 5% false", "F1"]
    return table([*header, "Taizhou F1", "Town F1", "Spot F1"], rows)


def _evidence(air: list[Pair]) -> str:
    rows = []
    for name, changed in (
        ("Colour alone", {"structure": 0.0}),
        ("Structure alone", {"structure": 1.0}),
        ("Without the discriminant", {"likeness": 0.0}),
    ):
        with patch.multiple(SquareFusion, **changed):
            results = [evaluate(_detect(pair, align=False), pair.truth) for pair in air]
        means = np.mean([(r.auc, r.true_rate_at_5, r.f1) for r in results], axis=0)
        rows.append([name, *(f"{mean:.3f}" for mean in means)])
    return table(["Evidence", "AUC", "True at 5% false", "F1"], rows)


def _misalignment() -> str:
    shift, rates, errors = np.array([5.4, -7.2]), [], []
    for pair in pairs("airchange"):
        bands = [
            ndimage.shift(b, shift, np.float32, mode="mirror")
            for b in np.moveaxis(pair.after, -1, 0)
        ]
        moved = pair._replace(after=np.dstack(bands))
        found = _detect(pair), _detect(moved), _detect(moved, align=False)
        rates.append([evaluate(one, pair.truth, found[1].valid).true_rate_at_5 for one in found])
        errors.append(np.hypot(*(found[1].alignment.shift - shift - found[0].alignment.shift)))
    row = [*(f"{figure:.3f}" for figure in np.mean(rates, axis=0)), f"{max(errors):.2f}"]
    return table(["As given", "Moved", "Moved, `align=False`", "Largest error, px"], [row])


def run() -> str:
    warnings.filterwarnings("ignore", "Nothing in the two dates matches")
    air = list(aligned())
    return f"""## Change detection: automatic

One set of defaults, and nothing told of the sensor. Figures are means over the pairs. The peers get
the same aligned dates, and change vectors get standardised bands.

{_peers(air)}

`scripts/fit_changes.py` chose the constants on AirChange. Choosing them on one of its two sites and
scoring the other gives an F1 of **{fit_score(air)[1]:.3f}**, and **{fit_doubt(air)[1]:.2f}** of the
best threshold's F1 on the crops. The form of the score was chosen with both sites in view. Taizhou
and the radar pairs took no part in that fit, but were looked at while the rules were designed.

Each method. Town and Spot are the package's own samples.

{_methods(air)}

`auto` on AirChange, with a part of its evidence:

{_evidence(air)}

True positives at 5% false on AirChange when the second date is moved by 9 px (5.4 down, 7.2 left),
on the ground that both dates still cover. The error is that of the recovered shift.

{_misalignment()}
"""

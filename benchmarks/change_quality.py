"""How well each method finds changes with no help, and what each kind of evidence adds."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

import napari_proximal as px
from benchmarks._harness import table
from benchmarks._pairs import Pair, pairs
from napari_proximal.change import METHODS, Evaluation, evaluate
from napari_proximal.change.alignment._dates import ArrayDate, Dates
from napari_proximal.change.evidence._calibration import calibrate, estimate_threshold
from napari_proximal.change.review._evaluate import evaluate_pixels
from napari_proximal.simulation import spot_pair, town_pair

_KINDS = ("colour", "structure", "level-lines")


def _detect(pair: Pair, **options: object) -> px.Changes:
    return px.detect_changes(pair.before, pair.after, channel_axis=-1, **options)


def _means(results: list[Evaluation]) -> list[str]:
    figures = [(one.auc, one.true_rate_at_5, one.f1) for one in results]
    return [f"{mean:.3f}" for mean in np.mean(figures, axis=0)]


def _methods(air: list[Pair], found: list[px.Changes]) -> str:
    samples = [Pair("", *made(), np.ones((512, 512), bool)) for made in (town_pair, spot_pair)]
    others = [*pairs("landsat"), *samples]
    transforms = [one.settings["transform"] for one in (*found, *map(_detect, others))]
    rows = []
    for method in METHODS:
        results = [
            evaluate(_detect(pair, method=method, transform=transform), pair.truth, pair.labelled)
            for pair, transform in zip([*air, *others], transforms, strict=True)
        ]
        rest = (f"{one.auc:.4f}, {one.f1:.2f}" for one in results[len(air) :])
        rows.append([f"`{method}`", *_means(results[: len(air)]), *rest])
    rows.append(["Target for `auto`", "≥ 0.89", "≥ 0.60", "≥ 0.40", "AUC ≥ `irmad`'s", "", ""])
    header = ["Method", "AirChange AUC", "True at 5% false", "F1"]
    return table([*header, "Taizhou AUC, F1", "Town AUC, F1", "Spot AUC, F1"], rows)


def _with_fewer_kinds(pair: Pair, changes: px.Changes) -> dict[str, Evaluation]:
    dates = (ArrayDate(np.moveaxis(d, -1, 0).astype(np.float32)) for d in (pair.before, pair.after))
    patches = list(Dates(*dates, changes.alignment).samples())
    calibration = calibrate(patches, changes.settings, lambda: None)
    (window, planes, _), says = calibration.samples[0], calibration.detector.fusion
    choices = {"All three": _KINDS}
    choices |= {f"Without {kind}": set(_KINDS) - {kind} for kind in _KINDS}
    choices |= {f"Only {kind}": {kind} for kind in _KINDS}
    results = {}
    for name, kinds in choices.items():
        fusion = {kind: says[kind] / sum(says[other] for other in kinds) for kind in kinds}
        detector = replace(calibration.detector, fusion=fusion)
        score = detector.score(window, planes, lambda: None)[window.valid]
        results[name] = evaluate_pixels(
            score, score > estimate_threshold(score[::7]), pair.truth[window.valid]
        )
    return results


def _evidence(air: list[Pair], found: list[px.Changes]) -> str:
    results = [_with_fewer_kinds(pair, changes) for pair, changes in zip(air, found, strict=True)]
    town = Pair("", *town_pair(), np.ones(0))
    on_town = _with_fewer_kinds(town, _detect(town))
    rows = [
        [name, *_means([one[name] for one in results]), f"{on_town[name].f1:.2f}"]
        for name in on_town
    ]
    return table(["Evidence", "AirChange AUC", "True at 5% false", "F1", "Town F1"], rows)


def _misalignment(air: list[Pair], found: list[px.Changes]) -> str:
    shift, rates, errors = np.array([5.4, -7.2]), [], []
    for pair, plain in zip(air, found, strict=True):
        bands = [
            ndimage.shift(band, shift, np.float32, mode="mirror")
            for band in pair.after.T.swapaxes(1, 2)
        ]
        moved = pair._replace(after=np.dstack(bands))
        aligned, unaligned = _detect(moved), _detect(moved, align=False)
        rates.append(
            [
                evaluate(changes, pair.truth, aligned.valid).true_rate_at_5
                for changes in (plain, aligned, unaligned)
            ]
        )
        errors.append(np.hypot(*(aligned.alignment.shift - shift - plain.alignment.shift)))
    plain, aligned, unaligned = np.mean(rates, axis=0)
    worst = max(before - after for before, after, _ in rates)
    row = [f"{figure:.3f}" for figure in (plain, aligned, unaligned, plain - aligned, worst)]
    header = ["As given", "Moved", "Moved, `align=False`", "Mean cost (target ≤ 0.03)"]
    return table([*header, "Worst pair", "Largest error, px"], [[*row, f"{max(errors):.2f}"]])


def run() -> str:
    air = list(pairs("airchange"))
    found = [_detect(pair) for pair in air]
    return f"""## Change detection: automatic

One set of defaults for all data. AirChange figures are means over its seven pairs, which are also
the pairs on which the defaults were chosen. F1 is that of `.mask`, at the estimated threshold.
Town and Spot are the package's own samples.

{_methods(air, found)}

`auto` with a part of its evidence, the threshold estimated afresh and no least area:

{_evidence(air, found)}

True positives at 5% false on AirChange when the second date is moved by 9 px (5.4 down, 7.2 left),
on the ground that both dates still cover. The error is that of the recovered shift.

{_misalignment(air, found)}
"""

"""The fit of the rules that weigh the learner's candidates, to simulated operators of all kinds."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.optimize import minimize
from scipy.special import expit
from skimage import data

import napari_proximal as px
from benchmarks import _operator as operator
from benchmarks._operator import CHANGED, UNCHANGED
from benchmarks._pairs import FAMILIES, SOURCES, Pair, crops, detect, f1, pairs
from napari_proximal.change._filters import dilate, double
from napari_proximal.change.learning import teach
from napari_proximal.change.learning._classifier import _AUTOMATIC
from napari_proximal.change.learning._traits import Traits
from napari_proximal.change.learning._weighing import RULES, Rules, weigh
from napari_proximal.simulation import town_pair

_PIXELS, _SIDE = 800, 256


class Marking(NamedTuple):
    """One set of marks on one pair, and a weighted sample of the pixels that it leaves.

    A map that holds the pixels x has an F1 of 2 (`marked` + `hits`·x) / (1 + `sizes`·x). A kind
    that begins with "next" is the marking before it with one more.
    """

    family: str
    kind: str
    is_variant: bool
    traits: Traits
    planes: np.ndarray
    hits: np.ndarray
    sizes: np.ndarray
    marked: float
    unaided: float


def turned(pair: Pair) -> Pair:
    return Pair(pair.name, *(np.ascontiguousarray(np.rot90(image)) for image in pair[1:]))


def _plain_scenes() -> Iterator[tuple[Pair, px.Changes]]:
    """Scenes far cleaner than any real pair, so that the rules hold at that end too.

    Squares of two colours appear, of which one counts, or both do. Or much ground gets darker,
    and the map looks for what got brighter.
    """
    for seed, picture in enumerate((data.gravel, data.brick, data.moon) * 3):
        rng, ground = np.random.default_rng(seed), picture()[:192, :192, None] / 4 + (60, 90, 70)
        kinds = np.kron(rng.choice(3, (6, 6)), np.pad(np.ones((18, 18), int), 7))
        colours = rng.permutation([(200, 80, 60), (60, 120, 210), (220, 210, 190)])
        after, truth = np.where(kinds[..., None], colours[kinds], ground), kinds > 0
        if seed < 4:
            truth = kinds == 1
        elif seed >= 7:
            truth = np.indices(kinds.shape)[0] < 40 * (seed - 5)
            after = np.where(truth[..., None], 25, 1.2 * ground)
        dates = (date + rng.normal(0, 3, date.shape) for date in (ground, after))
        pair = Pair("synthetic", *dates, truth, np.ones_like(truth))
        yield pair, detect(pair, look_for="brighter" if seed >= 7 else "any")


def _towns() -> Iterator[tuple[Pair, px.Changes]]:
    """Where every change is found, so that a map that grows can only get worse."""
    for seed in (1, 2, 3):
        before, after, truth = town_pair(seed=seed)
        pair = Pair("town", before, after, truth, np.ones_like(truth))
        yield pair, detect(pair)


def _variants(pair: Pair) -> Iterator[Pair]:
    """Crops, and dates swapped or in grey, so that the rules cannot know a pair by its traits."""
    if pair.name.startswith("levir"):
        before, after = (date.mean(2, keepdims=True) for date in pair[1:3])
        yield pair._replace(before=before, after=after)
        yield pair._replace(before=pair.after, after=pair.before)
    if not pair.name.startswith(("flood", "season")):
        side = min(_SIDE, 2 * min(pair.truth.shape) // 3)
        yield from crops(pair, 0.025, 0.5, [side], 3)


def markings() -> list[Marking]:
    found = markings_of("synthetic", list(_plain_scenes()))
    found += markings_of("town", list(_towns()))
    for family in (*FAMILIES, *SOURCES):
        wholes = [turned(pair) for pair in pairs(family)]
        variants = [variant for pair in wholes for variant in _variants(pair)]
        for group in (wholes, variants):
            found += markings_of(family, [(one, detect(one)) for one in group], group is variants)
    return found


def markings_of(
    family: str, group: list[tuple[Pair, px.Changes]], is_variant: bool = False
) -> list[Marking]:
    return [
        Marking(family, kind, is_variant, *_outcome(pair, automatic, marks, kind))
        for seed, (pair, automatic) in enumerate(group, 100)
        for kind, marks in _sessions(pair, automatic, seed, 1 + 4 // len(group))
        if marks.any()
    ]


def _sessions(
    pair: Pair, automatic: px.Changes, seed: int, repeats: int
) -> Iterator[tuple[str, np.ndarray]]:
    known = automatic.valid & pair.labelled
    for again in range(2 + repeats):
        yield "scattered", operator.scattered_dabs(pair.truth, seed + 50 * again) * known
    few = [(1, 0), (3, 3), (4, 0), (0, 4)][seed % 4]
    yield "few", operator.scattered_dabs(pair.truth, seed, few) * known
    for again in range(seed, seed + (3 if pair.name == "synthetic" else 1)):
        counts = [(0, 1), (1, 1), (1, 0)][again % 3]
        yield "on finds", operator.scattered_dabs(pair.truth, seed, counts, automatic.mask) * known
    yield "sloppy", operator.sloppy_strokes(pair.truth, seed, 1 + seed % 3) * known
    yield (
        "one wrong",
        operator.with_a_wrong_one(operator.scattered_dabs(pair.truth, seed, (3, 3)), seed) * known,
    )
    yield "applied", operator.scattered_dabs(pair.truth, seed + 1000) * known
    is_source = not pair.name.startswith(FAMILIES)
    if pair.labelled.all():
        for count, marks in enumerate(operator.stroke_by_stroke(pair.truth, seed, 4)):
            yield "next stroke" if count else "stroke", marks * known
        marks = np.zeros(pair.truth.shape, np.uint8)
        for count in range(4):
            operator.add_dabs(marks, automatic.refine(marks).mask, pair.truth, known, 1)
            yield "next dab" if count else "dab", marks
        marks = np.zeros(pair.truth.shape, np.uint8)
        for count in range(1, 15 if is_source else 7):
            operator.judge_surest(marks, automatic.refine(marks), pair.truth)
            # What follows the rejection of a third of all change is no fault of the rules.
            if 3 * np.sum(pair.truth[marks == UNCHANGED]) > pair.truth.sum():
                break
            if count in (1, 3, 6, 10, 14):
                # A review marks the ground around what is accepted. `refine` alone does not.
                edges = dilate(marks == CHANGED, 3 * ((count + seed) % 2)) & (marks == 0)
                yield "verdicts", marks + np.uint8(UNCHANGED) * edges
        for again in range(2 if is_source else 1):
            yield "plain", operator.plain_dabs(pair.truth, seed + 50 * again)
    for label in (CHANGED, UNCHANGED)[: 2 * is_source]:
        marks, own = np.zeros(pair.truth.shape, np.uint8), pair.truth == (label == CHANGED)
        operator.add_dabs(marks, automatic.mask, pair.truth, known & own)
        yield f"all {label}", marks
    changes, marks = automatic, np.zeros(pair.truth.shape, np.uint8)
    for count in range(1, 9 if is_source else 3):
        changes = changes.refine(marks)
        operator.add_dabs(marks, changes.mask, pair.truth, known)
        if count in (1, 2, 3, 4, 6, 8):
            yield f"round {count}", marks


def _outcome(pair: Pair, automatic: px.Changes, marks: np.ndarray, kind: str) -> tuple:
    """The fields of a `Marking`, from its `traits` on."""
    comparison, idle = automatic._comparison, lambda: None
    tones, samples, _ = comparison._read_for(None, None)
    features = comparison._features(tones, samples, None)
    lesson = comparison._study(marks, features, samples)
    marks = 0 * marks if kind == "applied" else marks  # As when they were made on another pair.
    classifier = teach(lesson, samples, marks, False, idle)
    planes = classifier.planes(features, automatic.score, marks, idle)

    known = automatic.valid & pair.labelled
    scored = known if kind.endswith(("verdicts", "stroke", "dab")) else known & (marks == 0)
    # Pixels that some candidate could take for a change are drawn the more often.
    lively = double(0.02 + expit(planes[:4]).sum(0) + planes[-2], marks.shape)
    chance = ((lively + 2 * pair.truth) * (known & (marks == 0))).ravel()
    ends = np.cumsum(chance)
    steps = np.arange(_PIXELS) + np.random.default_rng(0).random(_PIXELS)
    drawn = np.searchsorted(ends, steps * ends[-1] / _PIXELS)
    places = (np.array(np.unravel_index(drawn, marks.shape)) - 0.5) / 2
    values = np.array([map_coordinates(one, places, order=1, mode="nearest") for one in planes])
    values[_AUTOMATIC] = classifier.candidates.automatic(automatic.score.flat[drawn])

    accepted = scored & (marks == CHANGED)
    total = accepted.sum() + (pair.truth & scored).sum()
    sizes = ends[-1] / _PIXELS / chance[drawn] / total
    sample = values, pair.truth.flat[drawn] * sizes, sizes
    unaided = f1(automatic.mask, pair._replace(labelled=scored))
    marked = (accepted & pair.truth).sum() / total
    return classifier.traits, *sample, marked, unaided


def fit_rules(cases: list[Marking]) -> Rules:
    """From zero, for the blend's highest smoothed F1. A map that marks make worse costs extra."""
    traits = {name: np.stack([one.traits[name] for one in cases], -1) for name in cases[0].traits}
    planes, hits, sizes, marked, unaided = map(np.float32, list(zip(*cases, strict=True))[4:])
    counts = Counter(one[:3] for one in cases)
    weights = np.array(
        [_weight(*one[:2]) / counts[one[:3]] / (1 + one.is_variant) for one in cases]
    )
    weights /= weights.sum()
    follows = np.array([one.kind.startswith("next") for one in cases])
    # Above all, marks that agree with the automatic map must not spoil it.
    prices = 1.5 + 6 * traits["agreement"]
    terms = [(name, trait) for name, rule in RULES.items() for trait in rule]

    def rules_of(values: np.ndarray) -> Rules:
        """`values` go with traits of unit spread, which are centred where a rule has a constant."""
        rules = {name: dict.fromkeys(rule, 0.0) for name, rule in RULES.items()}
        for (name, trait), value in zip(terms, values, strict=True):
            factor = value / (spreads[trait] or 1)
            rules[name][trait] += factor
            if trait != "one" and "one" in rules[name]:
                rules[name]["one"] -= factor * means[trait]
        return rules

    def blend(values: np.ndarray) -> np.ndarray:
        return np.vstack(weigh(traits, rules_of(values))).T

    def loss(values: np.ndarray, sharpness: float) -> tuple[float, np.ndarray]:
        now = blend(values)
        logits = (np.float32(now[:, None, :-1]) @ planes)[:, 0] - np.float32(now[:, -1:])
        found = expit(sharpness * logits)
        total = 1 + (found * sizes).sum(1)
        figures = 2 * (marked + (found * hits).sum(1)) / total
        harm = np.maximum(unaided - figures, 0)
        fall = follows * np.maximum(np.roll(figures, 1) - figures, 0)
        by_fall = weights * (40 * fall + 2 * (fall > 0))
        by_harm = weights * (40 * harm + prices * (harm > 0) + 1)
        by_figure = (by_harm + by_fall - np.roll(by_fall, -1)) / total
        by_logit = (figures[:, None] * sizes - 2 * hits) * found * (1 - found)
        by_blend = np.c_[(planes @ by_logit[..., None])[..., 0], -by_logit.sum(1)]
        by_blend = by_blend * (sharpness * by_figure[:, None])
        steps = 1e-5 * np.eye(len(values))
        slopes = [np.sum((blend(values + step) - now) * by_blend) / 1e-5 for step in steps]
        costs = 20 * harm**2 + prices * harm + 20 * fall**2 + 2 * fall - figures
        value = weights @ costs + 3e-4 * values @ values
        return 10 * value, 10 * (slopes + 6e-4 * values)

    means, spreads = ({k: f(v) for k, v in traits.items()} for f in (np.mean, np.std))
    values = np.zeros(len(terms))
    for sharpness in (1.5, 5):  # A soft cut first: a sharp one gives no slope on a map far astray.
        values = minimize(loss, values, sharpness, "L-BFGS-B", jac=True, tol=3e-6).x
    return {
        name: {trait: round(float(k), 2) for trait, k in rule.items()}
        for name, rule in rules_of(values).items()
    }


def _weight(family: str, kind: str) -> float:
    """A family of a pair or two counts for less, and its benchmark's operator for more."""
    if family == "synthetic":
        return 6 if kind == "on finds" else 1
    if family == "town":
        return 10 if kind == "verdicts" else 0.3
    if family in FAMILIES:
        share = 0.6 if family in ("radar", "mixed", "urban") else 1
        return share * {"scattered": 6, "next stroke": 1.2, "next dab": 1.2}.get(kind, 0.4)
    if family in (
        "sar",
        "landsat",
    ):  # Their automatic maps are good, and marks must not spoil them.
        return 3 if kind in ("scattered", "verdicts") else 1
    if kind.startswith(("round", "all", "verdicts")):
        return 8 if kind in ("round 1", "round 2") else 3.5
    return {"plain": 36 if family == "airchange" else 12, "scattered": 1.8}.get(kind, 0.7)

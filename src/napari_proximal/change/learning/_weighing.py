"""How much each candidate counts, and where it is cut, given how it did on strokes left out.

Marks are seldom a fair sample: people dab where the map is wrong, so the best candidate may miss
every one of them. The rules therefore read where marks rank among the scene, not how many are hit.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from napari_proximal._core import Array
from napari_proximal.change.learning._candidates import CANDIDATES, Trial

Rules: TypeAlias = dict[str, dict[str, float]]
Traits: TypeAlias = dict[str, Any]

# Each rule is a sum of traits. scripts/fit_learning.py fits them, on all the benchmarks' pairs.
RULES: Rules = {
    # The logarithm of each candidate's weight.
    "automatic": {"one": 0.0, "changes": -1.86, "changed_rank": 4.87, "missed": -4.16},
    "corrected": {"one": -7.61, "unchanged_rank": 4.89, "corrected_share": -2.71},
    "marks": {"one": 1.76, "unchanged_rank": -4.37},
    "rare": {
        "one": -5.67,
        "changes": 3.75,
        "dabs": 1.23,
        "size": -1.36,
        "corrected_share": 0.8,
        "rare_share": -1.12,
    },
    "object": {"one": 2.98, "corrected_share": 1.98},
    "any forest": {"contrast": 0.67},
    # The logit at which each is cut, and a shift of all the cuts.
    "own cut": {
        "automatic": -0.83,
        "corrected": 0.78,
        "marks": -1.31,
        "rare": 1.93,
        "object": -0.71,
        "rarity": 0.71,
        "level": 0.73,
    },
    "cut": {"one": -2.01, "changed_rank": 2.68, "unchanged_rank": -1.43, "corrected_share": -0.37},
    # The logit that a mark adds to the ground beside it, or takes away, before a softplus.
    "near changed": {"one": -0.06, "dabs": 0.69, "size": -1.35},
    "near unchanged": {"one": 2.7, "changed_rank": -3.37, "size": -1.13},
}
_MANY_DABS = 40  # The most that the rules were fitted on.


class Blend(NamedTuple):
    """`weights` are those of the `CANDIDATES`, then of nearness to changed and unchanged marks."""

    weights: Array
    cut: Any


def weigh(traits: Traits, rules: Rules = RULES) -> Blend:
    """For one trial, or for many whose traits are stacked on a last axis."""
    of = {name: sum(k * traits[trait] for trait, k in rule.items()) for name, rule in rules.items()}
    odds = traits["tried"] * np.exp(np.array([of[name] for name in CANDIDATES]) + of["any forest"])
    weights = odds / odds.sum(0)
    near = np.logaddexp(0, [of["near changed"], of["near unchanged"]])
    return Blend(np.concatenate([weights, near]), of["cut"] + (weights * of["own cut"]).sum(0))


class Agreement(NamedTuple):
    """How far marks bear out the automatic map, from 0 to 1.

    `finds` is for the finds that were learnt too, `lone_finds` for the others, and `calm` for the
    rest of the ground.
    """

    finds: float
    lone_finds: float
    calm: float


def agreement(trial: Trial) -> Agreement:
    """One dab against a side of the map brings it near 0. It takes several against the other."""
    # The rim of a stroke may stray.
    against = trial.weights * np.maximum(np.abs(trial.found - trial.changed) - 0.25, 0)
    false, missed = np.bincount(trial.changed, against, 2).tolist()
    finds = math.exp(-4 * false - missed)
    # Many dabs show what a change looks like. Whole accepted finds say nothing against the rest.
    dabs = trial.weights[trial.weights < 1.5].sum()
    return Agreement(finds, finds * math.exp(-((dabs / 6) ** 2)), math.exp(-4 * missed - false))


def traits_of(trial: Trial) -> Traits:
    """Numbers for the whole trial, and arrays with one for each candidate. All are bounded."""
    changed, weights = trial.changed, trial.weights

    def mean(values: Array, strokes: Array, usual: float) -> float:
        """As if one more dab had given the `usual` value."""
        counted = weights * (strokes & ~np.isnan(values))
        return (counted @ np.nan_to_num(values) + usual) / (counted.sum() + 1)

    def ranks(name: str) -> Array:
        """The share of the scene that gets fewer votes than each stroke."""
        ground, votes = trial.ground[name], trial.held_out[name]
        below = np.searchsorted(ground, votes, "left") + np.searchsorted(ground, votes, "right")
        return np.where(np.isnan(votes), np.nan, below / 2 / len(ground))

    def log_share(name: str) -> float:
        return float(np.log(trial.ground[name].mean() + 0.005)) if name in trial.voters else 0.0

    level, contrast, rarity = np.zeros((3, len(CANDIDATES)))
    for name in trial.voters:
        index, ground = CANDIDATES.index(name), trial.ground[name]
        level[index] = logit(ground.mean())
        contrast[index] = logit(np.quantile(ground, 0.98)) - level[index]
        # If held-out changes outrank nearly all the scene, then little of it can have changed.
        rarity[index] = -np.log(1.02 - mean(ranks(name), changed, 0.8))
    changes = weights[changed].sum()
    return {
        "one": 1.0,
        "dabs": np.log1p(min(weights.sum(), _MANY_DABS)),
        "changes": changes / (changes + 3),
        "size": weights.mean(),
        "missed": mean(1 - trial.found, changed, 0),
        "changed_rank": mean(ranks("automatic"), changed, 0.9),
        "unchanged_rank": mean(ranks("automatic"), ~changed, 0.5),
        "corrected_share": log_share("corrected"),
        "rare_share": log_share("rare"),
        "level": level,
        "contrast": contrast,
        "rarity": rarity,
        "tried": np.array([name in trial.ground for name in CANDIDATES]),
        **dict(zip(CANDIDATES, np.eye(len(CANDIDATES)), strict=True)),
    }


def logit(share: Array | float, least: float = 0.02) -> Array:
    clipped = np.clip(np.float32(share), least, 1 - least)
    return np.log(clipped / (1 - clipped))
